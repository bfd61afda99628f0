"""What a search has seen: its trials, its incumbent, and what it would have recommended along the way."""

from collections.abc import Iterator
from typing import Any

from optmaint.numerics.minimize import INFEASIBLE
from optmaint.problem import Decisions, Estimate, Problem
from optmaint.problem.goals import visible
from optmaint.problem.output.columns import columns_of
from optmaint.solvers.search.budget import BUDGET_ROUNDING, OutOfBudgetError
from optmaint.solvers.search.failures import Failures
from optmaint.solvers.search.outcome import Candidate
from optmaint.solvers.search.policy_keys import PolicyKeys

MOST_TRIALS_KEPT = 20_000  # and after them, only those that improve on the incumbent
_MOST_TRIAL_CELLS = 600_000  # wide rows are fewer, since a study holds several copies of each


class Record:
    """The part of a `Search` that remembers. Solvers fill in `method`, `doubt`, `designs`, `fallbacks` and `files`."""

    budget: float
    spent: float

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.method = ""  # the name of the method that runs, for the finding `method`
        self.doubt: str | None = None  # why some part of the space may hold a better policy
        self.best: Candidate | None = None  # the incumbent
        self.trials: list[dict[str, Any]] = []  # the rows of trials.csv
        self.history: list[tuple[float, Decisions]] = []  # what would have been recommended, and from when
        self.designs: list[Candidate] = []  # the best policy of each design, where the solver has one
        self.fallbacks: list[Decisions] = []  # to try in turn, if a noisy answer breaks a limit after all
        self.runs: list[tuple[Decisions, Estimate, float]] = []  # every simulation, with its effort
        self.files: dict[str, str] = {}  # for the results folder
        self.failures = Failures()
        self.has_worked = not problem.is_own  # whether the model is known to give a result somewhere
        self._keys = PolicyKeys()
        self._latest: dict[bytes, Estimate | bytes] = {}  # by the policy's key; see `_remember`
        self._recommends_best = True

    def knows(self, decisions: Decisions) -> bool:
        """Whether this exact policy was evaluated before, so that asking again costs nothing."""
        return self._keys.key_of(decisions) in self._latest and self.problem.is_exact(decisions)

    def latest(self, decisions: Decisions) -> Estimate | None:
        """The last measurement of a policy, if there was one."""
        return self._recalled(key) if (key := self._keys.key_of(decisions)) in self._latest else None

    def measured(self) -> Iterator[tuple[Decisions, Estimate]]:
        """Every policy that was measured singly, with its last measurement. They are unpacked one at a time."""
        return ((self._keys.policy_of(key), self._recalled(key)) for key in list(self._latest))

    def note(self, decisions: Decisions, estimate: Estimate) -> None:
        """Remember a policy that was evaluated along a line, so that it is not paid for again."""
        self._remember(self._keys.key_of(decisions), estimate)

    def _remember(self, key: bytes, estimate: Estimate) -> None:
        """An exact result is only its metrics, which are packed as a policy is. That takes a tenth of the memory."""
        is_plain = not (estimate.failures or estimate.residuals)
        is_exact = is_plain and estimate.stderr == dict.fromkeys(estimate.metrics, 0.0)
        self._latest[key] = self._keys.key_of(estimate.metrics) if is_exact else estimate

    def _recalled(self, key: bytes) -> Estimate:
        kept = self._latest[key]
        return Estimate.exact(self._keys.policy_of(kept)) if isinstance(kept, bytes) else kept

    def best_seen(self) -> Decisions:
        """The incumbent's policy. Without one, the budget was too small for any evaluation."""
        if self.best is None:
            raise OutOfBudgetError
        return self.best.decisions

    def recommend(self, decisions: Decisions) -> None:
        """Note the solver's current answer. Until it first does, that is the incumbent."""
        self._recommends_best = False
        self.history.append((self.spent, decisions))

    def answer_at(self, share: float) -> Decisions | None:
        """What the solver would have recommended after spending a share of its budget."""
        by_then = share * self.budget + BUDGET_ROUNDING
        return next((answer for spent, answer in reversed(self.history) if spent <= by_then), None)

    def safely_feasible(self) -> list[Decisions]:
        """The policies seen to meet every limit by two standard errors, best first."""
        safe = [each for each in self.designs if self.problem.is_exact(each.decisions) and each.score < INFEASIBLE]
        for decisions, estimate, _ in self.runs:
            if self.problem.meets_limits(estimate, -2):
                safe.append(Candidate(self.problem.score_of(estimate), decisions))
        return self.fallbacks or [each.decisions for each in sorted(safe, key=lambda each: each.score)]

    def _record(self, decisions: Decisions, estimate: Estimate, score: float) -> None:
        if estimate.failures:
            self.failures.add(decisions, estimate.failures)
        self.has_worked = self.has_worked or not estimate.has_failed
        if improves := (candidate := Candidate(score, decisions)).improves_on(self.best):
            self.best = candidate
            if self._recommends_best:
                self.history.append((self.spent, decisions))
        has_room = len(self.trials) < MOST_TRIALS_KEPT and len(self.trials) * len(decisions) < _MOST_TRIAL_CELLS
        if improves or has_room:
            metrics = visible(estimate.metrics) if self.problem.limits else estimate.metrics
            row = {"evaluations": self.spent, **columns_of(decisions, metrics, ("evaluations", "stderr"))}
            row["stderr"] = estimate.stderr.get(self.problem.objective.metric, 0.0)
            if estimate.failures:
                row["failure_cause" if "failure" in row else "failure"] = estimate.failures[0]
            self.trials.append(row)
