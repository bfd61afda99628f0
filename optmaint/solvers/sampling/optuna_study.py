"""Optuna's samplers, asked for policies until the budget is spent."""

import json
import math
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.storages.journal import BaseJournalBackend, JournalStorage

from optmaint.numerics.minimize import RULED_OUT
from optmaint.problem import Choice, Decisions, Estimate, Integer, Range, Variable
from optmaint.problem.space.space import Space
from optmaint.problem.space.variables import NEVER_SHARE
from optmaint.solvers.sampling.replication import Replication
from optmaint.solvers.search import Search

# Exact policies are free in a noisy problem, so the trials are limited too, to this many times the budget.
_TRIALS_PER_EVALUATION = 4
# A sampler that proposes only known policies for this long has nothing new to offer.
_MOST_REPEATS = 60
_INDEPENDENT_BATCH = 32


class _Journal(BaseJournalBackend):
    """A journal in memory, which is written once its task has ended. So no file is ever left locked or torn."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def read_logs(self, log_number_from: int) -> Iterable[dict[str, Any]]:
        return map(json.loads, self.lines[log_number_from:])

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.lines += [json.dumps(log, separators=(",", ":")) + "\n" for log in logs]


def sample(search: Search, make_sampler: Callable[[], optuna.samplers.BaseSampler], runs: Replication) -> None:
    """Spend the budget on the sampler's proposals."""
    verbosity, journal = optuna.logging.get_verbosity(), _Journal()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            warnings.filterwarnings("ignore", "Constraints have been set, but CmaEsSampler")
            directions: list[Any] = ["minimize" if each.sign > 0 else "maximize" for each in search.problem.objectives]
            storage = JournalStorage(journal)
            study = optuna.create_study(
                storage=storage, sampler=make_sampler(), study_name="optmaint", directions=directions
            )
            study.set_metric_names([each.metric for each in search.problem.objectives])
            _Trials(search, study, storage, runs).spend()
    finally:
        optuna.logging.set_verbosity(verbosity)
        search.files["optuna/{task}.log"] = "".join(journal.lines)


class _Trials:
    """The ask-and-tell loop of one Optuna study."""

    def __init__(self, search: Search, study: optuna.Study, storage: JournalStorage, runs: Replication) -> None:
        self._search, self._study, self._storage, self._runs = search, study, storage, runs
        self._sampler: Any = study.sampler
        self._told, self._stopped = 0, False
        # CMA-ES knows nothing of categories, conditions or constraints. So for it every decision is a number in
        # [0, 1], and a broken constraint is a penalty.
        self._positions = isinstance(study.sampler, optuna.samplers.CmaEsSampler)
        # A sampler that has tried everything calls this, which Optuna allows only inside its own loop.
        study.stop = lambda: setattr(self, "_stopped", True)  # type: ignore[method-assign]

    def spend(self) -> None:
        """Ask, measure and tell in batches. While the sampler repeats known policies, random ones stand in."""
        search, repeats, trials = self._search, 0, 0
        fallback = optuna.samplers.RandomSampler(seed=search.solver_seed() + 1)
        for start in search.problem.space.starts:
            self._begin_at(start)
        while search.remaining >= self._runs.least and not self._stopped and not self._runs.is_done:
            if repeats >= _MOST_REPEATS or trials >= _TRIALS_PER_EVALUATION * search.budget:
                return
            batch: list[tuple[optuna.Trial, Decisions]] = []
            for _ in range(int(min(self._independent(), search.remaining // self._runs.least))):
                self._study.sampler = fallback if repeats >= 2 else self._sampler
                policy = self._proposal(trial := self._study.ask())
                fresh = policy is not None and not self._runs.knows(policy) and all(policy != each for _, each in batch)
                repeats, trials = 0 if fresh else repeats + 1, trials + fresh
                if policy is None:
                    self._study.tell(trial, state=optuna.trial.TrialState.FAIL)
                else:
                    batch.append((trial, policy))
            for (trial, policy), estimate in zip(batch, self._runs.measure([each for _, each in batch]), strict=True):
                self._tell(trial, policy, estimate)

    def _independent(self) -> int:
        """How many proposals can be made before the first is measured, without changing any of them."""
        sampler, samplers = self._sampler, optuna.samplers
        if not self._search.problem.is_own or not self._search.has_worked:
            return 1
        if type(sampler) is samplers.RandomSampler:
            return 8 if self._search.problem.is_noisy else _INDEPENDENT_BATCH
        if isinstance(sampler, samplers.BaseGASampler):
            return (size := sampler.population_size or 1) - self._told % size
        if self._positions and self._told:
            size = getattr(sampler, "_popsize", None) or 4 + int(3 * math.log(len(self._search.problem.space.searched)))
            return size - (self._told - 1) % size
        return max(getattr(sampler, "_n_startup_trials", 0) - self._told, self._runs.batch)

    def _proposal(self, trial: optuna.Trial) -> Decisions | None:
        space = self._search.problem.space
        return _by_position(space, trial) if self._positions else space.policy(partial(_suggest, trial))

    def _begin_at(self, start: Decisions) -> None:
        """Make one of the user's starts the next trial. The first is also the first mean of CMA-ES."""
        space = self._search.problem.space
        parameters: dict[str, Any] = {}
        for name in start.keys() & set(space.searched):
            variable, value = space.variable(name, start) or Choice([start[name]]), start[name]
            parameters[f"{name} (position)"] = variable.position_of(value)
            parameters |= {name: str(value) if isinstance(variable, Choice) else value} if value != math.inf else {}
        if self._positions and getattr(self._sampler, "_x0", None) is None:
            self._sampler._x0 = {f"{name} (position)": 0.5 for name in space.searched} | {
                name: each for name, each in parameters.items() if name.endswith(" (position)")
            }
        self._study.enqueue_trial(parameters)
        self._proposal(trial := self._study.ask())
        self._tell(trial, start, self._runs.measure([start])[0])

    def _tell(self, trial: optuna.Trial, policy: Decisions, estimate: Estimate) -> None:
        problem, metrics = self._search.problem, estimate.metrics
        trial.set_user_attr("decisions", {name: str(value) for name, value in policy.items()})
        if estimate.failures:
            trial.set_user_attr("failure", estimate.failures[0])
        for limit in problem.limits:
            excess = limit.excess(metrics.get(limit.metric, math.nan))
            trial.set_constraint(str(limit), float(np.nan_to_num(excess, nan=RULED_OUT)))
        if problem.limits:
            # optuna-dashboard reads only this list, of Optuna 4. In a journal of one study, a trial's id is its number.
            self._storage.set_trial_system_attr(trial.number, "constraints", list(trial.constraints.values()))
        values = [metrics[each.metric] for each in problem.objectives]
        if self._positions or not all(map(math.isfinite, values)):
            values = [each.sign * problem.score_of(estimate) for each in problem.objectives]
        self._study.tell(trial, values)
        self._told += 1


def _by_position(space: Space, trial: optuna.Trial) -> Decisions | None:
    return space.from_cube([trial.suggest_float(f"{name} (position)", 0, 1) for name in space.searched])


def _suggest(trial: optuna.Trial, name: str, variable: Variable) -> Any:
    """A decision's value in a trial, through the kind of Optuna distribution that suits its variable."""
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
    if variable.given_scale == "log":
        return variable.from_unit(trial.suggest_float(f"{name} (position)", 0, 1))
    if isinstance(variable, Integer) and variable.is_short:
        value = trial.suggest_int(name, int(variable.low), int(variable.high) + variable.never)
        return math.inf if value > variable.high else value
    if isinstance(variable, Integer) or not _is_even(variable):
        return variable.from_unit(trial.suggest_float(f"{name} (position)", 0, 1))
    top = variable.high + NEVER_SHARE * variable.never * (variable.high - variable.low)
    return number if (number := trial.suggest_float(name, variable.low, top)) <= variable.high else math.inf


def _is_even(variable: Range) -> bool:
    """Whether even draws over the range cover its landmarks fairly. If not, the sampler draws along the landmarks."""
    return variable.is_bounded and bool(variable.at(0.8) - variable.at(0.2) > 0.3 * (variable.high - variable.low))
