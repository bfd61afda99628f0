"""The Weibull's relatives: Weibayes, a location, a weak subpopulation, imperfect repair, and covariates."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from optmaint import checks
from optmaint.lifetimes import Lifetime, Mixture, Weibull
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.records.fitting.likelihood import (
    CONFIDENCE,
    Estimate,
    Likelihood,
    MaximumLikelihood,
    Values,
    positive,
    up_to,
)
from optmaint.records.records import Records
from optmaint.records.summary import LifetimeKeys

_KEYS = ("shape", "scale", "location")
# A part this narrow has latched on to a few equal ages, where the likelihood has no bound.
_STEEPEST_PART = 40.0


class Weibayes(Estimate):
    """With no failure and a known shape: the scale below which such survival is too unlikely (Nelson, 1985)."""

    def __init__(self, records: Records, shape: float) -> None:
        self._shape, self._unit = shape, records.oldest
        hazards = (records.lower / self._unit) ** shape - (records.entry / self._unit) ** shape
        self._exposure = float(hazards @ records.count)
        self.log_likelihood, self.parameters = math.log1p(-CONFIDENCE), 1
        self.keys = {"distribution": "weibull", "shape": shape, "scale": self._scale(CONFIDENCE)}
        self.intervals = {"scale": [self.keys["scale"], math.inf]}

    def _scale(self, confidence: float) -> float:
        return self._unit * (self._exposure / -math.log1p(-confidence)) ** (1 / self._shape)

    def draws(self, count: int, random: np.random.Generator) -> list[Lifetime]:
        """The bounds at evenly spread confidences."""
        return [Weibull(self._shape, self._scale((each + 0.5) / count)) for each in random.permutation(count).tolist()]


def _weibull(values: Values) -> Lifetime:
    return checks.unchecked(Weibull, {"location": 0.0} | {key: values[key] for key in _KEYS if key in values})


def _keys(values: Values) -> LifetimeKeys:
    return {"distribution": "weibull", **{key: values[key] for key in _KEYS if key in values}}


def _likelihood(
    records: Records,
    function: Callable[[Records, Values], Numbers],
    fixed: Values,
    **more: Callable[[Numbers], Numbers],
) -> Likelihood:
    transforms = {"shape": positive(), "scale": positive(records.oldest), **more}
    return Likelihood(
        records,
        {key: each for key, each in transforms.items() if key not in fixed},
        lambda records, values: function(records, {**values, **fixed}),
        lambda values: _keys({**values, **fixed}),
    )


def _with_bounded(
    records: Records,
    function: Callable[[Records, Values], Numbers],
    fixed: Values,
    key: str,
    most: float,
    ends: Sequence[float],
) -> MaximumLikelihood:
    """The highest peak with `key` between 0 and `most`, or at one of the `ends`. A profile finds every peak's foot."""

    def held_at(value: float) -> Likelihood:
        return _likelihood(records, function, {**fixed, key: value})

    free = replace(_likelihood(records, function, fixed, **{key: up_to(most)}), bounded=[key])
    point: FloatArray = np.zeros(len(free.transforms) - 1)
    grid, points = np.linspace(-7, 9, 25), []
    for each in grid:
        point = held_at(most * special.expit(each)).climb(point)
        points.append(np.append(point, each))
    heights = free(np.array(points), records.thinned)
    around = np.concatenate([[-math.inf], heights, [-math.inf]])
    found = []
    for place in np.flatnonzero((heights >= around[:-2]) & (heights >= around[2:])):
        with suppress(ValueError):
            found.append(MaximumLikelihood(free, points[place]))
    for end in ends:
        near = 0 if end == 0 else -1
        with suppress(ValueError):
            if found or heights[near] + 0.01 >= heights[4 if end == 0 else -5] or len(ends) == 2:
                found.append(estimate := MaximumLikelihood(held_at(end), points[near][:-1]))
                estimate.values[key], estimate.parameters = end, estimate.parameters + 1
    if not found:
        raise ValueError(f"its likelihood rises all the way to the highest {key}, so there is no estimate")
    return max(found, key=lambda each: each.log_likelihood)


def with_location(records: Records) -> Estimate:
    """The likelihood has no bound as the location nears the first failure, so only a peak short of that counts."""
    first = float(records.upper.min())
    return _with_bounded(
        records, lambda records, values: records.log_likelihood(_weibull(values)), {}, "location", first, [0.0]
    )


def imperfect_repair(records: Records, fixed: Values) -> MaximumLikelihood:
    """Kijima's type I (1989): a repair at age t leaves the virtual age q·t. Each record enters at such a t."""

    def function(records: Records, values: Values) -> Numbers:
        life, failed = _weibull(values), np.isfinite(records.upper)
        virtual = values["q"] * records.entry
        ages = virtual + (records.lower - records.entry)
        exposure = (life.cumulative_hazard(ages) - life.cumulative_hazard(virtual)) @ records.count
        total = np.log(life.hazard(ages[..., failed])) @ records.count[failed] - exposure
        return np.where(np.isfinite(total), total, -math.inf)

    if not records.entry.any():
        raise ValueError("no asset was watched after a repair, so its effect is unknown")
    return _with_bounded(records.informative, function, fixed, "q", 1.0, [0.0, 1.0])


def proportional_hazards(records: Records, fixed: Values, names: Sequence[str]) -> MaximumLikelihood:
    """The hazard is the Weibull's times exp(coefficients · covariates)."""
    assert records.covariates is not None
    spreads = records.covariates.std(axis=0)

    def function(records: Records, values: Values) -> Numbers:
        assert records.covariates is not None
        coefficients = np.hstack([values[f"coefficient of {name}"] for name in names])
        return records.log_likelihood(_weibull(values), np.exp(coefficients @ records.covariates.T))

    more = {f"coefficient of {name}": (1 / spread).__mul__ for name, spread in zip(names, spreads, strict=True)}
    likelihood = _likelihood(records.informative, function, fixed, **more)
    return MaximumLikelihood(likelihood, np.zeros(len(likelihood.transforms)))


def mixture(records: Records) -> Estimate:
    """Two Weibulls. The likelihood has many peaks, so it is climbed from several splits of the failures."""

    def parts(values: Values) -> list[Mapping[str, Numbers]]:
        return [{key: values[f"{part} {key}"] for key in ("shape", "scale")} for part in ("weak", "strong")]

    def function(records: Records, values: Values) -> Numbers:
        share, members = values["weak share"], [_weibull(each) for each in parts(values)]
        total = records.log_likelihood(checks.unchecked(Mixture, {"parts": members, "weights": [share, 1 - share]}))
        steepest = np.maximum(values["weak shape"], values["strong shape"])
        is_sound = (steepest < _STEEPEST_PART) & (values["weak scale"] <= values["strong scale"])
        return np.where(is_sound[:, 0], total, -math.inf)

    def keys(values: Values) -> LifetimeKeys:
        share = values["weak share"]
        return {"distribution": "mixture", "parts": list(map(_keys, parts(values))), "weights": [share, 1 - share]}

    shape, scale = positive(), positive(records.oldest)
    transforms = {
        "weak share": up_to(),
        "weak shape": shape,
        "weak scale": scale,
        "strong shape": shape,
        "strong scale": scale,
    }
    likelihood, failed = Likelihood(records, transforms, function, keys, ["weak share"]), np.isfinite(records.upper)
    ages: FloatArray = np.log(records.upper[failed] / records.oldest)
    found, seen = [], records.failures / records.count.sum()
    for share in (0.08, 0.2, 0.35, 0.5, 0.7, 0.9):
        middles = [share / 2, (1 + share) / 2]
        weak, strong = np.quantile(ages, middles, weights=records.count[failed], method="inverted_cdf")
        for steepness in (0.3, 1.3):
            start = np.array([special.logit(share * seen), steepness, weak, 1.0, strong + 0.2 - math.log(seen) / 3])
            found.append(likelihood.climb(start))
    heights = likelihood(np.array(found), records.thinned)
    for place in np.argsort(-heights)[:6]:
        with suppress(ValueError):
            return MaximumLikelihood(likelihood, found[place])
    raise ValueError("the records do not show two populations")
