"""A request for a measurement, and the measurement."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field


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
    """A policy's metrics, and their standard errors, which are zero where exact."""

    metrics: dict[str, float]
    stderr: dict[str, float]

    @classmethod
    def exact(cls, metrics: dict[str, float]) -> "Estimate":
        return cls(metrics, dict.fromkeys(metrics, 0.0))

    def pooled(self, other: "Estimate", share: float) -> "Estimate":
        """The average with an independent estimate, which gets `share` of the weight."""
        return Estimate(
            {name: (1 - share) * value + share * other.metrics[name] for name, value in self.metrics.items()},
            {name: math.hypot((1 - share) * error, share * other.stderr[name]) for name, error in self.stderr.items()},
        )
