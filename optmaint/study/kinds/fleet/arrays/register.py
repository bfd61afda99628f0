"""Rows of one model and one lifetime family, whose one decision is a time."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import FAMILIES
from optmaint.models.batches import Batch
from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.numerics.minimize import TIE
from optmaint.problem import Choice, Decisions, Objective, Problem, Range, Status, Variable
from optmaint.solvers.options import CONTINUOUS, ISOLATED, Columns, OptionTable, matrix_of
from optmaint.solvers.search import no_optimum
from optmaint.study.entries import Baseline, Entry
from optmaint.study.kinds.fleet.groups import Group, Plans
from optmaint.study.kinds.fleet.sites import Sites
from optmaint.study.running.tasks import Runner

# Rows are solved so many at a time, which bounds the memory and keeps the arrays in the processor's cache.
_CHUNK = 2_500
_AS_GOOD_AS_FREE = 1e-15  # a planned replacement's cost, as a share of a failure's: below the rounding of their sum
_LEAST_SAVING = 1e-9  # relative. A smaller difference between two cost rates may be the error of their integrals


class Register(Group):
    """Solves a model's `Batch` for the rows at `places`. `shared` holds the study's keys of the lifetime."""

    def __init__(self, sites: Sites, kind: type[Batch], family: str, shared: dict[str, Any], places: IntArray) -> None:
        self.sites, self.places, self.kinds = sites, places, np.arange(len(places))
        self.decision, self.earlier = kind.decision, kind.earlier
        lifetime, model = {"location": 0.0} | shared, kind.defaults | sites.plan.study.model
        names = checks.keys_of(FAMILIES[family])
        parameters = {key: sites.column(f"lifetime.{key}", lifetime.get(key), places) for key in names}
        self.batch = kind(family, parameters, {key: sites.column(key, model[key], places) for key in kind.defaults})
        self.problem = self._checked()
        self._unbounded: set[int] = set()

    def _advice(self, row: int, decisions: Decisions) -> str:
        model, own = self.problem.model, {key: each.item(row) for key, each in self.batch.keys.items()}
        return checks.unchecked(type(model), vars(model) | own).advice(decisions, self.problem.labels)

    def _checked(self) -> Problem:
        """Every check is a bound on a column, or on two columns' difference or ratio, so only extreme rows can fail."""
        parameters = self.batch.parameters.values()
        columns = [*parameters, *self.batch.keys.values()]
        with np.errstate(all="ignore"):
            for one, other in itertools.combinations(parameters, 2):
                columns += [one - other, one / other] if other.all() else [one - other]
        extremes = sorted({int(pick(column)) for column in columns for pick in (np.argmin, np.argmax)})
        self._practice: Decisions | None = None
        for place in self.places[extremes].tolist():
            problem = self.sites.problem(place)
            with self.sites.reader.at(place):
                self._practice = self.sites.plan.baseline_of(problem) or self._practice
        return problem

    def _refuse_endless(self, rows: IntArray, times: FloatArray, metrics: Columns) -> None:
        """Each row needs a time at which its metrics are finite."""
        if len(endless := np.flatnonzero(~np.isfinite(metrics["cost_rate"]).any(axis=1))):
            policy = self.earlier | {self.decision: times.item(endless[0], 0)}
            with self.sites.reader.at(self.places.item(rows[endless[0]])):
                raise InputError(f"cost_rate is not a finite number at {policy}", "decisions")

    @property
    def _variable(self) -> Variable:
        return self.problem.space.variable(self.decision, self.earlier) or Choice([])

    def _times(self, model: Any, grid: bool) -> tuple[FloatArray, Any]:
        """Each row's candidates, with "never" last if it is one; and the evaluations that it took to find them."""
        count, variable = len(model.cost_failure), self._variable
        if isinstance(variable, Choice):
            return np.tile(np.array(sorted(variable.values), dtype=float), (count, 1)), 0
        low = variable.low if variable.beyond[0] > 1 / checks.LARGEST_NUMBER else 0.0
        high = _longest(variable)
        ends = [np.full((count, 1), end) for end in (low, high) if end]
        dip, spent = model.dip(low, high)
        inner = [dip, model.grid, np.zeros((count, 1))] if grid else [dip]
        low = max(low, min(variable.low, variable.beyond[0])) if grid else low
        return np.hstack([*(np.clip(each, low, high) for each in inner), *ends]), spent

    @with_limits
    def solve_alone(self, runner: Runner) -> Plans:
        count, done, metrics = len(self.places), 0, Columns()
        times, spent = np.empty(count), np.empty(count, dtype=int)
        for part, model in self.batch.models(self.kinds, _CHUNK):
            tried, its_spent = self._times(model, grid=False)
            self._refuse_endless(self.kinds[part], tried, found := model.metrics({self.decision: tried}))
            costs = np.fmin(found["cost_rate"], math.inf) * np.where(np.isinf(tried), 1, 1 + TIE)  # "never" wins a tie
            best = np.arange(len(tried)), costs.argmin(axis=1)
            times[part], spent[part] = tried[best], its_spent + tried.shape[1]
            for name, values in found.items():
                metrics.setdefault(name, np.empty(count))[part] = values[best]
            runner.progress("solving", (done := done + len(tried)) / count)
        # Only where a planned replacement is as good as free can a still shorter time be better.
        keys, variable = self.batch.keys, self._variable
        rows = np.flatnonzero(keys["cost_preventive"] <= _AS_GOOD_AS_FREE * keys["cost_failure"])
        if len(rows) and isinstance(variable, Range) and variable.beyond[0] < variable.low:
            halved = self._at(rows, times[rows, None] / 2)["cost_rate"][:, 0]
            self._unbounded = set(rows[halved < (1 - _LEAST_SAVING) * metrics["cost_rate"][rows]].tolist())
            self.doubt = no_optimum(self.decision) if self._unbounded else None
        if self.problem.space.only_policy is not None:
            return self._plans(times, metrics, "evaluated", "evaluation", spent)
        return self._plans(times, metrics, "optimal", "enumeration", spent)

    def options(self, goals: Sequence[Objective], runner: Runner) -> OptionTable:
        parts, done, names = [], 0, tuple(self.problem.model.metric_names)
        for part, model in self.batch.models(self.kinds, _CHUNK):
            times = self._times(model, grid=True)[0]
            self._refuse_endless(self.kinds[part], times, found := model.metrics({self.decision: times}))
            parts.append(
                (np.repeat(self.kinds[part], times.shape[1]), times.ravel(), matrix_of(found, names, times.shape))
            )
            runner.progress("tabulating", (done := done + len(times)) / len(self.places))
        rows, points, values = map(np.hstack, zip(*parts, strict=True))
        spacing = ISOLATED if isinstance(self._variable, Choice) else CONTINUOUS
        return OptionTable.of(points, values, spacing, rows, names=names)

    def _at(self, rows: IntArray, times: FloatArray) -> Columns:
        metrics = Columns()
        for part, model in self.batch.models(rows, _CHUNK):
            for name, values in model.metrics({self.decision: times[part]}).items():
                metrics.setdefault(name, np.empty(times.shape))[part] = values
        return metrics

    def evaluate(self, options: OptionTable, points: FloatArray) -> FloatArray:
        return matrix_of(self._at(options.row, points), options.names, points.shape)

    def adopt(self, curves: IntArray, points: FloatArray, runner: Runner) -> Plans:
        points = points.copy()
        if isinstance(self._variable, Range) and _longest(self._variable) == math.inf:
            # A time so long that the MILP cannot tell it from "never" is better called so.
            both = self._at(self.kinds, np.column_stack([points, points + math.inf]))
            is_no_worse = np.all([values[:, 1] <= values[:, 0] for values in both.values()], axis=0)
            points[is_no_worse & (both["cost_rate"][:, 1] >= (1 - _LEAST_SAVING) * both["cost_rate"][:, 0])] = math.inf
        metrics = {name: values[:, 0] for name, values in self._at(self.kinds, points[:, None]).items()}
        return self._plans(points, metrics, "feasible", "allocation", np.zeros(len(self.places), dtype=int))

    def _plans(self, times: FloatArray, metrics: Columns, status: Status, method: str, spent: IntArray) -> Plans:
        exact, practice, usual = dict.fromkeys(metrics, 0.0), self._practice, Columns()
        if practice:
            then = self._at(self.kinds, np.full((len(times), 1), float(practice[self.decision])))
            usual = {name: values[:, 0] for name, values in then.items()}
        # A unit that is only ever repaired may cost more without end.
        has_baseline = np.isfinite(usual["cost_rate"]) if usual else np.zeros(len(times), dtype=bool)

        def entry(row: int) -> Entry:
            own = {name: values.item(row) for name, values in metrics.items()}
            decisions = self.earlier | {self.decision: times.item(row)}
            found = Entry(solver="auto", status=status, decisions=decisions, metrics=own, stderr=exact)
            found.findings["method"] = method
            if row in self._unbounded:
                found.status, found.findings["reason"] = "feasible", self.doubt
            if self.batch.is_detailed:
                found.advice, found.evaluations = self._advice(row, decisions), spent.item(row)
                if practice and has_baseline[row]:
                    its = {name: values.item(row) for name, values in usual.items()}
                    found.baseline = Baseline.beside(
                        found, practice, its, exact, self.problem.objective, math.isinf(practice[self.decision])
                    )
            return found

        return Plans(metrics, _zeros(metrics, len(times)), entry, usual if has_baseline.all() else None, times)


def _longest(times: Range) -> float:
    """The range is that of one row, and only the user's own end holds for all."""
    return math.inf if times.never or times.beyond[1] >= checks.LARGEST_NUMBER else times.high


def _zeros(metrics: Columns, count: int) -> Columns:
    return dict.fromkeys(metrics, np.zeros(count))
