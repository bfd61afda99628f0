"""Objectives and constraints: what makes one policy better than another."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optmaint import checks, spelling
from optmaint.errors import InputError, under_key
from optmaint.numerics.arrays import Numbers

# A limit that is met but for rounding is met. A bound of zero has no scale, and so no slack.
_SLACK = 1e-12
# A metric whose name starts so serves only a model's own constraint. Solvers see it, and results do not.
HIDDEN = "constraint:"
NARROW = 0.05  # a band between two bounds that only a descent can be trusted to hit, and not a sample or a model


def visible(metrics: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in metrics.items() if not name.startswith(HIDDEN)}


@dataclass(frozen=True)
class Objective:
    metric: str
    sign: int  # 1 to minimise, −1 to maximise


@dataclass(frozen=True)
class Limit:
    """One side of a constraint: sign·metric ≤ sign·bound."""

    metric: str
    bound: float
    sign: int
    tolerance: float = 0.0

    def excess(self, value: Numbers) -> Numbers:
        """How far `value` is past the bound, relative to it; zero or less when the limit is met."""
        slack = self.tolerance or _SLACK * bool(self.bound)
        return self.sign * (value - self.bound) / (abs(self.bound) or 1.0) - slack

    def value_at(self, excess: float) -> float:
        """The value that is so far past the bound: the inverse of `excess`."""
        return self.bound + self.sign * (excess - self.excess(self.bound)) * (abs(self.bound) or 1.0)

    def __str__(self) -> str:
        if self.metric.startswith(HIDDEN):
            return f"{self.metric.removeprefix(HIDDEN)} met"
        return f"{self.metric} {'≤' if self.sign > 0 else '≥'} {self.bound:,.10g}"


def narrowest_band(limits: Sequence[Limit]) -> float:
    """The least width between a metric's two bounds, relative to them: 0 for an equation, and infinite without any."""
    pairs = [(low, high) for low in limits for high in limits if low.metric == high.metric and low.sign < high.sign]
    widths = ((high.bound - low.bound) / (max(abs(low.bound), abs(high.bound)) or 1) for low, high in pairs)
    return min(widths, default=math.inf)


def read_objectives(minimize: Any, maximize: Any, metrics: Sequence[str]) -> list[Objective]:
    objectives: list[Objective] = []
    for key, names, sign in (("minimize", minimize, 1), ("maximize", maximize, -1)):
        for given in names if isinstance(names, list | tuple) else [] if names is None else [names]:
            name = spelling.as_in(given, metrics)
            if any(objective.metric == name for objective in objectives):
                raise InputError(f"{name!r} is an objective twice", key)
            objectives.append(Objective(checks.one_of(key, name, metrics), sign))
    return objectives


def read_limits(constraints: Mapping[str, Any], metrics: Sequence[str]) -> list[Limit]:
    limits = []
    with under_key("constraints"):
        constraints = spelling.keys_as_in(constraints, metrics)
        checks.known_keys(constraints, metrics)
        for metric, bounds in constraints.items():
            with under_key(metric):
                if not isinstance(bounds, Mapping) or not bounds:
                    raise InputError(f"must be {{ max = ... }}, {{ min = ... }} or both, not {bounds!r}")
                checks.known_keys(bounds, ("min", "max"))
                ends = {end: checks.number(end, bound) for end, bound in bounds.items()}
                if ends.get("min", -math.inf) > ends.get("max", math.inf):
                    raise InputError(f"its min {ends['min']:g} is above its max {ends['max']:g}")
                limits += [Limit(metric, bound, 1 if end == "max" else -1) for end, bound in ends.items()]
    return limits
