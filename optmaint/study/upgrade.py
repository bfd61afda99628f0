"""Taking over the finished work in a folder that version 0.1 wrote.

That version numbered a sweep's cases by their place, and stored some claims that do not hold. Work is kept where it is
sure to be that of its case and to be right. The rest is done again.
"""

import json
import math
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomli_w

from optmaint.errors import warn
from optmaint.problem import Problem
from optmaint.serialization import flat
from optmaint.study.file.plan import Plan
from optmaint.study.running.own_files import STUDY_FILE
from optmaint.study.running.store import Folder

_OF_A_CASE = re.compile(r"(case|uncertainty)-(\d+)(-.*)?")


def adopt_earlier_work(store: Folder, plan: Plan, problems: Sequence[Problem]) -> None:
    """`problems` has each case's problem, or one of its fleet's."""
    if not store.earlier:
        return
    stored_sweep = tomllib.loads((store.path / STUDY_FILE).read_text(encoding="utf-8")).get("sweep", {})
    known_order = list(flat(stored_sweep)) == list(plan.axes) and not _may_be_reordered(stored_sweep)
    kept = dict(_renamed(store.earlier, plan, problems)) if known_order and _reads_alike(store, plan) else {}
    if len(kept) < len(store.earlier) and not store.finished:
        warn("some of the folder's work is done again, since optmaint 0.1 could be wrong in such work")
    store.finished = kept | store.finished


def _reads_alike(store: Folder, plan: Plan) -> bool:
    """Whether the tables are sure to mean what they did. Only a finished result says how its records were fitted."""
    if plan.inputs.amended or not plan.inputs.fits:
        return not plan.inputs.amended
    try:
        stored = json.loads((store.path / "result.json").read_bytes())["fits"]
    except (OSError, ValueError, KeyError):
        return False
    return len(stored) == len(plan.inputs.fits) and all(
        then["lifetime"]["distribution"] == fit.lifetime.distribution
        and then.get("failures") == fit.report.failures
        and math.isclose(then.get("log_likelihood", 0), fit.report.log_likelihood or 0, rel_tol=1e-8)
        for then, fit in zip(stored, plan.inputs.fits.values(), strict=True)
    )


def _may_be_reordered(sweep: Mapping[str, Any]) -> bool:
    """The stored study lists the short axes before those of long tables, whatever order the cases were run in."""
    real = {key: each for key, each in sweep.items() if isinstance(each, dict) or len(each) > 1}
    last = {tomli_w.dumps({key: each}).startswith("[") for key, each in real.items()}
    return len(last) > 1 or any(_may_be_reordered(each) for each in real.values() if isinstance(each, dict))


def _renamed(earlier: Mapping[str, Any], plan: Plan, problems: Sequence[Problem]) -> Iterator[tuple[str, Any]]:
    for key, outcome in earlier.items():
        kind, place, rest = found.groups("") if (found := _OF_A_CASE.fullmatch(key)) else (None, "1", "")
        if int(place) > len(problems) or not _holds(kind, outcome, problems[int(place) - 1], plan):
            continue
        if kind:
            yield f"{kind}-{plan.cases[int(place) - 1].key}{rest}", outcome
        else:
            yield re.sub(r"^switch-", f"switch-{plan.order_key}-", key), outcome


def _holds(kind: str | None, outcome: Mapping[str, Any], problem: Problem, plan: Plan) -> bool:
    if problem.is_structured:  # its MILP may have been interrupted, or have lacked the best option
        return False
    limited = bool(problem.limits or (plan.study.fleet and plan.cases[0].plan.study.constraints))
    if kind == "uncertainty":
        return not limited
    if not limited or problem.is_noisy:
        return True
    if plan.study.fleet:  # its tables cannot bound a continuous decision
        return not any(map(problem.space.open_ranges, problem.space.some_designs))
    entry = outcome.get("entry", {"status": "", "decisions": {}})
    return entry["status"] != "infeasible" and "never" not in entry["decisions"].values()
