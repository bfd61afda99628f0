"""The summary of each kind of study."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from optmaint.report import wording
from optmaint.report.blocks import Summary
from optmaint.report.kinds import comparison, fleet, front, single
from optmaint.report.kinds import fit as fitting
from optmaint.study.result import Result

MOST_PARTS = 12


def _series(result: Result) -> Summary:
    """A comparison, front or fleet that was swept: each case's decision, and its tables."""
    parts = [
        (wording.case_name(case), _SUMMARIES[part["kind"]](part)) for case, part in islice(result.parts(), MOST_PARTS)
    ]
    more = len(result["parts"]) - len(parts)
    return Summary(
        [f"With {name}: {part.verdict[0]}" for name, part in parts]
        + [f"{more:,} more cases are in solutions.csv."] * (more > 0),
        [replace(grid, title=f"{grid.title}, with {name}") for name, part in parts for grid in part.grids],
        list(dict.fromkeys(warning for _, part in parts for warning in part.warnings)),
    )


_SUMMARIES: dict[str, Callable[[Result], Summary]] = {
    "single": single.single,
    "sweep": single.sweep,
    "comparison": comparison.summary,
    "front": front.summary,
    "fleet": fleet.summary,
    "fit": fitting.summary,
    "series": _series,
}


def summary_of(result: Result) -> Summary:
    return fitting.with_fits(result, _SUMMARIES[result["kind"]](result))
