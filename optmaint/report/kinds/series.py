"""A race, front or fleet that was swept: each case's decision, tables and figures."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from optmaint.report.blocks import Summary
from optmaint.report.canvas import Picture
from optmaint.report.contents import contents
from optmaint.report.wording import case_name
from optmaint.study.result import Result

_MOST_TOLD, _MOST_DRAWN = 12, 6


def summary(result: Result) -> Summary:
    parts = [(case_name(case), contents(part)[0]) for case, part in islice(result.parts(), _MOST_TOLD)]
    more = len(result["parts"]) - len(parts)
    return Summary(
        [f"With {name}: {part.verdict[0]}" for name, part in parts]
        + [f"{more:,} more cases are in solutions.csv."] * (more > 0),
        [replace(grid, title=f"{grid.title}, with {name}") for name, part in parts for grid in part.grids],
        list(dict.fromkeys(warning for _, part in parts for warning in part.warnings)),
    )


def pictures(result: Result) -> Iterator[Picture]:
    for number, (case, part) in enumerate(islice(result.parts(), _MOST_DRAWN), 1):
        for each in contents(part)[1]:
            yield each._replace(name=f"case-{number}-{each.name}", title=f"{each.title}, with {case_name(case)}")
