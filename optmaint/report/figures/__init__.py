"""The figures of each kind of study. Importing this imports Matplotlib."""

from collections.abc import Callable, Iterator
from itertools import chain, islice

from matplotlib.figure import Figure

from optmaint.report import style, wording
from optmaint.report.canvas import Picture
from optmaint.report.figures import comparison, fitting, fleet, front, single
from optmaint.report.kinds import sweep
from optmaint.study.result import Result

_MOST_PARTS = 6


def _series(result: Result) -> Iterator[Picture]:
    for number, (case, part) in enumerate(islice(result.parts(), _MOST_PARTS), 1):
        for each in _PICTURES[part["kind"]](part):
            yield each._replace(
                name=f"case-{number}-{each.name}", title=f"{each.title}, with {wording.case_name(case)}"
            )


_PICTURES: dict[str, Callable[[Result], Iterator[Picture]]] = {
    "single": single.pictures,
    "sweep": sweep.pictures,
    "comparison": comparison.pictures,
    "front": front.pictures,
    "fleet": fleet.pictures,
    "fit": lambda result: iter(()),
    "series": _series,
}


def pictures(result: Result) -> Iterator[Picture]:
    drawn = chain(_PICTURES[result["kind"]](result), fitting.pictures(result))
    while True:
        # The settings are global, so they are given back before each yield.
        with style.defaults():
            if (picture := next(drawn, None)) is None:
                return
            style.add_fonts(picture.figure)
        yield picture


def figures(result: Result) -> dict[str, Figure]:
    """A result's figures by name, as Matplotlib figures."""
    return {picture.name: picture.figure for picture in pictures(result)}
