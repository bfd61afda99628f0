"""Fitting a table, and saying how far the result can be trusted."""

import os
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from optmaint import checks, tables
from optmaint.errors import InputError, in_place, under_key
from optmaint.lifetimes import COMBINATIONS, FAMILIES, Lifetime
from optmaint.records import plots
from optmaint.records.fitting import families, nonparametric, pooling, shares, splits, weibulls
from optmaint.records.fitting.families import Choice
from optmaint.records.fitting.likelihood import Estimate
from optmaint.records.options import OPTIONS, FitKeywords, Options
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import columns_of
from optmaint.records.reading.lives import Lives
from optmaint.records.reading.measurements import for_wear
from optmaint.records.reading.roles import Roles
from optmaint.records.reading.selection import Selection
from optmaint.records.reading.table import prepared, read_lives, skipping
from optmaint.records.summary import FitSummary, LeftOut
from optmaint.records.unused import unused_warnings
from optmaint.records.wear import is_wear
from optmaint.serialization import plain
from optmaint.tables.layout import Expected
from optmaint.tables.reading import named_rows
from optmaint.tables.table import MOST_MEGABYTES, READ_OPTIONS

_FITTED = ("best", *families.PLAIN, *families.BY_NAME_ONLY, *shares.FAMILIES)
# Reads a table, from the key that names it, its source, what tells its header, and the options for reading it.
ReadTable = Callable[[str, Any, Expected, dict[str, Any]], tables.Table]


@dataclass(repr=False)
class Fit:
    """A lifetime that was fitted to records, as `fit` returns it.

    Parameters
    ----------
    lifetime : Lifetime
        The fitted distribution, in the records' unit of time or the `time_unit` that was asked for. Any model takes it.
    report : FitSummary
        The counts, confidence intervals, ranking of families, and warnings. `summary` has them as a dictionary.
    plot : callable
        Computes the probability plot. `plot_data` gives its arrays.
    for_rows : callable, optional
        After a fit with `by` or `covariates`: gives each row of a fleet's table its own lifetime.

    Examples
    --------
    >>> import optmaint as om
    >>> records = {"hours": [410, 650, 720, 900, 1000], "status": ["F", "F", "S", "F", "S"]}
    >>> found = om.fit(records, "weibull")
    >>> round(found.lifetime.shape, 2), found.summary["failures"], found.summary["censored"]
    (3.08, 3, 2)
    """

    lifetime: Lifetime
    report: FitSummary
    plot: plots.Plotter = field(compare=False)
    _estimate: Estimate | None = None
    for_rows: splits.ForRows | None = None

    def __repr__(self) -> str:
        return f"<Fit {self.lifetime!r}>"

    def __getstate__(self) -> bytes:
        """A likelihood holds closures, which plain pickle refuses."""
        import cloudpickle

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The fit as JSON values: `lifetime`, `failures`, `censored`, `intervals`, `ranking`, `warnings` and more."""
        return plain(self.report)

    @property
    def is_uncertain(self) -> bool:
        """Whether the fit has a likelihood to draw from. One to a manufacturer's failure curve has none."""
        return self._estimate is not None

    def draws(self, count: int, seed: int = 0) -> list[Lifetime]:
        """Draw lifetimes that the records also allow, to show the uncertainty of the parameters.

        Parameters
        ----------
        count : int
            The number of lifetimes to draw.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        list of Lifetime
            Draws from the posterior of the fitted family, under a flat prior on the log parameters. Unless the fit
            `is_uncertain`, each is the fitted lifetime.

        Examples
        --------
        >>> import optmaint as om
        >>> records = {"hours": [410, 650, 720, 900, 1000], "status": ["F", "F", "S", "F", "S"]}
        >>> shapes = [life.shape for life in om.fit(records, "weibull").draws(20)]
        >>> len(shapes), min(shapes) < 3.08 < max(shapes)
        (20, True)
        """
        return self._estimate.draws(count, np.random.default_rng(seed)) if self._estimate else [self.lifetime] * count

    def plot_data(self) -> dict[str, Any]:
        """The arrays of the probability plot.

        Returns
        -------
        dict of str to array
            `failed` is the nonparametric fraction that has failed by each of `ages`. `fitted` is the lifetime's
            fraction at each age of `curve`, and `band` has the lower and the upper 95% confidence limit there.

        Examples
        --------
        >>> import optmaint as om
        >>> records = {"hours": [410, 650, 720, 900, 1000], "status": ["F", "F", "S", "F", "S"]}
        >>> om.fit(records, "weibull").plot_data()["ages"].tolist()
        [410.0, 650.0, 900.0]
        """
        plot = self.plot()
        return {key: getattr(plot, key) for key in ("ages", "failed", "curve", "fitted", "band")}


def expects(options: Mapping[str, Any]) -> Expected:
    """What tells the header of a table of records."""
    named = {tables.column_key(header) for header in Options.of(options).headers}
    return lambda key: key in named or vocabulary.is_expected(key)


def fit_source(source: Any, given: Mapping[str, Any], read: ReadTable) -> Fit:
    """Fit the table at `source`. `read` reads it, and the table of the option `assets`."""
    reading = {key: given[key] for key in checks.keys_of(tables.ReadOptions) if key in given}
    whole, assets = read("data", source, expects(given), reading), given.get("assets")
    if assets is not None:
        own = dict(assets) if isinstance(assets, Mapping) and "table" in assets else {"table": assets}
        with under_key("assets"):
            checks.known_keys(own, ("table", *READ_OPTIONS))
        shared = {key: each for key, each in reading.items() if key in ("decimal", "dates", "encoding")}
        with in_place("assets"):
            assets = read("assets", own.pop("table"), _expects_in_assets(given), shared | own)
    return fit_table(whole, given, assets)


def _expects_in_assets(given: Mapping[str, Any]) -> Expected:
    """What tells the table of assets from a title, and from the log if both are sheets of one workbook."""
    named = {tables.column_key(given[role]) for role in ("asset", "installed") if given.get(role)}
    names = (vocabulary.BUILT, vocabulary.BY_ROLE["installed"])
    return lambda key: key in named or any(each.search(vocabulary.plain(key).replace("_", " ")) for each in names)


def fit_table(whole: tables.Table, given: Mapping[str, Any], assets: tables.Table | None = None) -> Fit:
    try:
        return _fit_table(whole, given, assets)
    except InputError as error:
        if for_wear(whole) not in error.remedies and any(map(is_wear, columns_of(whole).values())):
            error.remedies.append(for_wear(whole))
        raise


def _fit_table(whole: tables.Table, given: Mapping[str, Any], assets: tables.Table | None) -> Fit:
    options = Options.of(given)
    if options.distribution in [*FAMILIES, *COMBINATIONS] and options.distribution not in _FITTED:
        raise InputError(f"{options.distribution} cannot be fitted; choose from {', '.join(_FITTED)}", "distribution")
    checks.one_of("distribution", options.distribution, _FITTED)
    roles, selection, options = prepared(whole, assets, options)
    table = selection.rows
    if "cdf" in roles or options.distribution in shares.FAMILIES:
        fit, skipped = skipping(table, lambda rows: _from_shares(rows, roles, options))
    else:
        fit, skipped = skipping(table, lambda rows: _from_lives(rows, roles, selection, options))
    report = fit.report
    skipped |= {row: reason for row, reason in table.left_out.items() if reason.startswith("has ")}
    left_out = {row: reason for row, reason in table.left_out.items() if row not in skipped}
    report.data, report.left_out = table.name, [*_listed(left_out), *(report.left_out or ())] or None
    if table.options.skip_bad_rows:
        report.skipped = _listed(skipped)
        report.warnings += [f"{named_rows(list(skipped))} unreadable, and left out"] if skipped else []
    report.warnings += unused_warnings(report, whole, assets, options)
    if options.where:
        report.notes.append(f"The option where keeps {len(table):,} of {len(whole):,} rows.")
    return fit


def _listed(reasons: Mapping[int, str]) -> list[LeftOut]:
    return [LeftOut(row, reason) for row, reason in sorted(reasons.items())]


def _from_shares(table: tables.Table, roles: Roles, options: Options) -> Fit:
    lifetime, report, lines = shares.fit_shares(table, roles, options)
    return Fit(lifetime, report, plots.Plotter(lines, lifetime))


def _from_lives(table: tables.Table, roles: Roles, selection: Selection, options: Options) -> Fit:
    lives, unused = read_lives(table, roles, selection, options)
    try:
        with in_place(table.name):
            fit = _estimated(lives, options)
    except InputError as error:
        error.remedies += lives.remedies * (not error.key)
        raise
    report = fit.report
    report.columns, report.time_unit, report.trend = lives.readings, lives.time_unit, lives.trend
    if options.repair == "minimal":
        report.notes.append('It suits the model overhaul, and the model age with on_failure = "minimal-repair".')
    report.notes[:0], report.left_out = lives.notes, _listed(lives.left_out)
    report.warnings += [f"{key}: has no effect, since {reason}" for key, reason in lives.unused_options.items()]
    report.warnings += [*lives.warnings, *filter(None, (pooling.warning(lives, column) for column in unused))]
    return fit


def _estimated(lives: Lives, options: Options) -> Fit:
    if options.covariates or options.repair in ("minimal", "imperfect"):
        if options.distribution not in ("best", "weibull") or options.sigma:
            raise InputError("must be weibull with covariates, or with minimal or imperfect repair", "distribution")
        options = replace(options, distribution="weibull")
    if options.covariates:
        regression = splits.Regression(lives, options)
        fit = _fit_of(regression.choice, lives)
        fit.report.coefficients = regression.coefficients
        fit.report.reference = regression.reference
        fit.for_rows = regression.for_rows
        note = "The lifetime is that of a unit with the mean covariates. In a fleet, each row gets its own."
        fit.report.notes.append(note)
        return fit
    if options.repair == "imperfect":
        return _with_imperfect_repair(lives, options)
    if "mode" in options.columns:
        modes = splits.by_mode(lives, options)
        whole = Choice(splits.CompetingModes([each.estimate for each in modes.values()]), lives.records)
        fit = _fit_of(whole, lives, modes)
        fit.report.modes = {name: each.summary() for name, each in modes.items()}
        return fit
    pooled = families.choose(lives.records, options.distribution, options.fixed)
    if not options.by:
        return _fit_of(pooled, lives)
    names, codes = splits.groups_in(lives, options.by, "by")
    groups, pooled.warnings = splits.by_group(lives.records, names, codes, options)
    fit = _fit_of(pooled, lives, groups, is_whole=False)
    fit.report.groups = {name: each.summary() for name, each in groups.items()}
    fit.for_rows = splits.group_lifetimes(options.by, groups)
    if lives.records.failures:
        fit.report.group_test = nonparametric.log_rank(lives.records, codes)[0]
    fit.report.notes.append("The lifetime is that of all groups together. In a fleet, each row gets its group's.")
    return fit


def _with_imperfect_repair(lives: Lives, options: Options) -> Fit:
    try:
        estimate = weibulls.imperfect_repair(lives.records, options.fixed)
    except ValueError as error:
        raise InputError(str(error), "repair") from None
    if "q" in estimate.intervals:
        estimate.intervals["restoration"] = [1 - each for each in reversed(estimate.intervals.pop("q"))]
    records, taken_back = lives.records, (1 - estimate.values["q"]) * lives.records.entry
    lower, upper, entry = (ages - taken_back for ages in (records.lower, records.upper, records.entry))
    virtual = replace(records, lower=lower, upper=upper, entry=entry)
    fit = _fit_of(Choice(estimate, virtual, warnings=families.wear_out_warnings(estimate)), lives)
    fit.report.restoration = 1 - estimate.values["q"]
    return fit


def _fit_of(choice: Choice, lives: Lives, parts: Mapping[str, Choice] | None = None, *, is_whole: bool = True) -> Fit:
    """Unless `is_whole`, the lifetime stands for units that are known to differ, and is not expected to fit."""
    estimate, report = choice.estimate, choice.summary()
    report.warnings += _misfit_warnings(choice) if is_whole and not parts else []
    for name, part in (parts or {}).items():
        # A mode of random failures is no reason for doubt, beside others that wear.
        own = [each for each in part.summary().warnings if not (is_whole and "wear-out" in each)]
        report.warnings += [f"{name}: {warning}" for warning in (*own, *_misfit_warnings(part))]
    plotter = plots.Plotter(choice.records, estimate.lifetime, estimate, parts or {}, lives.mean_cumulative)
    return Fit(estimate.lifetime, report, plotter, estimate)


def _misfit_warnings(choice: Choice) -> list[str]:
    gap = choice.records.failures >= 5 and nonparametric.misfit(choice.records.informative, choice.estimate.lifetime)
    if not gap:
        return []
    return [
        f"the {choice.estimate.keys['distribution']} fits badly: it is off by up to {gap:.0%} of the failures. "
        "See the probability plot; the records may mix groups (by), modes (mode) or populations (weibull-mixture)"
    ]


def fit(records: Any, distribution: str = "best", **options: Unpack[FitKeywords]) -> Fit:
    """Fit a lifetime to failure records, an event log, or a manufacturer's failure curve.

    Each column's role is inferred from its name, unit and values. To assign a role yourself, give it the column's
    header, as in `time="Hours"`, or "none" if no column has it. A table that can be read in several ways is refused,
    and the error names the options for each reading.

    Parameters
    ----------
    records : str, Path, DataFrame or dict of columns
        The table. A file may be CSV, TSV, Excel, OpenDocument or Parquet.
    distribution : str, default "best"
        "weibull", "exponential", "gamma", "lognormal", "loglogistic", "gompertz" or "normal", by maximum likelihood.
        "best" ranks those seven by AIC, and prefers the Weibull if it is within 2 of the best. There are also
        "weibull-3" and "weibull-mixture", and for a failure curve "bounded-exponential" and "piecewise-linear".
    **options
        Any of the keywords below.

    Other Parameters
    ----------------
    time : str, optional
        The column of ages at failure, or when last seen working. In an event log, of cumulative ages or meter readings.
    status : str, optional
        The column that says whether each unit failed. If there is none, every row is a failure.
    count : str, optional
        The column that says how many units a row stands for.
    lower, upper : str, optional
        The columns of the ages at the inspections between which a unit failed. No upper one means still working.
    entry : str, optional
        The column of ages at which observation began (left truncation).
    installed, removed : str, optional
        The columns of dates or calendar years at which a life began and ended. No removal means still in service.
    inspected : str, optional
        The column of how many units were inspected once at that age. `count` then has those found failed.
    cdf : str, optional
        In a failure curve, the column of the fraction that has failed by each age.
    asset, date, part : str, optional
        In an event log, the columns of each event's asset, its date, and the part of the asset that it concerns.
    mode : str, optional
        The column of failure modes. Each is fitted with the others censored, and they combine as `Competing` risks.
    by : str, optional
        The column of groups. Each is fitted, and a log-rank test compares them. The lifetime is the pooled fit.
    covariates : str or sequence of str, optional
        The columns for a Weibull proportional-hazards fit. The lifetime is that at their means. Give only one of
        `mode`, `by` and `covariates`.
    where : dict, optional
        For some columns, the value or the list of values of the rows to keep, as in `{"Site": "North"}`.
    failed, survived : value or list of values, optional
        The status values that mean failed, or not failed. Other values mean the opposite.
    shape, sigma : float, optional
        A fixed value of that parameter, for records with too few failures to show it.
    start : date, str or float, optional
        When record-keeping began, if earlier failures were not recorded. "unknown" says that a log's meters ran
        before it began.
    end : date, str or float, optional
        The last day of observation, inclusive, or the last age in a log of ages.
    time_unit : {"hours", "days", "weeks", "months", "years"}, optional
        The unit of the fitted lifetime. By default it is that of the ages, or days if they come from dates.
    repair : {"renewal", "minimal", "imperfect"}, optional
        In an event log, whether a failure leaves the asset as good as new (the default), as old as it was, or in
        between (Kijima's type I).
    assets : str, Path, DataFrame or dict, optional
        For an event log, a table of all the assets, including those without an event. `{"table": ..., "sheet": ...}`
        gives it reading options of its own.
    decimal : {".", ","}, optional
        The decimal mark. By default it is detected, as are the next three.
    dates : {"day-first", "month-first"}, optional
        The order within a date such as 03/04/2020.
    sheet : str, optional
        The name of the workbook's sheet.
    encoding : str, optional
        The file's encoding, such as "cp1250".
    skip_bad_rows : bool, default False
        Whether to leave out and list unreadable rows, up to half of the table. Otherwise they are an error.

    Returns
    -------
    Fit
        The `lifetime`, and a `summary` with its 95% confidence intervals, how each column was read, and any warnings.

    Examples
    --------
    >>> import optmaint as om
    >>> records = {"time": [1, 2, 3, 4, 5, 6], "status": list("FFFFFS"), "units": [1, 1, 1, 1, 1, 100]}
    >>> life = om.fit(records, "weibull", count="units").lifetime
    >>> round(life.shape, 4), round(life.scale, 2)
    (1.2155, 71.83)
    """
    checks.known_keys(options := checks.native(options), OPTIONS)
    return fit_source(records, {"distribution": distribution, **options}, _read)


def _read(key: str, source: Any, expected: Expected, given: dict[str, Any]) -> tables.Table:
    reading = tables.ReadOptions(**given)
    if not isinstance(source, str | os.PathLike):
        return tables.table_of(source, "the records" if key == "data" else "the assets", reading, expected)
    with in_place(name := os.fspath(source)):
        return tables.read_table(tables.read_bytes(Path(name), MOST_MEGABYTES), name, expected, reading)
