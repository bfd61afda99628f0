"""A fit, in words, tables and figures."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.problem.output.labels import Labels, figure
from optmaint.records.summary import FitPlot, FitSummary, MeanCumulative
from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.canvas import BLUE, COLOURS, Picture, text
from optmaint.report.wording import shown
from optmaint.study.entries import StudyResult
from optmaint.study.kinds.fit import FitResult
from optmaint.tables import units

_MOST_LISTED = 12
_SHARES = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.9, 0.999])


def lifetime_name(lifetime: dict[str, Any], digits: int = 5) -> str:
    if members := [lifetime_name(each, digits) for each in lifetime.get("modes", lifetime.get("parts", ()))]:
        if "weights" not in lifetime:
            return f"competing with the modes {'; '.join(members)}"
        percents = [figure(100 * weight, 3) for weight in lifetime["weights"]]
        shares = (f"{percent}% {name}" for percent, name in zip(percents, members, strict=True))
        return f"mixture with {'; '.join(shares)}"
    if len(lifetime.get("ages", ())) > _MOST_LISTED:
        return f"{lifetime['distribution']} with {len(lifetime['ages']):,} points"
    parameters = ", ".join(f"{key} {shown(value, digits)}" for key, value in lifetime.items() if key != "distribution")
    return f"{lifetime['distribution']} with {parameters}"


def fit_sentence(fit: FitSummary) -> str:
    name = lifetime_name(fit.lifetime)
    if fit.failures is None:
        closeness = f"within {figure(fit.largest_deviation, 2)} of" if fit.largest_deviation else "which is"
        return f"The lifetime is {name}, {closeness} the table in {fit.data}."
    units = f"{wording.counted(fit.failures, 'failure')} and {wording.counted(fit.censored or 0, 'survivor')}"
    whose = " of all groups together" * bool(fit.groups) + " at the mean covariates" * bool(fit.coefficients)
    sentence = f"The lifetime{whose} is {'at worst ' * (not fit.failures)}{name}, from {units} in {fit.data}."
    if test := fit.group_test:
        finding = "differ" if test.differ else "may be alike"
        sentence += f" The groups {finding} (log-rank test, p = {test.p_value:.2g})."
    if fit.restoration is not None:
        sentence += f" A repair takes back {fit.restoration:.0%} of the age gained since the last."
    if trend := fit.trend:
        verb = "shrink" if trend.shrinking else "show no shrinking"
        sentence += f" The gaps between failures {verb} (p = {trend.p_value:.2g})."
    return sentence


def fit_grids(fit: FitSummary) -> list[Grid]:
    grids = [
        Grid(f"How {fit.data} was read", ["column", "read as"], list(fit.columns.items()), note=" ".join(fit.notes))
    ]
    if aside := [*(fit.skipped or ()), *(fit.left_out or ())]:
        note = f"result.json lists all {len(aside):,}." * (len(aside) > _MOST_LISTED)
        rows: list[Any] = [[str(each.row), each.reason] for each in aside[:_MOST_LISTED]]
        grids.append(Grid("Rows that were left out", ["row", "reason"], rows, note=note))
    for kind, parts in (("group", fit.groups), ("mode", fit.modes)):
        rows = [
            [name, figure(each.failures), figure(each.censored), lifetime_name(each.lifetime)]
            for name, each in (parts or {}).items()
        ]
        grids += [Grid(f"The {kind}s", [kind, "failures", "survivors", "lifetime"], rows)] if rows else []
    if fit.ranking and len(fit.ranking) + len(fit.not_fitted or ()) > 1:
        best = fit.ranking[0].aic
        rows = [
            [*lifetime_name(each.lifetime).split(" with ", 1), f"{each.log_likelihood:,.2f}", f"{each.aic - best:,.1f}"]
            for each in fit.ranking
        ]
        note = " ".join(f"No {family}: {cause}." for family, cause in (fit.not_fitted or {}).items())
        headers = ["family", "parameters", "log-likelihood", "AIC over the best"]
        grids.append(Grid("The families", headers, rows, note=note))
    if fit.intervals:
        estimates = _estimates(fit)
        rows = [
            [key, figure(estimates[key]), *(figure(end, 4).replace("never", "∞") for end in its)]
            for key, its in fit.intervals.items()
        ]
        title = f"The {fit.lifetime['distribution']}, with {fit.confidence:.0%} intervals"
        grids.append(Grid(title, ["parameter", "estimate", "from", "to"], rows))
    return grids


def _estimates(fit: FitSummary) -> dict[str, Any]:
    found = fit.lifetime | {"restoration": fit.restoration, "weak share": fit.lifetime.get("weights", [None])[0]}
    for name, part in zip(("weak", "strong"), fit.lifetime.get("parts", ()), strict=False):
        found |= {f"{name} {key}": value for key, value in part.items()}
    return found | {f"coefficient of {name}": value for name, value in (fit.coefficients or {}).items()}


def _inline(value: Any) -> str:
    """As TOML, on one line."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(each)}' for key, each in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(float(f"{value:.7g}") if isinstance(value, float) else value)


def summary(result: FitResult) -> Summary:
    keys = result.lifetime if len(result.lifetime.get("ages", ())) <= _MOST_LISTED else {"data": result.data}
    verdict = [fit_sentence(result), f"For a study: lifetime = {_inline(keys)}"]
    return Summary(verdict, fit_grids(result), result.warnings)


def with_fits(result: StudyResult, summary: Summary, kind: str) -> Summary:
    """A study's summary, with the fits that it rests on."""
    fits = (result.fits or [])[:6]
    time = units.parse(result.labels.time).time
    other_units = [
        f"{fit.data}: its ages are in {fit.time_unit}, but labels.time is {result.labels.time}; set its time_unit"
        for fit in fits
        if time and fit.time_unit and fit.time_unit != time
    ]
    pooled = [
        f"{fit.data}: the study uses the lifetime of all groups together; choose one with where, or give a fleet"
        for fit in fits
        if fit.groups and kind not in ("fleet", "series")
    ]
    of_the_fits = dict.fromkeys(f"{fit.data}: {warning}" for fit in fits for warning in fit.warnings)
    warnings = [*summary.warnings, *other_units, *dict.fromkeys(pooled), *of_the_fits]
    grids = [*summary.grids, *(grid for fit in fits for grid in fit_grids(fit))]
    return Summary([*summary.verdict, *map(fit_sentence, fits)], grids, warnings)


@with_limits
def _on_paper(failed: FloatArray) -> FloatArray:
    """Weibull paper, on which any Weibull is a straight line."""
    heights = np.log(-np.log1p(-failed))
    return np.where(np.isfinite(heights), heights, np.nan)


def pictures(result: FitResult) -> Iterator[Picture]:
    return probability_plots(replace(result, fits=[result]))


def probability_plots(result: StudyResult) -> Iterator[Picture]:
    for place, (fit, plot) in enumerate(zip(result.fits or [], result.details.fits or [], strict=False)):
        suffix = f"-{place + 1}" * (place > 0)
        yield _probability_plot(f"fit{suffix}", fit, plot, result.labels)
        if plot.mean_cumulative and len(plot.mean_cumulative.ages):
            yield _mean_cumulative(f"events{suffix}", fit, plot.mean_cumulative, result.labels)


def _probability_plot(name: str, fit: FitSummary, plot: FitPlot, labels: Labels) -> Picture:
    drawing, (axes,) = canvas.canvas(height=4.4)
    from_records = fit.failures is not None
    scale, dots = (_on_paper, "the records alone") if from_records else (np.asarray, "the table")
    for (part, own), colour in zip((plot.parts or {}).items(), COLOURS, strict=False):
        axes.plot(own.curve, scale(own.fitted), color=colour, linewidth=2, label=text(part))
        axes.plot(own.ages, scale(own.failed), "o", color=colour, markersize=3.5)
    colour, whole = (COLOURS[-1], "all together") if plot.parts else (BLUE, text(lifetime_name(fit.lifetime, 4), 90))
    axes.plot(plot.curve, scale(plot.fitted), "--" if plot.parts else "-", color=colour, linewidth=2, label=whole)
    if not plot.parts and fit.failures != 0:
        axes.plot(plot.ages, scale(plot.failed), "o", color=COLOURS[-1], markersize=3.5, label=dots)
    if from_records:
        (low, high), band = axes.get_ylim(), f"{fit.confidence:.0%} band"
        if not plot.parts:
            axes.fill_between(plot.curve, *_on_paper(plot.band), color=BLUE, alpha=0.15, linewidth=0, label=band)
        axes.set_yticks(_on_paper(_SHARES), [f"{figure(100 * float(share), 3)}%" for share in _SHARES])
        axes.set_ylim(max(low - 0.3, -16), min(high + 0.3, 2.3))
        canvas.logarithmic(axes, "x")
    canvas.label(axes, labels.title("age"), "share failed")
    canvas.legend(drawing)
    caption = "The dots assume no family (Kaplan–Meier or Turnbull). On this scale a Weibull is straight."
    caption += " Each age is scaled to the mean covariates." * bool(fit.coefficients)
    return Picture(name, f"The fit to {fit.data}", caption * from_records, drawing)


def _mean_cumulative(name: str, fit: FitSummary, found: MeanCumulative, labels: Labels) -> Picture:
    drawing, (axes,) = canvas.canvas()
    ages, failures = np.append(0, found.ages), np.append(0, found.failures)
    axes.step(ages, failures, where="post", color=BLUE, linewidth=2, label="the log")
    axes.plot(ages[[0, -1]], failures[[0, -1]], "--", color=COLOURS[-1], linewidth=1, label="a steady rate")
    canvas.label(
        axes, labels.title("age").replace("age", "time since the asset's start or first event", 1), "failures per asset"
    )
    canvas.legend(drawing)
    caption = "The mean cumulative function. It bends upwards if the assets fail more and more often."
    return Picture(name, f"The events in {fit.data}", caption, drawing)
