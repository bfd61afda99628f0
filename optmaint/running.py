"""A study from Python, report included."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from optmaint.errors import InputError
from optmaint.problem import Model
from optmaint.problem.pyomo_model import is_model
from optmaint.progress import progress_in_python
from optmaint.report.page import write_page
from optmaint.study.execution import execute
from optmaint.study.result import Result


def run_study(
    study: str | Path | Mapping[str, Any] | Model,
    out: str | Path | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Result:
    """Run a study file, the same keys as a dictionary, or a model. A dictionary's model and solvers may be objects.

    `values` overrides keys, as `{"model.cost_visit": 400}`. With `out`, finished work is stored in that folder as it
    ends, and the same call resumes it.
    """
    values, folder = {} if values is None else dict(values), Path(out) if out else None
    keys: Any = {"model": study} if is_model(study) else study
    if not isinstance(keys, str | PathLike | Mapping):
        raise InputError(
            f"must be the path of a study file, a dictionary of its keys, or a model, not {study!r:.80}", "study"
        )
    with progress_in_python() as progress:
        where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "overwrite": overwrite}
        return execute(
            keys if isinstance(keys, Mapping | str) else Path(keys),
            values,
            folder,
            write_page,
            progress=progress,
            **where,
        )
