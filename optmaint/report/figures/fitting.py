"""The probability plot of a fit."""

from collections.abc import Iterator

import numpy as np

from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.problem.labels import figure
from optmaint.report import canvas, wording
from optmaint.report.canvas import BLUE, COLOURS, Picture, numbers, text
from optmaint.report.kinds.fit import lifetime_name
from optmaint.study.result import Result

_SHARES = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.9, 0.999])


@with_limits
def _on_paper(failed: FloatArray) -> FloatArray:
    """Weibull paper, on which any Weibull is a straight line."""
    heights = np.log(-np.log1p(-failed))
    return np.where(np.isfinite(heights), heights, np.nan)


def pictures(result: Result) -> Iterator[Picture]:
    fits = [result.fields] if result["kind"] == "fit" else result.fields.get("fits", [])
    for place, (fit, data) in enumerate(zip(fits, result.details.get("fits", []), strict=False)):
        drawing, (axes,) = canvas.canvas(height=4.4)
        ages, failed, curve, fitted, band = (
            numbers(data[key]) for key in ("ages", "failed", "curve", "fitted", "band")
        )
        from_records = "failures" in fit
        scale = _on_paper if from_records else np.asarray
        axes.plot(curve, scale(fitted), color=BLUE, linewidth=2, label=text(lifetime_name(fit["lifetime"], 4)))
        axes.plot(
            ages,
            scale(failed),
            "o",
            color=COLOURS[-1],
            markersize=3.5,
            label="the records alone" if from_records else "the table",
        )
        if from_records:
            low, high = axes.get_ylim()
            axes.fill_between(
                curve, *_on_paper(band), color=BLUE, alpha=0.15, linewidth=0, label=f"{fit['confidence']:.0%} band"
            )
            axes.set_yticks(_on_paper(_SHARES), [f"{figure(100 * float(share), 3)}%" for share in _SHARES])
            axes.set_ylim(low - 0.3, min(high + 0.3, 2.3))
            canvas.logarithmic(axes, "x")
        canvas.label(axes, wording.labels_of(result).title("age"), "share failed")
        canvas.legend(drawing)
        caption = "The dots assume no family (Kaplan–Meier or Turnbull). On this scale a Weibull is straight."
        yield Picture(
            "fit" + f"-{place + 1}" * (place > 0), f"The fit to {fit['data']}", caption * from_records, drawing
        )
