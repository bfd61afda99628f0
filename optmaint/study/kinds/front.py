"""A Pareto front: found by a solver, measured afresh, cleared of what noise let in, and read for its trade-offs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics import dominance
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions, Model, Problem
from optmaint.problem.solution import Status, flat, plain, restored
from optmaint.solvers.noisy.final_measurement import measure_precisely
from optmaint.solvers.solve import Progress, Settings, as_problem, describe, search_until_settled, unproved
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.single import profiles as landscape
from optmaint.study.kinds.single.job import check
from optmaint.study.kinds.truncation import with_an_end
from optmaint.study.result import Entry, Part, Result, result_of
from optmaint.study.running.store import Store
from optmaint.study.running.tasks import Outcome, Runner, Task
from optmaint.study.running.workers import open_runner

__all__ = ["check", "pareto_front", "run"]

# Two simulated values are told apart when they differ by this many standard errors.
_DISTINCT = 2.5


def _search(problem: Problem, settings: Settings, name: str, *, progress: Progress) -> Outcome:
    search, outcome = search_until_settled(problem, settings, progress)
    return {
        "front": plain(outcome.front),
        "proved": outcome.proved,
        "reason": outcome.findings.get("reason"),
        "evaluations": search.evaluations,
        "trials": plain([flat(row) for row in search.trials]),
        "files": search.files_of(name),
    }


def _measure(
    problem: Problem, settings: Settings, policies: list[Decisions], status: Status, *, progress: Progress
) -> Outcome:
    entries = []
    for policy in policies:
        estimate = measure_precisely(problem, policy, settings.precision, settings.fresh_run())
        its_status = status if problem.meets_limits(estimate) else "infeasible"
        entries.append(describe(problem, policy, estimate, settings.solver, its_status, {}).to_dict())
    return {"entries": entries}


def find_front(problem: Problem, settings: Settings, practice: Decisions | None, runner: Runner) -> Part:
    problem, ends = with_an_end(problem, settings)
    (found,) = runner.run("searching", [Task("front", _search, (problem, settings, runner.label + "front"))])
    policies, settings = restored(found["front"]), replace(settings, threads=runner.threads)
    status = "estimated" if problem.is_noisy else "optimal" if found["proved"] or problem.only_policy else "feasible"
    size = 4 if problem.is_noisy else 200
    tasks = [
        Task(f"point-{start}", _measure, (problem, settings, policies[start : start + size], status))
        for start in range(0, len(policies), size)
    ]
    measured = [dict(entry) for outcome in runner.run("measuring the front", tasks) for entry in outcome["entries"]]
    for entry in measured:
        del entry["evaluations"]
        if entry["status"] == "infeasible" and not found["proved"] and not problem.only_policy:
            entry["findings"] = entry["findings"] | unproved(found.get("reason") or "the search rests on simulation")
        elif found.get("reason"):
            entry["findings"] = entry["findings"] | {"reason": found["reason"]}
    extras: dict[str, Any] = {"kind": "front", "evaluations": found["evaluations"]}
    extras |= {"ends_at": ends} if ends else {}
    if not (feasible := [entry for entry in measured if entry["status"] != "infeasible"]):
        return Part(measured[:1], extras | {"advice": measured[0]["advice"]}, trials=found["trials"])
    entries = _efficient(problem, feasible)
    extras["knee"] = knee = _read_trade_offs(problem, entries)
    extras["advice"] = entries[knee]["advice"]
    if practice is not None:
        entries[knee]["baseline"] = plain(
            landscape.baseline(
                problem, practice, restored(entries[knee]["decisions"]), entries[knee]["metrics"], settings
            )
        )
    return Part(entries, extras, trials=found["trials"])


def _values(problem: Problem, entries: Sequence[Entry], key: str = "metrics") -> FloatArray:
    return np.array([problem.goal_values(entry[key]) for entry in entries])


def _efficient(problem: Problem, entries: list[Entry]) -> list[Entry]:
    """The points that none matches, up to noise, in every objective. One that only ties is listed by its match."""
    entries = sorted(
        entries, key=lambda entry: len(entry["decisions"]) - list(entry["decisions"].values()).count("never") / 2
    )
    values, errors = dominance.rounded(_values(problem, entries)), np.abs(_values(problem, entries, "stderr"))
    kept = np.isin(np.arange(len(entries)), dominance.efficient(values)) | errors.any()

    def noise(place: Any) -> FloatArray:
        return _DISTINCT * np.hypot(errors, errors[place])

    # The least simple go first, so that of two that tie, the simpler stays.
    for place in np.flatnonzero(kept)[::-1]:
        kept[place] = False
        kept[place] = not (kept & (values <= values[place] + noise(place)).all(axis=1)).any()
    for place in np.flatnonzero(~kept):
        for match in np.flatnonzero(kept & (np.abs(values - values[place]) <= noise(place)).all(axis=1))[:1]:
            findings = entries[match]["findings"]
            entries[match]["findings"] = findings | {
                "ties": [*findings.get("ties", []), {"decisions": entries[place]["decisions"]}]
            }
    return [entries[place] for place in np.lexsort(values.T[::-1]) if kept[place]]


def _read_trade_offs(problem: Problem, entries: list[Entry]) -> int:
    """Mark the knee, and what each point's neighbours pay in the first objective for a unit of each other one.

    With each objective scaled from 0 at its best to 1 at its worst, the knee is the point of least sum: the one that
    bulges furthest toward the ideal.
    """
    values = _values(problem, entries)
    scaled = dominance.normalised(values)
    knee = int(np.lexsort([scaled.max(axis=1), scaled.sum(axis=1).round(12)])[0])
    for place, entry in enumerate(entries):
        rates, distances = {}, np.linalg.norm(scaled - scaled[place], axis=1)
        paid, gained = values[:, 0] - values[place, 0], values[place] - values
        for column, objective in enumerate(problem.objectives[1:], 1):
            if len(neighbours := np.flatnonzero((paid > 0) & (gained[:, column] > 1e-9 * np.abs(values[:, column])))):
                other = int(neighbours[distances[neighbours].argmin()])
                rates[objective.metric] = {"to": other, "rate": float(paid[other] / gained[other, column])}
        entry["findings"] = entry["findings"] | {"knee": place == knee, "exchange_rates": rates}
    return knee


def run(plan: Plan, runner: Runner) -> Part:
    return find_front(plan.problem, plan.settings, plan.baseline_of(plan.problem), runner)


def pareto_front(
    problem: Problem | Model,
    decisions: Mapping[str, Any] | None = None,
    *,
    minimize: str | Sequence[str] | None = None,
    maximize: str | Sequence[str] | None = None,
    constraints: Mapping[str, Mapping[str, float]] | None = None,
    solver: str = "auto",
    budget: float | None = None,
    seed: int = 0,
    precision: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """The policies that no other beats in every objective, by the first. `result["knee"]` is the knee's place."""
    problem = as_problem(problem, decisions, {"minimize": minimize, "maximize": maximize, "constraints": constraints})
    if len(problem.objectives) < 2:
        raise InputError("a front needs two or more objectives", "minimize")
    with open_runner(Store()) as runner:
        part = find_front(problem, Settings(solver, budget, seed, precision, options or {}), None, runner)
    return result_of("Pareto front", problem, part)
