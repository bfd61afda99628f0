"""A request for a measurement, and the measurement."""

from collections.abc import Callable
from dataclasses import dataclass, field

from optmaint.numerics.arrays import FloatArray


@dataclass(frozen=True)
class Run:
    """How much to simulate, and on which random numbers.

    Runs with the same `seed` and `stream` share their random numbers, whatever the decisions. Others are independent.
    """

    seed: int = 0
    stream: tuple[int, ...] = ()
    effort: float = 1.0  # in horizons
    horizon: float | None = None  # None: the model's own
    threads: int | None = None  # None: every core
    advance: Callable[[float], None] = field(default=lambda fraction: None, repr=False, compare=False)


@dataclass(frozen=True)
class Estimate:
    """A policy's metrics, and their standard errors, which are zero where exact.

    `luck` is how far each replication of a run fell from a metric. Runs on one stream share replications, so it shows
    how far they err together.
    """

    metrics: dict[str, float]
    stderr: dict[str, float]
    luck: dict[str, FloatArray] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def exact(cls, metrics: dict[str, float]) -> "Estimate":
        return cls(metrics, dict.fromkeys(metrics, 0.0))

    def to_dict(self) -> dict[str, dict[str, float]]:
        return {"metrics": self.metrics, "stderr": self.stderr}
