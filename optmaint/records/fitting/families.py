"""Fitting the plain families, and choosing among them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import FAMILIES
from optmaint.records.fitting import weibulls
from optmaint.records.fitting.likelihood import CONFIDENCE, Estimate, Likelihood, MaximumLikelihood, positive
from optmaint.records.records import Records
from optmaint.records.summary import FitSummary, RankedFamily

PLAIN = ("weibull", "exponential", "gamma", "lognormal", "loglogistic", "gompertz", "normal")
BY_NAME_ONLY = {"weibull-3": weibulls.with_location, "weibull-mixture": weibulls.mixture}
_FIXABLE = {"shape": ("weibull", "gamma", "loglogistic", "gompertz"), "sigma": ("lognormal",)}
_TIMES = ("scale", "mean", "median", "sd")
# Families this close in AIC explain the records about equally well (Burnham and Anderson, 2002).
_CLOSE = 2.0
_REMEDY = "; fix the shape from experience instead, as in --shape 2 or shape = 2"


@dataclass
class Choice:
    """The estimate that was chosen for some records, and what was said on the way."""

    estimate: Estimate
    records: Records
    rivals: list[Estimate] = field(default_factory=list)
    not_fitted: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> FitSummary:
        estimate, records = self.estimate, self.records
        few = f"with only {records.failures} failure{'s' * (records.failures > 1)}, the intervals are rough"
        return FitSummary(
            lifetime=estimate.keys,
            failures=records.failures,
            censored=records.censored,
            oldest=records.oldest,
            confidence=CONFIDENCE,
            intervals=estimate.intervals,
            log_likelihood=estimate.log_likelihood,
            ranking=[RankedFamily(each.keys, each.log_likelihood, each.aic) for each in self.rivals or [estimate]],
            not_fitted=self.not_fitted,
            notes=list(self.notes),
            warnings=self.warnings + [few] * (0 < records.failures < 10),
        )


def fit_family(family: str, records: Records, fixed: Mapping[str, float]) -> Estimate:
    """Raises `ValueError` if the family has no estimate."""
    if family in BY_NAME_ONLY:
        return BY_NAME_ONLY[family](records.informative)
    names = [key for key, required in checks.keys_of(FAMILIES[family]).items() if required]
    likelihood = Likelihood(
        records.informative,
        {key: positive(records.oldest if key in _TIMES else 1) for key in names if key not in fixed},
        lambda records, values: records.log_likelihood(checks.unchecked(FAMILIES[family], {**values, **fixed})),
        lambda values: {"distribution": family, **{key: {**values, **fixed}[key] for key in names}},
    )
    return MaximumLikelihood(likelihood, np.zeros(len(likelihood.transforms)))


def choose(records: Records, distribution: str, fixed: Mapping[str, float]) -> Choice:
    for key in fixed:
        distribution = _FIXABLE[key][0] if distribution == "best" else distribution
        if distribution not in _FIXABLE[key]:
            raise InputError(f"can be fixed only for {', '.join(_FIXABLE[key])}", key)
    if records.failures == 0:
        return _without_failures(records, distribution, fixed)
    if records.distinct_failures < 2 and not fixed and distribution != "exponential":
        why = "that is too little to estimate a shape"
        if records.upper[np.isfinite(records.upper)].max() >= records.oldest:
            why = "no unit outlived it, so there is no finite estimate of the shape"
        raise InputError(f"has only one failure time, and {why}{_REMEDY}")
    fits, failed = {}, {}
    for family in PLAIN if distribution == "best" else [distribution]:
        try:
            fits[family] = fit_family(family, records, fixed)
        except ValueError as error:
            failed[family] = str(error)
    if failed and fits.keys() <= {"exponential"}:
        family, cause = next(iter(failed.items()))
        raise InputError(f"{family}: {cause}{_REMEDY * (not fixed and family in PLAIN)}")
    # The Weibull is fitted in any case, since its shape is the test of wear-out.
    weibull = fits.get("weibull")
    with suppress(ValueError):
        weibull = weibull or (None if fixed or distribution in BY_NAME_ONLY else fit_family("weibull", records, {}))
    ranked = sorted(fits.values(), key=lambda each: each.aic)
    choice = Choice(ranked[0], records, ranked, failed, warnings=wear_out_warnings(weibull))
    if weibull and weibull in ranked[1:] and weibull.aic - ranked[0].aic <= _CLOSE:
        best = ranked[0].keys["distribution"]
        choice.notes.append(f"The records cannot tell the Weibull from the {best}, so the usual Weibull is taken.")
        choice.estimate = weibull
    return choice


def wear_out_warnings(weibull: Estimate | None) -> list[str]:
    low, high = weibull.intervals.get("shape", (math.inf, math.inf)) if weibull else (math.inf, math.inf)
    return [
        f"the records cannot show wear-out: the Weibull shape lies between {low:.2f} and {high:.2f}, "
        "and replacing early pays only if it is above 1"
    ] * (low <= 1)


def _without_failures(records: Records, distribution: str, fixed: Mapping[str, float]) -> Choice:
    if distribution != "weibull" or not fixed or not len(records.informative.count):
        remedy = "a Weibull's known shape, as in --shape 2, gives a bound"
        raise InputError(f"has no failures, so no lifetime has a finite estimate; {remedy}")
    warning = f"with no failure, the scale is no estimate but a lower bound, at {CONFIDENCE:.0%} confidence (Weibayes)"
    return Choice(weibulls.Weibayes(records, fixed["shape"]), records, warnings=[warning])
