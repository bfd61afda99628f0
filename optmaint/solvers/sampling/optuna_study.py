"""Optuna's samplers, asked for one policy at a time."""

import json
import math
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.storages.journal import BaseJournalBackend, JournalStorage

from optmaint.problem import Choice, Decisions, Integer, Range, Variable
from optmaint.problem.space.space import Space
from optmaint.problem.space.variables import NEVER_SHARE
from optmaint.solvers.search import Search

# Exact policies are free in a noisy problem, so the trials are limited too, to this many times the budget.
_TRIALS_PER_EVALUATION = 4
# A sampler that proposes only known policies for this long has nothing new to offer.
_MOST_REPEATS = 60


class _Journal(BaseJournalBackend):
    """A journal in memory, which is written once its task has ended. So no file is ever left locked or torn."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def read_logs(self, log_number_from: int) -> Iterable[dict[str, Any]]:
        return map(json.loads, self.lines[log_number_from:])

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.lines += [json.dumps(log, separators=(",", ":")) + "\n" for log in logs]


def sample(search: Search, sampler: optuna.samplers.BaseSampler, *, positions: bool = False) -> None:
    """Spend the budget on the sampler's proposals.

    With `positions` every decision is a number in [0, 1] and a broken constraint is a penalty, for CMA-ES, which knows
    nothing of categories, conditions or constraints.
    """
    verbosity, journal = optuna.logging.get_verbosity(), _Journal()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            warnings.filterwarnings("ignore", "Constraints have been set, but CmaEsSampler")
            directions: list[Any] = ["minimize" if each.sign > 0 else "maximize" for each in search.problem.objectives]
            storage = JournalStorage(journal)
            study = optuna.create_study(storage=storage, sampler=sampler, study_name="optmaint", directions=directions)
            study.set_metric_names([each.metric for each in search.problem.objectives])
            _spend(search, study, storage, positions)
    finally:
        optuna.logging.set_verbosity(verbosity)
        search.files["optuna/{task}.log"] = "".join(journal.lines)


def _spend(search: Search, study: optuna.Study, storage: JournalStorage, positions: bool) -> None:
    problem, sampler, repeats, trials = search.problem, study.sampler, 0, 0
    fallback = optuna.samplers.RandomSampler(seed=search.solver_seed() + 1)
    while search.remaining >= 1 and repeats < _MOST_REPEATS and trials < _TRIALS_PER_EVALUATION * search.budget:
        study.sampler = fallback if repeats >= 2 else sampler
        trial = study.ask()
        policy = _by_position(problem.space, trial) if positions else problem.space.policy(partial(_suggest, trial))
        fresh = policy is not None and not search.knows(policy)
        repeats, trials = 0 if fresh else repeats + 1, trials + fresh
        if policy is None:
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        metrics = search.measure(policy).metrics
        trial.set_user_attr("decisions", {name: str(value) for name, value in policy.items()})
        for limit in problem.limits:
            trial.set_constraint(str(limit), float(np.nan_to_num(limit.excess(metrics[limit.metric]), nan=1e300)))
        if problem.limits:
            # optuna-dashboard reads only this list, of Optuna 4. In a journal of one study, a trial's id is its number.
            storage.set_trial_system_attr(trial.number, "constraints", list(trial.constraints.values()))
        values = [metrics[each.metric] for each in problem.objectives]
        if positions or not all(map(math.isfinite, values)):
            values = [each.sign * float(problem.score(metrics)) for each in problem.objectives]
        study.tell(trial, values)


def _by_position(space: Space, trial: optuna.Trial) -> Decisions | None:
    return space.from_cube([trial.suggest_float(f"{name} (position)", 0, 1) for name in space.searched])


def _suggest(trial: optuna.Trial, name: str, variable: Variable) -> Any:
    if variable.count == 1:
        return variable.first
    if isinstance(variable, Choice):
        # Optuna wants the same plain choices under a name in every trial.
        choices = {str(value): value for value in variable.values}
        usual = trial.study.user_attrs.get(f"choices of {name}")
        if usual is None:
            trial.study.set_user_attr(f"choices of {name}", usual := list(choices))
        label = name if usual == list(choices) else f"{name} of {', '.join(choices)}"
        return choices[trial.suggest_categorical(label, list(choices))]
    if isinstance(variable, Integer) and variable.is_short:
        value = trial.suggest_int(name, int(variable.low), int(variable.high) + variable.never)
        return math.inf if value > variable.high else value
    if isinstance(variable, Integer) or not _is_even(variable):
        return variable.from_unit(trial.suggest_float(f"{name} (position)", 0, 1))
    top = variable.high + NEVER_SHARE * variable.never * (variable.high - variable.low)
    return number if (number := trial.suggest_float(name, variable.low, top)) <= variable.high else math.inf


def _is_even(variable: Range) -> bool:
    """Whether even draws over the range cover its landmarks fairly. If not, the sampler draws along the landmarks."""
    return bool(variable.at(0.8) - variable.at(0.2) > 0.3 * (variable.high - variable.low))
