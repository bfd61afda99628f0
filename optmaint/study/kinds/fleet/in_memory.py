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
    """The best replacement age of every asset, and its metrics, solved as arrays.

    `assets` is a DataFrame, or a dictionary of columns, with the columns of a fleet's table. `shared` holds the keys of
    the age model that are the same for all.

    >>> found = solve_register({"shape": [4, 0.8], "scale": [300, 300]}, cost_failure=500, cost_preventive=30)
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
