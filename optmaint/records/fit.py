"""Fitting a table: choosing the family, and saying how far the result can be trusted."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from optmaint import checks, tables
from optmaint.errors import InputError, in_place
from optmaint.lifetimes import FAMILIES, Lifetime, PiecewiseLinear
from optmaint.records import columns, surpyval_backend
from optmaint.records.estimation import CONFIDENCE, FamilyFit
from optmaint.records.reading import Layout, RecordReader
from optmaint.records.records import Records
from optmaint.records.smoothing import smoothed
from optmaint.records.summary import FitPlot, FitSummary, RankedFamily
from optmaint.records.surpyval_backend import FITTED_FAMILIES
from optmaint.serialization import plain
from optmaint.tables.table import MOST_MEGABYTES, READ_OPTIONS

_FROM_A_TABLE = ("bounded-exponential", "piecewise-linear")
_FIXABLE = {"shape": ("weibull", "gamma", "loglogistic", "gompertz"), "sigma": ("lognormal",)}
_COLUMN_OPTIONS = tuple(role for role in columns.ROLES if role != "end")
OPTIONS = ("distribution", *_FIXABLE, *_COLUMN_OPTIONS, *checks.keys_of(Layout), *READ_OPTIONS)
# Families this close in AIC explain the records about equally well (Burnham and Anderson, 2002).
_CLOSE = 2.0
_PLOT_POINTS = 300


@dataclass(repr=False)
class Fit:
    """A fitted `lifetime`. `summary` is what `optmaint fit --json` prints."""

    lifetime: Lifetime
    report: FitSummary
    _points: Any = field(compare=False)  # records, or a table
    _family: FamilyFit | None = None

    def __repr__(self) -> str:
        return f"<Fit {self.lifetime!r}>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        return plain(self.report)

    @property
    def is_uncertain(self) -> bool:
        return self._family is not None

    def draws(self, count: int, seed: int = 0) -> list[Lifetime]:
        """Lifetimes that the records also allow, in proportion to their likelihood."""
        return self._family.draws(count, np.random.default_rng(seed)) if self._family else [self.lifetime] * count

    def plot(self) -> FitPlot:
        if isinstance(self._points, Records):
            try:
                ages, failed = surpyval_backend.non_parametric(self._points.informative)
            except ValueError:
                ages, failed = np.array([self._points.oldest]), np.array([np.nan])
        else:
            ages, failed = self._points.ages[1:], self._points.shares[1:]
        spreads = (spread(1, len(ages), _PLOT_POINTS).astype(int) for spread in (np.geomspace, np.linspace))
        shown = np.union1d(*spreads) - 1
        curve = np.geomspace(ages[0] / 1.5, (self.report.oldest or ages[-1]) * (1.5 if self._family else 1), 80)
        band = np.quantile(
            [each.cdf(curve) for each in self.draws(200)], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0
        )
        return FitPlot(ages[shown], failed[shown], curve, self.lifetime.cdf(curve), band)


def expects(options: Mapping[str, Any]) -> Any:
    """What tells the header of a table of records."""
    named = {tables.column_key(options[role]) for role in _COLUMN_OPTIONS if role in options}
    return lambda key: key in named or columns.is_expected(key)


def fit_table(table: tables.Table, options: Mapping[str, Any]) -> Fit:
    checks.known_keys(options, OPTIONS)
    distribution, fitted = options.get("distribution", "best"), ("best", *FITTED_FAMILIES, *_FROM_A_TABLE)
    if distribution in list(FAMILIES) and distribution not in fitted:
        raise InputError(f"{distribution} cannot be fitted; choose from {', '.join(fitted)}", "distribution")
    checks.one_of("distribution", distribution, fitted)
    found = columns.find_columns(table, {role: str(options[role]) for role in _COLUMN_OPTIONS if role in options})
    if "cdf" in found or distribution in _FROM_A_TABLE:
        return _from_shares(table, found, distribution)
    fixed = {key: checks.number(key, options[key], above=0) for key in _FIXABLE if key in options}
    for key in fixed:
        distribution = _FIXABLE[key][0] if distribution == "best" else distribution
        if distribution not in _FIXABLE[key]:
            raise InputError(f"can be fixed only for {', '.join(_FIXABLE[key])}", key)
    reader = RecordReader(
        table, found, Layout(**{key: options[key] for key in checks.keys_of(Layout) if key in options})
    )
    records = reader.records()
    with in_place(table.name):
        fit = _from_records(records, distribution, fixed)
    fit.report.data, fit.report.columns, fit.report.time_unit = table.name, reader.readings, reader.time_unit
    fit.report.notes[:0] = reader.notes
    return fit


def _from_shares(table: tables.Table, found: Mapping[str, str], distribution: str) -> Fit:
    if not {"time", "cdf"} <= found.keys() or distribution in FITTED_FAMILIES:
        cause = f"{' and '.join(_FROM_A_TABLE)} need the columns age and cdf; other families need failure records"
        raise table.error(None, None, cause)
    ages, shares = table.numbers(found["time"]), table.numbers(found["cdf"])
    table.refuse(~(np.diff(ages, prepend=-1e-300) > 0), found["time"], "must be zero or more, and rise from row to row")
    table.refuse(~(np.diff(shares, prepend=0) >= 0) | (shares > 1), found["cdf"], "must rise from 0 to 1, or 100%")
    with in_place(table.name):
        lines = PiecewiseLinear(ages.tolist(), shares.tolist())
    keys: dict[str, Any] = {"distribution": "piecewise-linear", "ages": ages.tolist(), "cdf": shares.tolist()}
    lifetime: Lifetime = lines
    if distribution != "piecewise-linear":
        lifetime = curve = smoothed(lines)
        keys = {"distribution": curve.distribution, "a": curve.a, "limit": curve.limit}
    readings = dict.fromkeys(table.headers.values(), "not used") | {
        table.headers[found["time"]]: "age",
        table.headers[found["cdf"]]: "share failed",
    }
    deviation = float(np.abs(lifetime.cdf(lines.ages) - lines.shares).max())
    return Fit(
        lifetime, FitSummary(lifetime=keys, largest_deviation=deviation, data=table.name, columns=readings), lines
    )


def _from_records(records: Records, distribution: str, fixed: Mapping[str, float]) -> Fit:
    remedy = "; fix the shape from experience instead, as in --shape 2 or shape = 2"
    if records.failures == 0:
        raise InputError("has no failures, so no lifetime has a finite estimate")
    if records.informative.distinct_failures < 2 and not fixed and distribution != "exponential":
        longest = records.upper[np.isfinite(records.upper)].max() >= records.oldest
        why = (
            "no unit outlived it, so there is no finite estimate of the shape"
            if longest
            else "that is too little to estimate a shape"
        )
        raise InputError(f"has only one failure time, and {why}{remedy}")
    fits, failed = {}, {}
    for family in FITTED_FAMILIES if distribution == "best" else [distribution]:
        try:
            fits[family] = FamilyFit(family, records, fixed)
        except ValueError as error:
            failed[family] = str(error)
    if failed and fits.keys() <= {"exponential"}:
        family, cause = next(iter(failed.items()))
        raise InputError(f"{family}: {cause}{remedy * (not fixed)}")
    # The Weibull is fitted in any case, since its shape is the test of wear-out.
    weibull = fits.get("weibull")
    with suppress(ValueError):
        weibull = weibull or FamilyFit("weibull", records, {})
    ranked, notes = sorted(fits.values(), key=lambda each: each.aic), []
    chosen = ranked[0]
    if weibull in ranked[1:] and weibull and weibull.aic - chosen.aic <= _CLOSE:
        notes.append(f"The records cannot tell the Weibull from the {chosen.family}, so the usual Weibull is taken.")
        chosen = weibull
    summary = FitSummary(
        lifetime={"distribution": chosen.family, **chosen.keys},
        failures=records.failures,
        censored=records.censored,
        oldest=records.oldest,
        confidence=CONFIDENCE,
        intervals=chosen.intervals,
        log_likelihood=chosen.log_likelihood,
        ranking=[
            RankedFamily({"distribution": each.family, **each.keys}, each.log_likelihood, each.aic) for each in ranked
        ],
        not_fitted=failed,
        notes=notes,
        warnings=_warnings(records, weibull if not fixed else None),
    )
    return Fit(chosen.lifetime, summary, records, chosen)


def _warnings(records: Records, weibull: FamilyFit | None) -> list[str]:
    found = []
    if weibull and (shapes := weibull.intervals["shape"])[0] <= 1:
        found.append(
            f"the records cannot show wear-out: the Weibull shape lies between {shapes[0]:.2f} and {shapes[1]:.2f}, "
            "and replacing early pays only if it is above 1"
        )
    if records.failures < 10:
        found.append(f"with only {records.failures} failure{'s' * (records.failures > 1)}, the intervals are rough")
    return found


def fit(records: Any, distribution: str = "best", **options: Any) -> Fit:
    """Fit a lifetime to a file of failure records, a DataFrame, or a dictionary of columns.

    The options are those of `optmaint fit`, such as `time="Hours"`, `failed=1` or `shape=2`.

    >>> found = fit({"time": [1, 2, 3, 4, 5, 6], "status": list("FFFFFS"), "count": [1, 1, 1, 1, 1, 100]}, "weibull")
    >>> round(found.lifetime.shape, 4), round(found.lifetime.scale, 2)
    (1.2155, 71.83)
    """
    checks.known_keys(options := checks.native(options), OPTIONS)
    reading = tables.ReadOptions(**{key: options[key] for key in READ_OPTIONS if key in options})
    if isinstance(records, str | os.PathLike):
        with in_place(name := os.fspath(records)):
            table = tables.read_table(tables.read_bytes(Path(name), MOST_MEGABYTES), name, expects(options), reading)
    else:
        table = tables.table_of(records, "the records", reading)
    return fit_table(table, {"distribution": distribution, **options})
