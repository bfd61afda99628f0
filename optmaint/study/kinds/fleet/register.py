"""The rows of an `age` fleet that can be solved as arrays."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.lifetimes import FAMILIES
from optmaint.models.age.arrays import ARRAY_FAMILIES, AgeArrays
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.problem import Choice, Objective, Problem, Range, Status, Variable
from optmaint.solvers.algebraic.selection.options import Columns, Options
from optmaint.solvers.search import no_optimum
from optmaint.study.entries import Entry
from optmaint.study.kinds.fleet.groups import Group, Plans
from optmaint.study.kinds.fleet.sites import Sites
from optmaint.study.running.tasks import Runner

# Rows are solved so many at a time, which bounds the memory and keeps the arrays in the processor's cache.
_CHUNK = 2_500
_COSTS = {"cost_failure": None, "cost_preventive": None, "discount_rate": 0.0}
_TABLE_HAZARDS = np.append(0, np.geomspace(1e-6, 12, 28))


def registers(sites: Sites) -> list["Register"]:
    """The groups of rows that suit arrays, checked. The other rows are solved one by one."""
    study, own = sites.plan.study, sites.reader.values
    shared = sites.model_keys.get("lifetime", {})
    usual = study.solver.name == "auto" and study.solver.budget is None and not study.solver.model_extra
    if study.model.get("kind") != "age" or not usual or study.minimize not in (None, "cost_rate") or study.maximize:
        return []
    if not isinstance(shared, dict) or "data" in shared or any(key.startswith("decisions.") for key in own):
        return []

    def texts(key: str, default: Any) -> np.ndarray:
        return (
            np.array([each or default for each in own[key]], dtype=object)
            if key in own
            else np.array(default, dtype=object)
        )

    everyone = np.arange(len(sites))
    families = texts("lifetime.distribution", str(shared.get("distribution")))
    replaced = texts("on_failure", str(study.model.get("on_failure", "replace"))) == "replace"
    discounted = sites.column("discount_rate", study.model.get("discount_rate", 0), everyone) > 0
    found = []
    for family in set(np.atleast_1d(families)) & set(ARRAY_FAMILIES):
        suits = np.broadcast_to((families == family) & replaced, len(sites)).copy()
        for key in own.keys() - {
            "lifetime.distribution",
            *(f"lifetime.{each}" for each in checks.keys_of(FAMILIES[family])),
        }:
            if key.startswith("lifetime."):  # a cell that the family cannot use, or a file to fit
                suits &= (
                    np.isnan(own[key])
                    if isinstance(own[key], np.ndarray)
                    else np.array([not each for each in own[key]])
                )
        inherited = shared if shared.get("distribution") in (family, None) else {}
        if family == "loglogistic":  # an infinite mean has no closed form
            suits &= sites.column("lifetime.shape", inherited.get("shape"), everyone) > 1
        for places in (np.flatnonzero(suits & discounted), np.flatnonzero(suits & ~discounted)):
            found += [Register(sites, family, inherited, places)] if len(places) else []
    return sorted(found, key=lambda register: register.places[0])


class Register(Group):
    def __init__(self, sites: Sites, family: str, shared: dict[str, Any], places: IntArray) -> None:
        self.sites, self.family, self.places, self.kinds = sites, family, places, np.arange(len(places))
        defaults = {"location": 0.0} | shared
        keys = checks.keys_of(FAMILIES[family])
        self.parameters = {key: sites.column(f"lifetime.{key}", defaults.get(key), places) for key in keys}
        self.costs = {
            key: sites.column(key, sites.plan.study.model.get(key, default), places) for key, default in _COSTS.items()
        }
        self.problem = self._checked()
        self._unbounded: set[int] = set()

    def _checked(self) -> Problem:
        """Every check is a bound on a column, or on two columns' difference or ratio, so only extreme rows can fail."""
        with np.errstate(all="ignore"):
            pairs = list(itertools.combinations(self.parameters.values(), 2))
            columns = [
                *self.parameters.values(),
                *self.costs.values(),
                *(a - b for a, b in pairs),
                *(a / b for a, b in pairs if b.all()),
            ]
        extremes = sorted({int(pick(column)) for column in columns for pick in (np.argmin, np.argmax)})
        return [self.sites.problem(int(self.places[row])) for row in extremes][-1]

    def models(self, rows: IntArray | None = None, chunk: int = _CHUNK) -> Iterator[tuple[slice, AgeArrays]]:
        rows = self.kinds if rows is None else rows
        for start in range(0, len(rows), chunk):
            part = slice(start, start + chunk)
            parameters, costs = (
                {key: each[rows[part]] for key, each in table.items()} for table in (self.parameters, self.costs)
            )
            yield part, AgeArrays.of(self.family, parameters, costs)

    def _ages(self, model: AgeArrays, grid: bool) -> FloatArray:
        """Each row's candidates, with "never" last if it is one."""
        count = len(np.asarray(model.cost_failure))
        variable: Variable = self.problem.space.variable("age", {}) or Choice([])
        if isinstance(variable, Choice):
            return np.tile(np.array(sorted(variable.values), dtype=float), (count, 1))
        low = variable.low if variable.beyond[0] > 1 / checks.LARGEST_NUMBER else 0.0
        high = math.inf if variable.never else variable.high
        ends = [np.full((count, 1), end) for end in (low, high) if end]
        inner = [model.dip()]
        if grid:
            inner += [model.lifetime.age_at(_TABLE_HAZARDS), np.zeros((count, 1))]
            low = max(low, min(variable.low, variable.beyond[0]))
        return np.hstack([*(np.clip(each, low, high) for each in inner), *ends])

    def solve_alone(self, runner: Runner) -> Plans:
        parts = [model.best_of(self._ages(model, grid=False)) for _, model in self.models()]
        ages, metrics = np.concatenate([ages for ages, _ in parts]), _stacked([metrics for _, metrics in parts])
        # Only where a planned replacement is as good as free can a still shorter age be better.
        rows = np.flatnonzero(self.costs["cost_preventive"] <= 1e-15 * self.costs["cost_failure"])
        variable = self.problem.space.variable("age", {})
        if len(rows) and isinstance(variable, Range) and variable.beyond[0] < variable.low:
            halved = self._at(rows, ages[rows, None] / 2)["cost_rate"][:, 0]
            self._unbounded = set(rows[halved < (1 - 1e-9) * metrics["cost_rate"][rows]].tolist())
            self.doubt = no_optimum("age") if self._unbounded else None
        return self._plans(ages, metrics, "optimal" if self.problem.space.only_policy is None else "evaluated")

    def options(self, goals: Sequence[Objective], runner: Runner) -> Options:
        ages = np.vstack([self._ages(model, grid=True) for _, model in self.models()])
        metrics = {name: values.ravel() for name, values in self._at(None, ages).items()}
        curved = np.full(ages.size, not isinstance(self.problem.space.variable("age", {}), Choice))
        kind, exact = np.repeat(self.kinds, ages.shape[1]), _zeros(metrics, ages.size)
        return Options(kind, np.zeros_like(kind), ages.ravel(), curved, np.zeros_like(curved), metrics, exact)

    def _at(self, rows: IntArray | None, ages: FloatArray) -> Columns:
        return _stacked([model.metrics({"age": ages[part]}) for part, model in self.models(rows)])

    def evaluate(self, options: Options, points: FloatArray) -> Columns:
        return self._at(options.kind, points)

    def adopt(self, options: Options, runner: Runner) -> Plans:
        return self._plans(options.point, options.metrics, "feasible")

    def _plans(self, ages: FloatArray, metrics: Columns, status: Status) -> Plans:
        exact = dict.fromkeys(metrics, 0.0)

        def entry(row: int) -> Entry:
            own = {name: values.item(row) for name, values in metrics.items()}
            found = Entry(solver="auto", status=status, decisions={"age": ages.item(row)}, metrics=own, stderr=exact)
            return (
                replace(found, status="feasible", findings={"reason": self.doubt}) if row in self._unbounded else found
            )

        practice = self.sites.plan.baseline_of(self.problem) or {}
        usual = {
            name: values[:, 0] for name, values in self._at(None, np.full((len(ages), 1), practice["age"])).items()
        }
        return Plans(metrics, _zeros(metrics, len(ages)), entry, usual, ages)


def _zeros(metrics: Columns, count: int) -> Columns:
    return dict.fromkeys(metrics, np.zeros(count))


def _stacked(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
