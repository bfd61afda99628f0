"""The system model: its keys, and its metrics from its blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.lifetimes import Lifetime
from optmaint.models.abilities import MultiUnit
from optmaint.models.schema import KeyFormat
from optmaint.models.system import advice, bounds, keys, names, planned_work, sheet, unused
from optmaint.models.system.block import Block
from optmaint.models.system.bounds import Recipe
from optmaint.models.system.breakdown import Breakdown, breakdown
from optmaint.models.system.crews import Shared
from optmaint.models.system.decisions import COUNTED, BlockPart
from optmaint.models.system.part import SUMS, Setting
from optmaint.models.system.structure.layout import CapacityLayout, Demand, Layout, Risks, checked_junctions
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Choice, Decision, Decisions, Estimate, Labels, Metrics, Objective, Run
from optmaint.problem.abilities import Explained, Preventive, Simulated
from optmaint.problem.modular import Features, Modular, SeriesForm, run_of
from optmaint.problem.unused import Conditional, Question, Unused
from optmaint.simulation.jackknife import value_and_error

_FREQUENCIES = ("outage_frequency", "failure_frequency", "replacement_frequency")
_LONG_RUN = ("cost_rate", "maintenance_cost_rate", "availability", "unavailability")
_COMPLEMENTS = {"availability": "unavailability", "production": "shortfall", "reliability": "unreliability"}


@dataclass(frozen=True)
class System(Modular, Simulated, Preventive, Explained, Conditional, MultiUnit):
    """Choose a plant's redundancy, spares and maintenance together.

    Each block has the decisions `choice`, `units`, `standby`, `crews`, `spares`, `age` and `test_interval`. They go by
    its name, as in "pumps.units", and "*.units" applies to every block without an entry of its own.

    The metrics are `cost_rate`, `maintenance_cost_rate`, `availability`, `unavailability`, `outage_frequency`,
    `failure_frequency`, `replacement_frequency` and the blocks' resources, as far as the blocks' data determine them.

    Parameters
    ----------
    blocks : dict of str to Block
        The blocks by name. Or a DataFrame or a list of rows, with `block`, `choice` and the arguments of `Block` as
        columns.
    structure : str, optional
        `series(...)`, `parallel(...)` and `at_least(k, ...)` of the blocks' names, nested, such as
        "series(strainer, parallel(a, b))". By default all blocks are in series.
    links : sequence of pairs of str, optional
        A general network in place of `structure`: directed links between blocks and junctions, from "start" to "end".
    junctions : sequence of str, default ()
        The nodes of `links` that never fail.
    cost_downtime : float, default 0
        The cost per unit of time that the system is down. With a `demand`, it is charged on the `shortfall`.
    cost_outage : float, default 0
        The cost of each outage.
    demand : float or list of dict, optional
        The required output, in the unit of the blocks' `capacity`; or a list of `{"level": ..., "share": ...}` with
        the share of time at each level. It adds the metrics `production` and `shortfall`.
    mission_time : float, optional
        The length of a mission without repair. It adds the metrics `reliability` and `unreliability`.
    crews : int, optional
        The number of repair crews that all blocks share, which can also be a decision. By default none are shared.
    cost_crew : float, default 0
        The cost per crew and unit of time, for shared crews and for any number of `crews` given to a block.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.Block(om.Weibull(2.5, 9000), 48, 8, cost_failure=12000, cost_preventive=3000, cost_ownership=0.9)
    >>> plant = om.System({"pumps": pump}, cost_downtime=2000)
    >>> om.solve(plant, {"pumps.units": [1, 2, 3]}).advice
    'pumps: Fit two units, both running. Replace each at age 4,974.'
    """

    blocks: Mapping[str, Block] = field(metadata=sheet.BLOCKS)
    structure: str | None = field(default=None, metadata=KeyFormat(cell="text"))
    links: Sequence[Sequence[str]] | None = None
    junctions: Sequence[str] = ()
    cost_downtime: float = 0.0
    cost_outage: float = 0.0
    demand: Any = None
    mission_time: float | None = None
    crews: int | None = None
    cost_crew: float = 0.0

    shared = ("crews",)
    complements = _COMPLEMENTS
    shares = (*_COMPLEMENTS, *_COMPLEMENTS.values())
    unbounded_metric = "cost_rate"
    most_effort = 50_000

    def __post_init__(self) -> None:
        checks.native_fields(self, "links", "junctions", "demand", "crews", "mission_time")
        checks.not_negative(self, "cost_downtime", "cost_outage", "cost_crew")
        if self.mission_time is not None:
            checks.positive(self, "mission_time")
        if self.crews is not None:
            object.__setattr__(self, "crews", checks.whole("crews", self.crews, at_least=1))
        with under_key("blocks"):
            object.__setattr__(self, "blocks", keys.checked_blocks(self.blocks))
            kinds = keys.kinds_of(self.blocks)
        with under_key("demand"):
            demand = None if self.demand is None else Demand.of(self.demand)
        metrics = {*_LONG_RUN, *_FREQUENCIES, *_COMPLEMENTS, *_COMPLEMENTS.values()}
        setting = keys.setting_of(kinds, demand, self.mission_time, self.cost_crew, metrics)
        names.refuse_two_forms(self.blocks, "blocks")
        names.refuse_two_forms(setting.resources, "resources")
        mixes = {name: list(block.choices) for name, block in self.blocks.items() if block.mixing}
        parts, count_keys = [], names.count_keys(mixes, self.blocks)
        for name, block in self.blocks.items():
            with under_key("blocks"), under_key(name):
                names.refuse_two_forms(block.choices, "choices")
                parts.append(BlockPart(name, block, kinds[name], setting, count_keys.get(name, {})))
        self.parts: Sequence[BlockPart]
        self.layout: Layout
        self._setting: Setting
        vars(self).update(parts=parts, layout=self._layout(parts, demand), _setting=setting)
        self._check_prices()
        if self.crews is not None:
            keys.check_shared_crews(parts)

    def _layout(self, parts: Sequence[BlockPart], demand: Demand | None) -> Layout:
        junctions = checked_junctions(self.junctions, self.links is not None)
        if demand is None:
            return Layout(list(self.blocks), self.structure, self.links, junctions)
        if self.links is not None:
            raise InputError("cannot go with links, since capacities add only in series and parallel", "demand")
        return CapacityLayout(list(self.blocks), self.structure, demand, [part.levels for part in parts])

    def _check_prices(self) -> None:
        for key, metric in (("cost_downtime", "availability"), ("cost_outage", "outage_frequency")):
            if getattr(self, key) and metric not in self.metric_names:
                raise InputError(f"cannot be charged, since {keys.why_not(metric, self.parts)}", key)

    @cached_property
    def metric_names(self) -> Sequence[str]:
        setting, counts = self._setting, not keys.why_not("outage_frequency", self.parts)
        return (
            *_LONG_RUN * setting.has_long_run,
            *("production", "shortfall") * (setting.has_long_run and setting.peak is not None),
            *("reliability", "unreliability") * setting.has_mission,
            *_FREQUENCIES * counts,
            *setting.resources,
        )

    @property
    def default_objective(self) -> tuple[str, int]:
        return ("cost_rate", 1) if self._setting.has_long_run else ("reliability", -1)

    @property
    def usual_cost(self) -> str | None:  # type: ignore[override]
        return "cost_rate" if self._setting.has_long_run else None

    @cached_property
    def _owners(self) -> dict[str, BlockPart]:
        return {name: part for part in self.parts for name in part.decision_names}

    @cached_property
    def _names(self) -> set[str]:
        return set(self.decision_names)

    def decision(self, name: str, earlier: Decisions) -> Decision:
        if name != "crews":
            return self._owners[name].decision(name, earlier)
        return COUNTED if self.crews is None else replace(COUNTED, optional=False, unasked=Choice([self.crews]))

    def by_decision(self, given: Mapping[str, Any]) -> dict[str, Any]:
        found = keys.by_decision(given, self.parts, self._owners)
        if self.crews is not None and isinstance(found.get("crews"), list | Mapping):
            raise InputError("is searched, so it cannot be a key of the model too", "crews")
        choices = {part.keys["choice"]: part for part in self.parts}
        return {name: choices[name].as_choice(each) if name in choices else each for name, each in found.items()}

    def run_to_failure(self) -> None:
        """That is no one policy, since the units are still to be chosen."""

    @cached_property
    def _recipes(self) -> dict[str, Recipe]:
        recipes = {name: Recipe(row, {}) for row, name in enumerate((*SUMS, *self._setting.resources))}
        prices = {"shortfall": self.cost_downtime, "outages": self.cost_outage}
        recipes["cost_rate"] = Recipe(0, {risk: price for risk, price in prices.items() if price})
        recipes |= {name: Recipe(None, {name: 1.0}) for name in _COMPLEMENTS.values()}
        return recipes | {"outage_frequency": Recipe(None, {"outages": 1.0})}

    def _with_crews(self, decisions: Decisions) -> Decisions:
        return decisions if self.crews is None else {"crews": self.crews} | decisions

    def is_exact(self, decisions: Decisions) -> bool:
        """A time that is left out is one that is still to be searched."""
        open_times = {part.keys[role]: 1e50 for part in self.parts for role in ("age", "test_interval")}
        decisions = self._with_crews(open_times | decisions)
        if (shared := Shared.among(self.parts, decisions)) and not shared.is_exact:
            return False
        return all(part.is_exact(part.design(decisions)) for part in self.parts)

    def metrics(self, decisions: Decisions) -> Metrics:
        if not decisions.keys() <= self._names:
            decisions = self.by_decision(decisions)
        if self.crews is None and "crews" not in decisions:
            return self.combined([part.remembered(decisions) for part in self.parts])
        if not (name := next((name for name, each in decisions.items() if np.ndim(each)), None)):
            return self.evaluated(decisions, None)[0]
        rows = [self.metrics(decisions | {name: each}) for each in decisions[name].tolist()]
        return {metric: np.array([row[metric] for row in rows]) for metric in self.metric_names}

    def simulate(self, decisions: Decisions, run: Run) -> Estimate:
        """Only the blocks that have no formula are simulated, and then combined exactly with the others."""
        pairs = {name: value_and_error(each) for name, each in self.evaluated(decisions, run)[0].items()}
        errors = {name: pairs[_COMPLEMENTS.get(name, name)][1] for name in pairs}
        return Estimate({name: value for name, (value, _) in pairs.items()}, errors)

    def evaluated(self, decisions: Decisions, run: Run | None, spared: int = -1) -> tuple[Metrics, list[Features]]:
        """The metrics and each block's features. See `Shared.follow` for what is `spared`."""
        decisions = self._with_crews(decisions if decisions.keys() <= self._names else self.by_decision(decisions))
        risks = None
        shared, runs = Shared.among(self.parts, decisions), [run_of(run, place) for place in range(len(self.parts))]
        if shared and not (run or shared.is_exact):
            raise InputError("the shared crews have no formula under these decisions; optmaint.solve simulates them")
        features: list[Features] = [
            () if shared and place in shared.designs else part.features(decisions, runs[place])
            for place, part in enumerate(self.parts)
        ]
        if shared:
            risks, own = shared.follow(self.parts, self.layout, features, run_of(run, len(runs)), spared)
            for place, design in shared.designs.items():
                features[place] = self.parts[place].features_of(design, own[place], runs[place])
        return self.with_cost_of_crews(self.combined(features, risks=risks), decisions), features

    def with_cost_of_crews(self, metrics: Metrics, decisions: Decisions) -> Metrics:
        """The shared crews are no block's, so `combined` leaves them out."""
        if "crews" not in decisions or "cost_rate" not in metrics:
            return metrics
        return {**metrics, "cost_rate": metrics["cost_rate"] + self.cost_crew * decisions["crews"]}

    def combined(self, features: Sequence[Features], *, symbolic: bool = False, risks: Risks | None = None) -> Metrics:
        setting, layout, rows = self._setting, self.layout, self._rows
        found = dict(zip(self._sums, map(sum, zip(*features, strict=False)), strict=False))
        if setting.has_long_run:
            down, short, outages = risks or layout.risks(
                [each[its] for each, its in zip(features, rows[0], strict=True)],
                [each[its] for each, its in zip(features, rows[1], strict=True)],
                symbolic=symbolic,
            )
            found["cost_rate"] = found["cost_rate"] + self.cost_downtime * short + self.cost_outage * outages
            found["availability"], found["unavailability"], found["outage_frequency"] = 1 - down, down, outages
            found["production"], found["shortfall"] = 1 - short, short
        if setting.has_mission:
            lost = [each[its] for each, its in zip(features, rows[2], strict=True)]
            failed = layout.risks(lost, [np.zeros(len(each)) for each in lost], symbolic=symbolic).unavailability
            found["reliability"], found["unreliability"] = 1 - failed, failed
        return {name: found[name] for name in self.metric_names}

    @cached_property
    def _sums(self) -> Sequence[str]:
        return (*SUMS, *self._setting.resources)

    @cached_property
    def _rows(self) -> list[tuple[slice, ...]]:
        return list(zip(*(part.rows for part in self.parts), strict=True))

    def series_form(self, metric: str) -> SeriesForm | None:
        if not (recipe := self._recipes[metric]).prices:
            return SeriesForm(recipe.row, ())
        return bounds.series_form(recipe, self.parts, self.layout) if self.layout.is_series else None

    def depends_on_times(self, metric: str) -> bool:
        return metric not in (*self._setting.resources, "reliability", "unreliability")

    def is_monotone(self, metric: str) -> bool:
        """A system that is down more has fewer outages to begin."""
        return "outages" not in self._recipes[metric].prices

    def planes(
        self, goals: Sequence[Objective], least: Sequence[FloatArray], most: Sequence[FloatArray]
    ) -> tuple[FloatArray, list[FloatArray]]:
        recipes = [(self._recipes[goal.metric], goal.sign) for goal in goals]
        return bounds.planes(recipes, self.parts, self.layout, least, most)

    def unused_keys(self, question: Question) -> Unused:
        given = [key for key in checks.keys_of(System) if getattr(self, key)]
        found = unused.in_the_system(given, self.parts, question) | unused.in_blocks(self.parts, question)
        return found | planned_work.missing_costs(self.parts, question)

    def lifetimes_by_decision(self, decisions: Decisions) -> dict[str, Lifetime | None]:
        return {part.keys["age"]: part.kind(decisions).lifetime for part in self.parts}

    def findings(self, decisions: Decisions) -> dict[str, Any]:
        warnings = list(advice.cautions(self.parts, self.layout, decisions))
        return {"warning": "; and ".join(warnings)} if warnings else {}

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        return advice.in_words(self.parts, decisions, labels)

    def breakdown(self, decisions: Decisions, run: Run) -> Breakdown:
        return breakdown(self, self._with_crews(decisions), run)
