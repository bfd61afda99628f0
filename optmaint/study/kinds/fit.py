"""A fit by itself, as a result with a folder."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from optmaint.problem import Labels
from optmaint.records.fit import Fit
from optmaint.records.summary import FitSummary
from optmaint.study.entries import Details, StudyResult
from optmaint.study.file.building import build_lifetime
from optmaint.study.file.inputs import Inputs
from optmaint.study.result import Result
from optmaint.study.running import store


@dataclass(kw_only=True)
class FitResult(StudyResult, FitSummary):
    kind = "fit"

    @classmethod
    def of(cls, fit: Fit) -> "FitResult":
        labels = Labels(time=(fit.report.time_unit or "").removesuffix("s"))
        return cls(**vars(fit.report), labels=labels, details=Details(fits=[fit.plot()]))


def run_fit(
    table: Path, options: Mapping[str, Any], out: Path | None, overwrite: bool, finish: Callable[[Result], object]
) -> Result:
    inputs, keys = Inputs(Path()), {"data": str(table), **options}
    build_lifetime(keys, inputs)
    (fit,) = inputs.fits.values()
    name, text = f"Lifetime fitted to {table.name}", tomli_w.dumps({"lifetime": inputs.pointing_to_copies(keys)})
    found = FitResult.of(fit)
    out = out or store.free_folder(f"{table.stem}-fit", text)
    with store.open_folder(out, text, {"name": name}, inputs.copies(), overwrite):
        finish(result := Result.of(name, found).write(out, found))
    return result
