"""Yoo's closed forms, for Erlang-2 lives of rate ρ and exponential uses of rate λ."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy import special

from optmaint.lifetimes import Exponential, Gamma, Lifetime
from optmaint.numerics.arrays import Numbers

# The long-run rate of something that accrues so much at each failure of a unit, and so much at each block replacement.
Rate = Callable[[float, float], Numbers]


@dataclass(frozen=True)
class ErlangCase:
    life_rate: float
    use_rate: float

    @classmethod
    def of(cls, lifetime: Lifetime, use: Lifetime | None) -> "ErlangCase | None":
        if isinstance(lifetime, Gamma) and lifetime.shape == 2 and isinstance(use, Exponential):
            return cls(1 / lifetime.scale, 1 / use.mean)
        return None

    @property
    def _decay(self) -> float:
        """−ln(λ / (λ + 2ρ)): how much of the renewal function's transient one use takes away."""
        return math.log1p(2 * self.life_rate / self.use_rate)

    def rate(self, policy: str, wait: Numbers, exp: Callable[[Any], Any]) -> Rate:
        """Eq. 6 and 14.

        `exp` may be NumPy's or Pyomo's. As one product that is free of the time unit, a solver can bound it tightly.
        """
        if policy == "uses":
            per_use, transient = 1 / wait, exp(-self._decay * wait)
        else:
            per_use, transient = 1 / (1 + self.use_rate * wait), exp(-self._decay - 2 * self.life_rate * wait)
        return lambda failure, block: (
            failure * self.life_rate / 2 + self.use_rate * (per_use * (block - failure / 4 + failure / 4 * transient))
        )

    def theorems(self, cost_failure: float, cost_preventive: float) -> dict[str, Any]:
        """Theorems 1 and 2: "never" is best just if c_r ≤ 4·c_b, and otherwise eq. 7 and 15 give N* and T*."""
        if cost_failure <= 4 * cost_preventive:
            uses, interval = math.inf, math.inf
        else:
            margin, ratio = 1 - 4 * cost_preventive / cost_failure, 2 * self.life_rate / self.use_rate
            # L(N) = (1 + ratio·(N + 1))·e^(−decay·(N + 1)), and eq. 15 is (1 + ratio + 2ρT)·e^(−decay − 2ρT).
            uses = max(math.floor(_falls_to(margin, 1, ratio / self._decay) / self._decay), 1)
            scaled = _falls_to(margin * (1 + ratio), 1 + ratio, 1)
            interval = max(scaled, 0.0) / (2 * self.life_rate)
        finite = math.isfinite(uses)
        return {
            "theorem_1": {"finite_optimum": finite, "uses": uses},
            "theorem_2": {"finite_optimum": finite, "interval": interval},
        }


def _falls_to(level: float, start: float, slope: float) -> float:
    """The x past the peak at which (start + slope·x)·e^(−x) equals `level`, by Lambert's W."""
    shift = start / slope
    # Far beyond the range of exp, iterate x = ln((start + slope·x) / level) instead.
    if shift > 600:
        x = 0.0
        for _ in range(8):
            x = math.log((start + slope * x) / level)
        return x
    return float(-special.lambertw(max(-level / slope * math.exp(-shift), 1e-16 - 1 / math.e), -1).real) - shift
