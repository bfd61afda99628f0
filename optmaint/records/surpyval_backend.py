"""All use of SurPyval, which releases often, and has its own conventions: 1 means censored, and scale comes first."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.records.records import Records

# SurPyval's name for each family, its name for the parameter that can be fixed, and our keys from its parameters.
_FAMILIES: dict[str, tuple[str, str, Callable[..., dict[str, float]]]] = {
    "weibull": ("Weibull", "beta", lambda scale, shape: {"shape": shape, "scale": scale}),
    "exponential": ("Exponential", "", lambda rate: {"mean": 1 / rate}),
    "gamma": ("Gamma", "alpha", lambda shape, rate: {"shape": shape, "scale": 1 / rate}),
    "lognormal": ("LogNormal", "sigma", lambda mu, sigma: {"median": math.exp(mu), "sigma": sigma}),
    "loglogistic": ("LogLogistic", "beta", lambda scale, shape: {"shape": shape, "scale": scale}),
    "gompertz": ("Gompertz", "", lambda growth, rate: {"shape": rate / growth, "scale": 1 / growth}),
    "normal": ("Normal", "", lambda mean, sd: {"mean": mean, "sd": sd}),
}
FITTED_FAMILIES = tuple(_FAMILIES)


def _data(records: Records) -> dict[str, Any]:
    lower, upper = records.lower, records.upper
    kind = np.select([lower == upper, np.isinf(upper), lower == 0], [0, 1, -1], 2)
    times = np.column_stack([np.where(kind == -1, upper, lower), np.where(kind == 1, lower, upper)])
    data = {"x": times if (kind == 2).any() else times[:, 0], "c": kind, "n": records.count.astype(int)}
    # It wants a unit to enter strictly before it is first seen.
    return data | ({"tl": records.entry * (1 - 1e-12)} if records.entry.any() else {})


def maximum_likelihood(family: str, records: Records, fixed: Mapping[str, float]) -> dict[str, float]:
    """The family's keys. It raises `ValueError` where SurPyval finds no estimate."""
    import surpyval

    name, fixable, keys = _FAMILIES[family]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        held = {"fixed": dict.fromkeys([fixable], *fixed.values())} if fixed and fixable else {}
        try:
            return keys(*map(float, getattr(surpyval, name).fit(**_data(records), **held).params)) | dict(fixed)
        except (ArithmeticError, RuntimeError, np.linalg.LinAlgError) as error:
            raise ValueError(str(error)) from None


def non_parametric(records: Records) -> tuple[FloatArray, FloatArray]:
    """The ages at which the estimate of F steps, and the middle of each step: Kaplan and Meier's, or Turnbull's."""
    import surpyval

    data = _data(records)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if np.isin(data["c"], (0, 1)).all():
            estimate, lag = surpyval.KaplanMeier.fit(**data), 0.5
        else:
            estimate, lag = surpyval.Turnbull.fit(**data, turnbull_estimator="Kaplan-Meier"), 0.0
        ages = np.unique(records.upper[np.isfinite(records.upper)])
        failed = np.asarray(estimate.ff(ages), dtype=float)
    return ages, failed - lag * np.diff(failed, prepend=0)
