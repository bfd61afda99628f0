"""A checked study, and the problems that it poses."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from optmaint import checks, tables
from optmaint.errors import InputError, under_key
from optmaint.problem import Decisions, Model, Problem
from optmaint.problem.solution import flat
from optmaint.solvers.solve import Settings
from optmaint.study.file import spec
from optmaint.study.file.building import build_model, lifetimes_as_keys
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.spec import Keys

MOST_STUDY_MEGABYTES = 5
MOST_CASES = 10_000


@dataclass(frozen=True)
class Plan:
    keys: Keys
    inputs: Inputs

    @classmethod
    def read(cls, path: Path) -> "Plan":
        text = tables.decode(tables.read_bytes(path, MOST_STUDY_MEGABYTES), name=str(path))
        keys = {"name": path.stem} | spec.parse_toml(text)
        moved = {name: str(place) for name, place in checks.table("files", keys.get("files", {})).items()}
        return cls(keys, Inputs(path.parent, moved=moved))

    def with_values(self, values: Keys) -> "Plan":
        return Plan(spec.with_values(self.keys, values), self.inputs) if values else self

    @cached_property
    def study(self) -> spec.Study:
        return spec.checked(self.keys)

    @cached_property
    def model(self) -> Model:
        keys = self.study.model
        with under_key("model"):
            return build_model(keys, self.inputs)

    def pose(self, model: Model, decisions: Keys, constraints: Keys) -> Problem:
        study = self.study
        return Problem(
            model,
            decisions,
            minimize=study.minimize,
            maximize=study.maximize,
            constraints=constraints,
            horizon=study.simulation.horizon,
            labels=study.labels.labels(),
        )

    @cached_property
    def problem(self) -> Problem:
        return self.pose(self.model, self.study.decisions, self.study.constraints)

    @cached_property
    def settings(self) -> Settings:
        study = self.study
        options = study.solver.model_extra or {}
        return Settings(study.solver.name, study.solver.budget, study.seed, study.simulation.precision, options)

    def baseline_of(self, problem: Problem) -> Decisions | None:
        """Current practice: the [baseline] over the decisions that the study fixes, else running to failure."""
        if self.study.baseline is None:
            return problem.model.run_to_failure()
        fixed = {name: value for name, value in problem.requests.items() if not isinstance(value, list | dict | range)}
        try:
            practice = Problem(problem.model, fixed | self.study.baseline)
        except InputError as error:
            raise InputError(error.cause, error.key.replace("decisions", "baseline", 1)) from None
        if practice.only_policy is None:
            # A baseline of 10 `uses` can only mean the policy that counts uses.
            whole = (each.fixed for each in practice.some_branches if not each.free)
            if len(meant := [each for each in whole if each.keys() >= self.study.baseline.keys()]) == 1:
                return meant[0]
            earlier: Decisions = {}
            while (following := practice.next_variable(earlier)) and following[1].count == 1:
                earlier[following[0]] = following[1].first
            raise InputError("needs one value, since a baseline is one policy", f"baseline.{(following or [''])[0]}")
        return practice.only_policy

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
    def cases(self) -> list[tuple[Keys, "Plan"]]:
        """Each combination of the sweep, with the study that it makes. Without a sweep there is one."""
        if not self.axes:
            return [({}, self)]
        base = Plan({key: value for key, value in self.keys.items() if key != "sweep"}, self.inputs)
        cases = [dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values())]
        return [(case, base.with_values(case)) for case in cases]

    @cached_property
    def case_keys(self) -> list[str]:
        """For each case, the place of its value along each axis, whatever order the axes are written in."""
        places = itertools.product(*(range(1, len(values) + 1) for values in self.axes.values()))
        return [
            ".".join(str(place) for _, place in sorted(zip(self.axes, each, strict=True))) or "1" for each in places
        ]

    @property
    def order_key(self) -> str:
        """Tells the orders of the axes apart."""
        return ".".join(str(sorted(self.axes).index(axis) + 1) for axis in self.axes)

    def as_run(self, stored: bool) -> str:
        """The study with its overrides, naming the results folder's copies of its data files."""
        keys = self.inputs.pointing_to_copies(lifetimes_as_keys(self.keys, exactly=stored))
        try:
            return spec.as_toml(keys | ({"files": cited} if (cited := self.inputs.copies_of_cited()) else {}))
        except TypeError as error:
            raise InputError(f"holds a value that a study file cannot: {error}") from None


_SWEEPABLE = (
    "model",
    "decisions",
    "constraints",
    "solver",
    "simulation",
    "seed",
    "minimize",
    "maximize",
    "compare",
    "fleet",
)
