"""A checked study, and the problems that it poses."""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from optmaint import checks, spelling, tables
from optmaint.errors import InputError, under_key
from optmaint.problem import Decisions, Model, Problem
from optmaint.problem.algebra.pyomo_model import is_model
from optmaint.problem.output.labels import figure
from optmaint.problem.space.given import by_decision, listed_starts
from optmaint.serialization import flat
from optmaint.solvers.own import as_solver
from optmaint.solvers.solve import Settings
from optmaint.study.file import spec
from optmaint.study.file.building import build_model, holding_objects, lifetimes_as_keys, model_as_keys
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.objects import as_text, unheld
from optmaint.study.file.spec import Keys

MOST_STUDY_MEGABYTES = 5
MOST_CASES = 10_000
_UNSWEEPABLE = ("name", "baseline", "labels", "sweep", "switches", "forecast", "uncertainty", "files", "depends_on")
_SWEEPABLE = spec.Study.model_fields.keys() - _UNSWEEPABLE


@dataclass(frozen=True)
class Plan:
    keys: Keys
    inputs: Inputs
    overridden: tuple[str, ...] = ()  # the dotted keys that the caller set
    as_written: Keys | None = None  # the keys before that

    @classmethod
    def load(cls, study: str | Path | Mapping[str, Any], values: Mapping[str, Any] | None = None) -> "Plan":
        """A study file, or its keys, with the dotted keys in `values` overridden."""
        if isinstance(study, Mapping):
            keys = {**study, "model": model_as_keys(study["model"])} if is_model(study.get("model")) else study
            plan = cls({"name": "study"} | copy.deepcopy(checks.native(holding_objects(keys))), Inputs(Path()))
        else:
            plan = cls.read(tables.read_bytes(path := Path(study), MOST_STUDY_MEGABYTES), path, Inputs(path.parent))
        solver, values = plan.keys.get("solver", {}), checks.native(holding_objects(values or {}))
        if isinstance(solver, dict) and values.get("solver.name", solver.get("name")) != solver.get("name"):
            # The options belong to the solver that is being replaced.
            kept = {key: value for key, value in solver.items() if key in ("budget", "start")}
            plan = plan.with_values({"solver": kept})
        return cls(plan.with_values(values).keys, plan.inputs, tuple(values), plan.keys)

    @classmethod
    def read(cls, content: bytes, path: Path, inputs: Inputs) -> "Plan":
        keys = {"name": path.stem} | spec.parse_toml(tables.decode(content, name=str(path)))
        inputs.moved |= {name: str(place) for name, place in checks.table("files", keys.get("files", {})).items()}
        return cls(keys, inputs)

    def with_values(self, values: Keys) -> "Plan":
        return Plan(spec.with_values(self.keys, values), self.inputs) if values else self

    @cached_property
    def study(self) -> spec.Study:
        study = spec.checked(self.keys)
        self.inputs.labels = study.labels.labels()
        self.inputs.has_costs = any(key.startswith("cost") and value for key, value in study.model.items())
        for name in study.depends_on:
            if self.inputs.read_code(name) is None:
                raise InputError(f"there is no file {name}", "depends_on")
        return study

    @cached_property
    def model(self) -> Model:
        keys = self.study.model
        with under_key("model"):
            return build_model(keys, self.inputs)

    def pose(self, model: Model, decisions: Keys, constraints: Keys) -> Problem:
        study = self.study
        problem = Problem(
            model,
            unheld(decisions),
            minimize=study.minimize,
            maximize=study.maximize,
            constraints=constraints,
            horizon=study.simulation.horizon,
            labels=study.labels.labels(),
        )
        races = study.compare and study.compare.start is not None
        start = unheld(study.compare.start if study.compare and races else study.solver.start)
        # A fleet's row or a sweep's case may fix a decision that the start also names.
        fixed = [name for name, each in problem.space.requests.items() if isinstance(each, int | float | str)]
        with under_key("compare" if races else "solver"):
            starts = listed_starts(problem.model, start)
            free = [{name: value for name, value in each.items() if name not in fixed} for each in starts]
            return problem.starting_from(free or None)

    @cached_property
    def problem(self) -> Problem:
        return self.pose(self.model, self.study.decisions, self.study.constraints)

    @cached_property
    def settings(self) -> Settings:
        study = self.study
        options = unheld(study.solver.model_extra or {})
        with under_key("solver"), under_key("name"):
            solver = as_solver(unheld(study.solver.name), self.inputs.source)
        return Settings(solver, study.solver.budget, study.seed, study.simulation.precision, options)

    def _baseline_decisions(self, problem: Problem) -> Keys:
        with under_key("decisions"):
            given = by_decision(problem.model, unheld(self.study.baseline or {}))
        return spelling.keys_as_in(given, problem.space.names)

    def baseline_requests(self, problem: Problem) -> Keys:
        """The [baseline], over the decisions that the study fixes."""
        requests = problem.space.requests.items()
        fixed = {name: value for name, value in requests if not isinstance(value, list | dict | range)}
        return fixed | self._baseline_decisions(problem)

    def baseline_of(self, problem: Problem) -> Decisions | None:
        """Current practice: the [baseline] over the decisions that the study fixes, else running to failure."""
        if self.study.baseline is None:
            return problem.run_to_failure
        try:
            given = self._baseline_decisions(problem)
            practice = Problem(problem.model, self.baseline_requests(problem)).space
        except InputError as error:
            raise InputError(error.cause, error.key.replace("decisions", "baseline", 1)) from None
        if practice.only_policy is not None:
            return practice.only_policy
        # A baseline of 10 `uses` can only mean the policy that counts uses.
        whole = (each for each in practice.some_designs if practice.next_variable(each) is None)
        if len(meant := [each for each in whole if each.keys() >= given.keys()]) == 1:
            return meant[0]
        name = next((name for name, variable in practice.remaining({}) if variable.count > 1), "")
        raise InputError("needs one value, since a baseline is one policy", f"baseline.{name}")

    @cached_property
    def axes(self) -> dict[str, list[Any]]:
        axes = flat(self.study.sweep)
        with under_key("sweep"):
            for key, values in axes.items():
                if not isinstance(values, list) or not values:
                    raise InputError(f"must be a list of values, not {values!r}", key)
                if key.partition(".")[0] not in _SWEEPABLE:
                    raise InputError(f"must be a whole key of the study; {checks.suggestion(key, self._leaves)}", key)
            if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
                raise InputError(f"has {count:,} combinations, and the limit is {MOST_CASES:,}")
        return axes

    @property
    def _leaves(self) -> list[str]:
        return [key for key in flat(self.keys) if key.partition(".")[0] in _SWEEPABLE]

    @cached_property
    def cases(self) -> list["Case"]:
        """Each combination of the sweep. Without a sweep there is one."""
        unswept = {key: value for key, value in self.keys.items() if key != "sweep"}
        base = Plan(unswept, self.inputs) if self.axes else self
        cases: list[Case] = []
        for places in itertools.product(*(range(len(values)) for values in self.axes.values())):
            values = {axis: self.axes[axis][place] for axis, place in zip(self.axes, places, strict=True)}
            key = ".".join(str(place + 1) for _, place in sorted(zip(self.axes, places, strict=True))) or "1"
            cases.append(Case(unheld(values), base.with_values(values), key, f"case-{len(cases) + 1}"))
        return cases

    @property
    def order_key(self) -> str:
        """Tells the orders of the axes apart."""
        return ".".join(str(sorted(self.axes).index(axis) + 1) for axis in self.axes)

    def as_run(self, stored: bool) -> str:
        """The study with its overrides, naming the results folder's copies of its data files."""
        keys = self.inputs.pointing_to_copies(as_text(lifetimes_as_keys(self.keys, exactly=stored)))
        try:
            return spec.as_toml(keys | ({"files": cited} if (cited := self.inputs.copies_of_cited()) else {}))
        except TypeError as error:
            raise InputError(f"holds a value that a study file cannot: {error}") from None


class Case(NamedTuple):
    values: Keys
    plan: Plan
    key: str  # for its stored work: the place of its value along each axis, whatever order the axes are written in
    label: str  # for its files

    @property
    def name(self) -> str:
        return ", ".join(f"{key} = {figure(value)}" for key, value in self.values.items())
