"""What `solve` and `fit` return, as results that can be reported."""

from typing import Any

from optmaint.errors import InputError
from optmaint.problem import Labels, Objective, Solution
from optmaint.records.fit import Fit
from optmaint.study.entries import Entry
from optmaint.study.kinds.fit import FitResult
from optmaint.study.kinds.single.profiles import Profiles, progress
from optmaint.study.kinds.single.single import SingleResult
from optmaint.study.result import Result


def as_result(given: Any) -> Result:
    if isinstance(given, Fit):
        return Result.of("Lifetime fitted to records", FitResult.of(given))
    if isinstance(given, Solution):
        goal, limits, labels = given.terms or (Objective(next(iter(given.metrics)), 1), [], Labels())
        found = SingleResult(solutions=[Entry.of(given)], advice=given.advice, labels=labels)
        found.details = Profiles(progress=progress(goal, limits, given.trials))
        result = Result.of("Solution", found)
        result.fields["objectives"] = {goal.metric: "minimize" if goal.sign > 0 else "maximize"}
        result.details["has_plans"] = given._has_plans
        return result
    if not isinstance(given, Result):
        raise InputError(f"must be a results folder, a Result, a Solution or a Fit, not {given!r:.80}")
    return given
