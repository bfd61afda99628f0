"""A study from Python, report included."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from optmaint.errors import InputError
from optmaint.problem import Model
from optmaint.problem.algebra.pyomo_model import is_model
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
    """Run or resume a study: a single solve, a sweep, a front, a race or a fleet.

    Parameters
    ----------
    study : str, Path, dict or Model
        The path of a study file, the same keys as a dictionary, or just a model. A dictionary's model and solvers may
        be Python objects. A study that names your own code runs it.
    out : str or Path, optional
        The results folder. Work is stored there as it ends, with the report at the end, and the same call resumes it.
        By default nothing is stored.
    values : dict, optional
        Keys that override the study's, by their dotted names, as in `{"model.cost_visit": 400}`.
    workers : int, default 1
        The number of local processes that share the work. The answer does not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler whose workers share the work, in place of local processes.
    overwrite : bool, default False
        Whether to discard the work in `out` and start again. Otherwise a folder that holds another study is refused.
        Only files that optmaint wrote are removed.

    Returns
    -------
    Result
        The study's solutions, and the other fields of its `result.json`.

    Examples
    --------
    >>> import optmaint as om
    >>> life = {"distribution": "weibull", "shape": 4, "scale": 300}
    >>> model = {"kind": "age", "lifetime": life, "cost_failure": 500, "cost_preventive": 30}
    >>> result = om.run_study({"model": model}, values={"model.cost_failure": 100})
    >>> round(result.solutions[0].decisions["age"])
    185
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
