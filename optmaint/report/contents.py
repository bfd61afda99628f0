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
    """A result's figures by name, as Matplotlib figures."""
    return {picture.name: picture.figure for picture in contents(result)[1]}
