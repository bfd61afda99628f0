"""What the results of all kinds of study are made of."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

from optmaint.problem import Decisions, Labels, Objective, Solution, Status
from optmaint.records.summary import FitPlot, FitSummary
from optmaint.serialization import UNSTORED, Json, plain

T = TypeVar("T")
Row = dict[str, Json]  # of trials.csv, whose columns are the problem's own


@dataclass(kw_only=True)
class Measured:
    decisions: Decisions
    metrics: dict[str, float]
    stderr: dict[str, float]


@dataclass(kw_only=True)
class Baseline(Measured):
    """Current practice, and what the chosen policy saves against it in the first objective."""

    runs_to_failure: bool
    saving: float
    saving_share: float | None

    @classmethod
    def beside(
        cls,
        chosen: Measured,
        practice: Decisions,
        metrics: dict[str, float],
        stderr: dict[str, float],
        goal: Objective,
        runs_to_failure: bool,
    ) -> Self:
        usual = metrics[goal.metric]
        saving = goal.sign * (usual - chosen.metrics[goal.metric]) if practice != chosen.decisions else 0.0
        share = saving / abs(usual) if usual else None
        return cls(
            decisions=practice,
            metrics=metrics,
            stderr=stderr,
            runs_to_failure=runs_to_failure,
            saving=saving,
            saving_share=share,
        )


@dataclass
class FrontPoint:
    decisions: Decisions
    metrics: dict[str, float]


@dataclass(kw_only=True)
class Entry(Measured):
    """One of the `solutions` in `result.json`. The `case` and the `findings` are open-ended, and stay as JSON."""

    solver: str
    status: Status
    case: dict[str, Json] = field(default_factory=dict)
    findings: dict[str, Json] = field(default_factory=dict)
    advice: str | None = None
    evaluations: float | None = None
    baseline: Baseline | None = None
    front: list[FrontPoint] | None = None
    regret: float | None = None
    current_age: float | None = None
    overdue: bool | None = None

    @classmethod
    def of(cls, solution: Solution) -> Self:
        keys = ("solver", "status", "decisions", "metrics", "stderr", "advice", "evaluations")
        return cls(findings=plain(solution.findings), **{key: getattr(solution, key) for key in keys})

    def to_json(self) -> Json:
        """As `plain`, with the case first, and quick enough for a million rows."""
        is_finite = math.isfinite(sum(self.metrics.values(), sum(self.stderr.values())))
        entry = {
            "case": self.case,
            "solver": self.solver,
            "status": self.status,
            "decisions": {name: plain(each) for name, each in self.decisions.items()},
            "metrics": self.metrics if is_finite else plain(self.metrics),
            "stderr": self.stderr if is_finite else plain(self.stderr),
            "findings": self.findings,
        }
        for key in _OPTIONAL:
            if (value := getattr(self, key)) is not None:
                entry[key] = plain(value)
        return entry


_OPTIONAL = [each.name for each in fields(Entry) if each.default is None]


@dataclass(kw_only=True)
class Details:
    """What only the figures need. It is stored in `details.json`."""

    fits: list[FitPlot] | None = None


@dataclass(kw_only=True)
class StudyResult:
    """A kind of study adds its own fields of `result.json`, and may narrow the `details`."""

    kind: ClassVar[str]
    solutions: Sequence[Entry] = field(default_factory=list, metadata=UNSTORED)
    trials: Sequence[Row] = field(default_factory=list, metadata=UNSTORED)
    samples: Sequence[Entry] = field(
        default_factory=list, metadata=UNSTORED
    )  # if given, solutions that have all the columns between them
    objectives: dict[str, str] = field(default_factory=dict, metadata=UNSTORED)  # "minimize" or "maximize", by metric
    labels: Labels = field(default_factory=Labels, metadata=UNSTORED)
    details: Details = field(default_factory=Details)
    fits: list[FitSummary] | None = None

    @property
    def objective(self) -> str:
        return next(iter(self.objectives))

    def minimizes(self, metric: str) -> bool:
        return self.objectives[metric] == "minimize"

    def to_json(self) -> tuple[Json, Json]:
        """The fields, and the details."""
        stored = {"kind": self.kind} | plain(self)
        return stored, stored.pop("details")


class Lazy(Sequence[T]):
    """Items that are made when they are asked for, since a fleet's may be too many to hold."""

    def __init__(self, make: Callable[[int], T], count: int) -> None:
        self._make, self._places = make, range(count)

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, place: Any) -> Any:
        return (
            list(map(self._make, self._places[place])) if isinstance(place, slice) else self._make(self._places[place])
        )

    def __iter__(self) -> Iterator[T]:
        return map(self._make, self._places)
