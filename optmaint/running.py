"""A study from Python, report included."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optmaint.report.page import write_page
from optmaint.study.execution import execute
from optmaint.study.result import Result


def run_study(
    study: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Result:
    """Run a study file, or the same keys as a dictionary. `values` overrides keys, as `{"model.cost_visit": 400}`.

    With `out`, finished work is stored in that folder as it ends, and the same call resumes it.
    """
    values, folder = {} if values is None else dict(values), Path(out) if out else None
    return execute(study, values, folder, write_page, workers=workers, scheduler=scheduler, overwrite=overwrite)
