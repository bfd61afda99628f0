"""A request for a measurement, and the measurement."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.serialization import UNSTORED


@dataclass(frozen=True)
class Run:
    """How much to simulate, and on which random numbers.

    Runs with the same `seed` and `stream` share their random numbers, whatever the decisions. Others are independent.
    One that is not `paired` need not keep in step with them, so a model may use its numbers in the quickest order.
    """

    seed: int = 0
    stream: tuple[int, ...] = ()
    effort: float = 1.0  # in horizons
    horizon: float | None = None  # None: the model's own
    threads: int | None = None  # None: every core
    advance: Callable[[float], None] = field(default=lambda fraction: None, repr=False, compare=False)
    paired: bool = field(default=True, repr=False)


@dataclass
class Estimate:
    """A policy's metrics, and their standard errors, which are zero where exact.

    The `residuals` are how far each replication of a run fell from a metric. Runs on one stream share replications, so
    they show how far the runs err together. Version 0.1 called them `luck`. The `failures` are the causes
    of the calls that gave no result. If too few others did, the metrics are NaN.
    """

    metrics: dict[str, float]
    stderr: dict[str, float]
    residuals: dict[str, FloatArray] = field(default_factory=dict, repr=False, compare=False, metadata=UNSTORED)
    luck: InitVar[dict[str, FloatArray] | None] = None
    failures: Sequence[str] = field(default=(), kw_only=True, compare=False, metadata=UNSTORED)

    def __post_init__(self, luck: dict[str, FloatArray] | None) -> None:
        self.residuals = vars(self)["luck"] = luck or self.residuals

    @classmethod
    def exact(cls, metrics: Mapping[str, Numbers]) -> "Estimate":
        return cls({name: float(value) for name, value in metrics.items()}, dict.fromkeys(metrics, 0.0))

    @classmethod
    def failed(cls, names: Sequence[str], causes: Sequence[str]) -> "Estimate":
        return cls(dict.fromkeys(names, math.nan), dict.fromkeys(names, 0.0), failures=causes)

    def to_dict(self) -> dict[str, dict[str, float]]:
        """The metrics and their standard errors."""
        return {"metrics": self.metrics, "stderr": self.stderr}

    def as_lists(self) -> list[dict[str, Any]]:
        return [self.metrics, self.stderr, {name: np.asarray(each).tolist() for name, each in self.residuals.items()}]

    @classmethod
    def from_lists(cls, tables: list[dict[str, Any]]) -> "Estimate":
        return cls(tables[0], tables[1], {name: np.array(each) for name, each in tables[2].items()})

    @property
    def has_failed(self) -> bool:
        return any(map(math.isnan, self.metrics.values()))
