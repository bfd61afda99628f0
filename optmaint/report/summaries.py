"""The summary of each kind of study."""

from collections.abc import Callable

from optmaint.report import single
from optmaint.report.blocks import Summary
from optmaint.study.result import Result

_SUMMARIES: dict[str, Callable[[Result], Summary]] = {"single": single.single, "sweep": single.sweep}


def summary_of(result: Result) -> Summary:
    return _SUMMARIES[result["kind"]](result)
