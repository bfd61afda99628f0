"""A fit by itself, as a result with a folder."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from optmaint.problem import Labels
from optmaint.problem.solution import plain
from optmaint.study.file.building import build_lifetime
from optmaint.study.file.inputs import Inputs
from optmaint.study.result import Result, run_record
from optmaint.study.running import store


def run_fit(
    table: Path, options: Mapping[str, Any], out: Path | None, overwrite: bool, finish: Callable[[Result], object]
) -> Result:
    inputs, keys = Inputs(Path()), {"data": str(table), **options}
    build_lifetime(keys, inputs)
    (fit,) = inputs.fits.values()
    name, text = f"Lifetime fitted to {table.name}", tomli_w.dumps({"lifetime": inputs.pointing_to_copies(keys)})
    labels = Labels(time=fit.summary.get("time_unit", "").removesuffix("s"))
    fields = {
        "format": store.FORMAT,
        "name": name,
        "kind": "fit",
        **fit.summary,
        "objectives": {},
        "labels": asdict(labels),
    }
    out = out or store.free_folder(f"{table.stem}-fit", text)
    with store.open_folder(out, text, {"name": name}, inputs.copies(), overwrite):
        result = Result(plain(fields), [], plain({"fits": [fit.plot_data()]}), run_record(out), out)
        result.write(out, [])
        finish(result)
    return result
