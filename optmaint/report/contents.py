"""What is shown of a result. Each kind has a module of its name in `kinds`, with a `summary` and its `pictures`."""

import importlib
from collections.abc import Iterator
from itertools import chain
from typing import get_type_hints

from matplotlib.figure import Figure

from optmaint.report import style
from optmaint.report.blocks import Summary
from optmaint.report.canvas import Picture
from optmaint.report.kinds import fit
from optmaint.report.plans import with_choices_as_text
from optmaint.study.entries import StudyResult
from optmaint.study.result import Result


def contents(result: Result) -> tuple[Summary, Iterator[Picture]]:
    """The pictures are drawn as they are asked for."""
    result = with_choices_as_text(result)
    module = importlib.import_module(f"optmaint.report.kinds.{result['kind']}")
    kind = get_type_hints(module.summary)["result"]
    typed = result if kind is Result else result.typed(kind)
    shared = result.typed(StudyResult)
    return fit.with_fits(shared, module.summary(typed), result["kind"]), _styled(
        chain(module.pictures(typed), fit.probability_plots(shared))
    )


def _styled(drawn: Iterator[Picture]) -> Iterator[Picture]:
    while True:
        # The settings are global, so they are given back before each yield.
        with style.defaults():
            if (picture := next(drawn, None)) is None:
                return
            style.add_fonts(picture.figure)
        yield picture


def figures(result: Result) -> dict[str, Figure]:
    """Draw the figures of a result's report.

    Parameters
    ----------
    result : Result
        From `run_study`, `pareto_front`, `compare` or `load_result`.

    Returns
    -------
    dict of str to Figure
        Matplotlib figures by name. Which there are depends on the kind of study.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(shape=4, scale=300), cost_failure=500, cost_preventive=30)
    >>> front = om.pareto_front(pump, {"age": [60, 90, 120]}, minimize=["cost_rate", "failure_frequency"])
    >>> list(om.figures(front))
    ['front']
    """
    return {picture.name: picture.figure for picture in contents(result)[1]}
