"""A fit, in words, tables and figures."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.problem.labels import figure
from optmaint.records.summary import FitSummary
from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.canvas import BLUE, COLOURS, Picture, text
from optmaint.report.wording import shown
from optmaint.study.entries import StudyResult
from optmaint.study.kinds.fit import FitResult

_SHARES = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.9, 0.999])


def lifetime_name(lifetime: dict[str, Any], digits: int = 5) -> str:
    parameters = ", ".join(f"{key} {shown(value, digits)}" for key, value in lifetime.items() if key != "distribution")
    return f"{lifetime['distribution']} with {parameters}"


def fit_sentence(fit: FitSummary) -> str:
    name = lifetime_name(fit.lifetime)
    if fit.failures is None:
        return f"The lifetime is {name}, within {figure(fit.largest_deviation, 2)} of the table in {fit.data}."
    units = f"{wording.counted(fit.failures, 'failure')} and {wording.counted(fit.censored or 0, 'survivor')}"
    return f"The lifetime is {name}, from {units} in {fit.data}."


def fit_grids(fit: FitSummary) -> list[Grid]:
    grids = [
        Grid(f"How {fit.data} was read", ["column", "read as"], list(fit.columns.items()), note=" ".join(fit.notes))
    ]
    if fit.ranking and len(fit.ranking) + len(fit.not_fitted or ()) > 1:
        best = fit.ranking[0].aic
        rows = [
            [*lifetime_name(each.lifetime).split(" with "), f"{each.log_likelihood:,.2f}", f"{each.aic - best:,.1f}"]
            for each in fit.ranking
        ]
        note = " ".join(f"No {family}: {cause}." for family, cause in (fit.not_fitted or {}).items())
        headers = ["family", "parameters", "log-likelihood", "AIC over the best"]
        grids.append(Grid("The families", headers, rows, note=note))
    if fit.intervals:
        rows = [
            [key, figure(fit.lifetime[key]), *(figure(end, 4) for end in its)] for key, its in fit.intervals.items()
        ]
        title = f"The {fit.lifetime['distribution']}, with {fit.confidence:.0%} intervals"
        grids.append(Grid(title, ["parameter", "estimate", "from", "to"], rows))
    return grids


def summary(result: FitResult) -> Summary:
    rounded = {
        key: float(f"{value:.7g}") if isinstance(value, float) else value for key, value in result.lifetime.items()
    }
    keys = ", ".join(f"{key} = {json.dumps(value)}" for key, value in rounded.items())
    return Summary(
        [fit_sentence(result), f"For a study: lifetime = {{ {keys} }}"],
        fit_grids(result),
        result.warnings,
    )


def with_fits(result: StudyResult, summary: Summary) -> Summary:
    """A study's summary, with the fits that it rests on."""
    fits = (result.fits or [])[:6]
    return Summary(
        [*summary.verdict, *map(fit_sentence, fits)],
        [*summary.grids, *(grid for fit in fits for grid in fit_grids(fit))],
        [*summary.warnings, *dict.fromkeys(f"{fit.data}: {warning}" for fit in fits for warning in fit.warnings)],
    )


@with_limits
def _on_paper(failed: FloatArray) -> FloatArray:
    """Weibull paper, on which any Weibull is a straight line."""
    heights = np.log(-np.log1p(-failed))
    return np.where(np.isfinite(heights), heights, np.nan)


def pictures(result: FitResult) -> Iterator[Picture]:
    return probability_plots(replace(result, fits=[result]))


def probability_plots(result: StudyResult) -> Iterator[Picture]:
    for place, (fit, plot) in enumerate(zip(result.fits or [], result.details.fits or [], strict=False)):
        drawing, (axes,) = canvas.canvas(height=4.4)
        from_records = fit.failures is not None
        scale, dots = (_on_paper, "the records alone") if from_records else (np.asarray, "the table")
        axes.plot(plot.curve, scale(plot.fitted), color=BLUE, linewidth=2, label=text(lifetime_name(fit.lifetime, 4)))
        axes.plot(plot.ages, scale(plot.failed), "o", color=COLOURS[-1], markersize=3.5, label=dots)
        if from_records:
            (low, high), band = axes.get_ylim(), f"{fit.confidence:.0%} band"
            axes.fill_between(plot.curve, *_on_paper(plot.band), color=BLUE, alpha=0.15, linewidth=0, label=band)
            axes.set_yticks(_on_paper(_SHARES), [f"{figure(100 * float(share), 3)}%" for share in _SHARES])
            axes.set_ylim(low - 0.3, min(high + 0.3, 2.3))
            canvas.logarithmic(axes, "x")
        canvas.label(axes, result.labels.title("age"), "share failed")
        canvas.legend(drawing)
        caption = "The dots assume no family (Kaplan–Meier or Turnbull). On this scale a Weibull is straight."
        yield Picture("fit" + f"-{place + 1}" * (place > 0), f"The fit to {fit.data}", caption * from_records, drawing)
