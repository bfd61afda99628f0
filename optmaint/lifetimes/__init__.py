"""Lifetime distributions, and what follows from one alone."""

from optmaint.lifetimes.base import Lifetime
from optmaint.lifetimes.combined import Competing, Mixture
from optmaint.lifetimes.families import (
    BoundedExponential,
    Exponential,
    Gamma,
    Gompertz,
    LogLogistic,
    Lognormal,
    Normal,
    Uniform,
    Weibull,
)
from optmaint.lifetimes.from_scipy import as_lifetime
from optmaint.lifetimes.tabulated import Discrete, Fixed, PiecewiseLinear

_PARAMETRIC = (Weibull, Exponential, Gamma, Lognormal, LogLogistic, Gompertz, Normal, Uniform)
_OTHERS = (PiecewiseLinear, BoundedExponential, Discrete, Fixed)
FAMILIES: dict[str, type[Lifetime]] = {family.distribution: family for family in (*_PARAMETRIC, *_OTHERS)}
COMBINATIONS: dict[str, type[Lifetime]] = {each.distribution: each for each in (Competing, Mixture)}
