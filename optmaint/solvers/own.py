"""Users' solvers: a function of a search, or one of Optuna's samplers."""

import copy
import functools
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, cause_of, under_key
from optmaint.interruptions import interruption_in
from optmaint.numerics.threads import users_blas_threads
from optmaint.problem import Decisions, Estimate
from optmaint.problem.evaluation.calls import keeping_directory
from optmaint.solvers.catalogue import SAMPLES, SOLVERS, Solver
from optmaint.solvers.fronts.measured import efficient_measured
from optmaint.solvers.sampling.samplers import by_sampler
from optmaint.solvers.search import Outcome, OutOfBudgetError, Search
from optmaint.sources import Source, is_reference

# A solver that waits for its budget to run out would wait for ever on policies that cost nothing.
_MOST_FREE = 2_000


class OwnSearch:
    """All that a user's solver sees."""

    def __init__(self, search: Search) -> None:
        self._search, self._free = search, 0
        self.space, self.start = search.problem.space, copy.copy(search.problem.space.start)
        self.starts = [dict(each) for each in self.space.starts]
        self.rng, self.budget = search.rng, search.budget
        self.is_noisy = search.problem.is_noisy
        self.recommended: Decisions | None = None

    @property
    def remaining(self) -> float:
        return 0 if self._free >= _MOST_FREE else self._search.remaining

    def evaluate(self, point: Mapping[str, Any], replications: int = 1) -> Estimate:
        """Its `metrics` are NaN if the evaluation failed. A noisy point's k-th run is on the k-th common stream."""
        return self.evaluate_all([point], replications)[0]

    def evaluate_all(self, points: Sequence[Mapping[str, Any]], replications: int = 1) -> list[Estimate]:
        """Independent evaluations, which workers can share."""
        if self._free >= _MOST_FREE:
            raise OutOfBudgetError
        spent, effort = self._search.spent, checks.whole("replications", replications, at_least=1)
        estimates = self._search.measure_all([self._checked(each) for each in points], effort)
        self._free = 0 if self._search.spent > spent else self._free + 1
        return estimates

    def score(self, estimate: Estimate) -> float:
        """One number to minimise, in which any feasible point beats any other."""
        return self._search.problem.score_of(estimate)

    def recommend(self, point: Mapping[str, Any]) -> None:
        self.recommended = self._checked(point)
        self._search.recommend(self.recommended)

    def _checked(self, point: Any) -> Decisions:
        with under_key("point"):
            return self.space.checked(checks.table("", point))


def _by_function(search: Search, function: Callable[..., Any], **options: Any) -> Outcome:
    own, search.probes, answer = OwnSearch(search), False, None
    with suppress(OutOfBudgetError):
        answer = function(own, **options)
    if len(search.problem.objectives) > 1:
        front = [own._checked(each) for each in answer] if isinstance(answer, list) else []
        return Outcome(front[0], front=front) if front else efficient_measured(search)
    if answer is None and own.recommended is None and search.best is None:
        raise InputError("returned no policy, and evaluated none")
    return Outcome(own.recommended or search.best_seen() if answer is None else own._checked(answer))


def _is_sampler(given: Any) -> bool:
    optuna, given = sys.modules.get("optuna"), given.func if isinstance(given, functools.partial) else given
    return optuna is not None and issubclass(
        given if inspect.isclass(given) else type(given), optuna.samplers.BaseSampler
    )


def _makes_a_sampler(given: Any) -> bool:
    """A sampler's class, or a function of nothing but a seed."""
    return _is_sampler(given) or (callable(given) and set(inspect.signature(given).parameters) <= {"seed"})


def _run(given: Any, search: Search, **options: Any) -> Outcome:
    given = given.load() if isinstance(given, Source) else given
    try:
        with users_blas_threads(), keeping_directory():
            if not _makes_a_sampler(given):
                return _by_function(search, given, **options)
            return by_sampler(search, given if callable(given) else functools.partial(_reseeded, given), **options)
    except (InputError, MemoryError, OutOfBudgetError):
        raise
    except (Exception, SystemExit) as error:
        if interruption := interruption_in(error):
            raise interruption from interruption.__cause__
        raise InputError(f"{_name_of(given)} raised {cause_of(error)}") from error


def _reseeded(sampler: Any, seed: int) -> Any:
    """A copy with the repeat's seed, or all repeats would be one. Optuna's own reseeding cannot be repeated."""
    parts = [copy.deepcopy(sampler)]
    for place, part in enumerate(parts):
        for each in vars(part).values():
            parts += [each] * _is_sampler(each)
            if isinstance(generator := getattr(each, "rng", None), np.random.RandomState):
                generator.seed(seed + place)
    return parts[0]


def _name_of(given: Any) -> str:
    given = given.func if isinstance(given, functools.partial) else given
    return str(getattr(given, "__name__", type(given).__name__))


def as_solver(given: Any, find: Callable[[str], Source] | None = None, name: str | None = None) -> Solver:
    """`find` reads the file of a "file.py:name"; by default from the working directory."""
    if isinstance(given, Solver) or (isinstance(given, str) and not is_reference(given)):
        solver = given if isinstance(given, Solver) else SOLVERS[checks.one_of("", given, SOLVERS)]
        return replace(solver, name=name) if name else solver
    kept = (find(given) if find else Source.find(given, Path())) if isinstance(given, str) else given
    found = kept.load() if isinstance(kept, Source) else kept
    if not (_is_sampler(found) or (callable(found) and not inspect.isclass(found))):
        raise InputError(
            f'must be a solver\'s name, a function, an Optuna sampler or "file.py:name", not {found!r:.80}'
        )
    parameters = inspect.signature(found).parameters.values() if callable(found) else []
    options = [each.name for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    return Solver(
        functools.partial(_run, kept),
        SAMPLES,
        ends_itself=False,
        name=name or (given if isinstance(given, str) else _name_of(given)),
        options=("replications", *options) if _makes_a_sampler(found) else tuple(options[1:]),
        is_own=True,
    )
