"""The answer to a problem."""

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from optmaint.problem.goals import Limit, Objective
from optmaint.problem.output.columns import columns_of
from optmaint.problem.output.labels import Labels, figure, measured
from optmaint.serialization import flat, plain

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "estimated", "feasible", "evaluated", "infeasible"]


def design_of(policy: dict[str, Any], listed: Collection[str] = (), *, never: bool = True) -> dict[str, Any]:
    """The discrete decisions and, unless told otherwise, those that are "never". The `listed` ones are discrete too."""
    return {
        name: value
        for name, value in policy.items()
        if (never if value == math.inf else isinstance(value, int | str) or name in listed)
    }


@dataclass(frozen=True)
class Solution:
    """A policy, what it achieves, and how far that can be trusted. `solve` returns one, and it prints as a table.

    Parameters
    ----------
    solver : str
        The name of the solver that was asked for.
    status : {"optimal", "estimated", "feasible", "evaluated", "infeasible"}
        What is claimed:

        - "optimal": no policy is better, or none by more than `findings["gap"]`, which is then at most 0.0001;
        - "estimated": the search involved simulation;
        - "feasible": the policy meets the constraints, with no claim that it is the best;
        - "evaluated": there was nothing to search;
        - "infeasible": no policy was found that meets the constraints, and this is the nearest miss.
    decisions : dict
        The policy: the value of each decision that it uses. "Never" is `math.inf`.
    metrics : dict of str to float
        What the policy achieves. Rates are per unit of the lifetime's time.
    stderr : dict of str to float
        The standard error of each metric, which is zero if it is exact.
    findings : dict, optional
        The `method` that ran, and what the model's theory and the solver add. `warning` says what needs care, and
        `reason` why a claim is not proved.
    advice : str, default ""
        The policy in words.
    case : dict, optional
        In a study, which solution this is: the swept values, a fleet row's `name`, or a race's `repeat`.
    evaluations : float, default 0
        The budget that the search used.
    trials : list of dict, optional
        The policies that were tried, as the rows of `trials.csv`. Of a scan of many exact points, only the best.
    terms : tuple, optional
        The objective, constraints and labels of the problem, for `write_report`.

    Examples
    --------
    >>> import optmaint as om
    >>> solution = om.solve(om.AgeReplacement(om.Weibull(4, 300), cost_failure=500, cost_preventive=30))
    >>> solution.status, round(solution.metrics["cost_rate"], 4)
    ('optimal', 0.3497)
    >>> solution.advice
    'Replace the unit at age 114.6, or at failure if that comes first.'
    """

    solver: str
    status: Status
    decisions: dict[str, Any]
    metrics: dict[str, float]
    stderr: dict[str, float]
    findings: dict[str, Any] = field(default_factory=dict)
    advice: str = ""
    case: dict[str, Any] = field(default_factory=dict)
    evaluations: float = 0
    trials: list[dict[str, Any]] = field(default_factory=list, repr=False, compare=False)
    # Of its problem, for a report. The problem itself may hold a function that cannot be pickled.
    terms: tuple[Objective, list[Limit], Labels] | None = field(default=None, repr=False, compare=False)
    # Whether a decision that is a list or a table is a plan, which a report draws, and not a user's own choice.
    _has_plans: bool = field(default=True, repr=False, compare=False)

    def __str__(self) -> str:
        rows = columns_of(
            {name: figure(value) for name, value in flat(self.decisions).items()},
            {name: measured(value, self.stderr[name]) for name, value in self.metrics.items()},
        )
        width = max(map(len, rows), default=0)
        lines = [f"  {name:<{width}}  {text}" for name, text in rows.items()]
        return "\n".join([f"{self.advice} ({self.status}, by {self.solver})", *lines])

    def to_dict(self) -> dict[str, Any]:
        """The solution as its entry in `result.json`.

        Returns
        -------
        dict
            The fields but `trials` and `terms`, as plain JSON values, with infinity as "never".

        Examples
        --------
        >>> import optmaint as om
        >>> fuse = om.AgeReplacement(om.Exponential(300), cost_failure=500, cost_preventive=30)
        >>> om.solve(fuse).to_dict()["decisions"]
        {'age': 'never'}
        """
        keys = ("case", "solver", "status", "decisions", "metrics", "stderr", "findings", "advice", "evaluations")
        return plain({key: getattr(self, key) for key in keys})

    def to_frame(self) -> "pd.DataFrame":
        """The solution as a table.

        Returns
        -------
        DataFrame
            One row, with the solver, the status, each decision and metric, the standard errors and the evaluations.

        Examples
        --------
        >>> import optmaint as om
        >>> pump = om.AgeReplacement(om.Weibull(4, 300), cost_failure=500, cost_preventive=30)
        >>> om.solve(pump).to_frame().columns[:4].tolist()
        ['solver', 'status', 'age', 'cost_rate']
        """
        import pandas as pd

        return pd.DataFrame([row_of({**self.to_dict(), "decisions": self.decisions})])


def row_of(entry: dict[str, Any]) -> dict[str, Any]:
    """An entry of `result.json` as a row of a table."""
    first = {**flat(entry["case"]), "solver": entry["solver"], "status": entry["status"]}
    last = dict(zip(_stderr_columns(*entry["stderr"]), entry["stderr"].values(), strict=True))
    for key in ("regret", "evaluations", "current_age", "overdue"):
        if key in entry:
            last[key] = entry[key]
    return {**first, **columns_of(flat(entry["decisions"]), entry["metrics"], first | last), **last}


@functools.cache
def _stderr_columns(*metrics: str) -> list[str]:
    return [f"{name}_stderr" for name in metrics]
