"""Rebuilds this folder from the shipped studies. From the project's root: python -m results.rebuild [NAME ...]"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import optmaint
from results import papers

HERE = Path(__file__).parent
PATTERNS = ("*.toml", "papers/*.toml", "policies/*.toml", "systems/*.toml", "own/shutdown.toml", "own/spares.toml")
STUDIES = sorted(path for pattern in PATTERNS for path in (HERE.parent / "studies").glob(pattern))
CHIEF_FIGURES = {
    "lamps": ["curve", "designs"],
    "lamps-front": ["front"],
    "lamps-race": ["regret"],
    "lamps-redundancy": ["map"],
    "lamps-fleet": ["allocation"],
    "grouping": ["schedule"],
    "redundancy-front": ["front"],
    "pumps": ["fit"],
    "register": ["forecast"],
    "degradation": ["heat-map"],
    "pump-station": ["diagram", "money"],
}


def table_of(result):
    """The solutions, without the plans that are tables themselves, and with the findings that the papers print."""
    table = result.to_frame().drop(columns=["allocation", "groups", "evaluations"], errors="ignore")
    for name in ("break_even_setup_cost", "break_even_setup_cost_summed"):
        table[name] = [entry["findings"].get(name) for entry in result["solutions"]]
    for own in result["solutions"][0]["findings"].get("own_optima", []):
        table[f"own_age.{own['name']}"], table[f"own_cost_rate.{own['name']}"] = own["age"], own["cost_rate"]
    unused = [
        name for name in table if table[name].isna().all() or (name.endswith("_stderr") and not table[name].any())
    ]
    return table.drop(columns=unused)


def main(names):
    for stale in () if names else (*HERE.glob("*.csv"), *HERE.glob("*.svg")):
        stale.unlink()
    for study in (each for each in STUDIES if not names or each.stem in names):
        with tempfile.TemporaryDirectory() as out:
            result = optmaint.run_study(study, out, workers=os.cpu_count())
            table_of(result).to_csv(HERE / f"{study.stem}.csv", index=False, float_format="%.9g")
            if switches := result.fields.get("switches"):
                pd.json_normalize(switches).to_csv(
                    HERE / f"{study.stem}-switches.csv", index=False, float_format="%.5g"
                )
            for name in CHIEF_FIGURES.get(study.stem, []):
                shutil.copy(Path(out, "figures", f"{name}.svg"), HERE / f"{study.stem}-{name}.svg")
        print(study.stem, flush=True)
    (HERE / "papers.md").write_text(papers.page(), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
