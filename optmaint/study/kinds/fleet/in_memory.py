"""An asset register from Python."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from optmaint import checks, tables
from optmaint.problem.unused import warn_of
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.fleet.fleet import Fleet
from optmaint.study.kinds.fleet.sites import Sites
from optmaint.study.running.store import Store
from optmaint.study.running.workers import open_runner

if TYPE_CHECKING:
    import pandas as pd


def solve_register(assets: Any, distribution: str = "weibull", **shared: Any) -> "pd.DataFrame":
    """Find the best replacement age of every asset in a table, each under `AgeReplacement`.

    Rows are solved together as arrays, which is far faster than calling `solve` for each.

    Parameters
    ----------
    assets : DataFrame or dict of columns
        A row for each asset. A column is named after an argument of the lifetime, such as `shape` and `scale`, or of
        `AgeReplacement`, such as `cost_failure`, and has that argument's unit.
    distribution : str, default "weibull"
        The lifetime's family, by its name in a study file. A column `distribution` overrides it.
    **shared
        Arguments of `AgeReplacement` that hold for every row without a value of its own: `cost_failure`,
        `cost_preventive`, `discount_rate` and `on_failure`.

    Returns
    -------
    DataFrame
        A row for each asset, with the index of `assets`. It has the best `age`, which is infinite for running to
        failure, and the metrics.

    Examples
    --------
    >>> import optmaint as om
    >>> found = om.solve_register({"shape": [4, 0.8], "scale": [300, 300]}, cost_failure=500, cost_preventive=30)
    >>> found["age"].round(2).tolist()
    [114.64, inf]
    """
    import pandas as pd

    model = {"kind": "age", "lifetime": {"distribution": distribution}, **shared}
    plan = Plan({"model": checks.native(model)}, Inputs(Path()))
    fleet = Fleet(Sites(plan, tables.table_of(assets, "the assets", expected=Sites.expects(plan))))
    warn_of(fleet.unused_inputs(plan))
    with open_runner(Store()) as runner:
        plans = fleet.solve(runner)[0]
    columns = {"age": fleet.column([each.last for each in plans]), **fleet.columns([each.metrics for each in plans])}
    return pd.DataFrame(columns, index=getattr(assets, "index", None))
