"""Carrying a fitted lifetime's uncertainty through to the decision."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.models.abilities import MultiUnit
from optmaint.numerics.minimize import INFEASIBLE
from optmaint.numerics.tolerances import ROUNDING
from optmaint.problem import Decision, Decisions, Metrics, Model, Problem
from optmaint.problem.model import built_in
from optmaint.problem.output.labels import TIMES, figure
from optmaint.progress import Progress
from optmaint.records.fit import Fit
from optmaint.records.fitting.likelihood import CONFIDENCE
from optmaint.serialization import plain
from optmaint.solvers.search.outcome import with_warning
from optmaint.solvers.solve import Settings
from optmaint.study.entries import Entry
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.single.variants import Variant
from optmaint.study.running.tasks import Runner, Task

_DRAWS, _DRAWS_IF_SLOW = 200, 40
_STREAM = 5
# An optimum this many times the oldest age in the records rests on the family's form alone.
_FAR = 1.5


@dataclass
class BestOnAverage:
    decisions: Decisions
    value: float
    recommended_value: float


@dataclass(kw_only=True)
class Uncertainty:
    """The finding `uncertainty`."""

    draws: int
    confidence: float = CONFIDENCE
    decisions: Decisions  # for a number, the interval of its optimum; for a word, each value's share
    optimal_value: list[float] | None
    recommended_value: list[float]
    best_on_average: BestOnAverage | None
    probability_beats_running_to_failure: float | None = None
    probability_beats_baseline: float | None = None
    draws_with_no_feasible_policy: int | None = None
    draws_in_which_advice_breaks_a_limit: int | None = None
    warning: str | None = None


@built_in
class _Averaged(Model):
    """The mean of models that differ in their lifetimes, with the decisions of one of them."""

    def __init__(self, central: Model, models: Sequence[Model]) -> None:
        self._central, self._models = central, models

    @property
    def decision_names(self) -> Sequence[str]:
        return self._central.decision_names

    @property
    def metric_names(self) -> Sequence[str]:
        return self._central.metric_names

    def decision(self, name: str, earlier: Decisions) -> Decision:
        return self._central.decision(name, earlier)

    def metrics(self, decisions: Decisions) -> Metrics:
        each = [model.metrics(decisions) for model in self._models]
        return {name: sum(metrics[name] for metrics in each) / len(each) for name in self.metric_names}


def _interval(values: Sequence[float]) -> list[float]:
    """Order statistics, so that "never" can be an end."""
    numbers = np.nan_to_num(values, nan=math.inf, posinf=math.inf)
    return np.quantile(numbers, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], method="inverted_cdf").tolist()


def _is_slow(problem: Problem) -> bool:
    is_large = problem.is_structured or problem.is_modular or len(problem.space.some_designs) > 300
    return problem.is_noisy or problem.is_black_box or is_large


def _follow(
    drawn: list[Variant], central: Problem, chosen: Decisions, practice: Decisions | None, *, progress: Progress
) -> Uncertainty:
    objective, optima = central.objective, []
    problems, settings = [each.problem for each in drawn], drawn[0].settings
    for variant in drawn:
        optima.append(variant.best())
        progress("following the uncertainty", len(optima) / len(drawn))

    def measure(problem: Problem, policy: Decisions) -> tuple[float, bool]:
        estimate = problem.evaluate(policy, settings.fresh_run(_STREAM))
        return estimate.metrics[objective.metric], problem.meets_limits(estimate)

    def values(policy: Decisions) -> np.ndarray:
        return np.array([measure(problem, policy)[0] for problem in problems])

    on_average = _best_on_average(central, problems, settings, [chosen, *optima])
    own, holds = map(np.array, zip(*(measure(problem, chosen) for problem in problems), strict=True))
    best, solvable = map(np.array, zip(*map(measure, problems, optima), strict=True))

    def chance_of_beating(rival: Decisions | None) -> float | None:
        return float((objective.sign * (values(rival) - own) > ROUNDING * np.abs(own)).mean()) if rival else None

    # The nearest miss of a draw with no feasible policy is no optimum.
    found = Uncertainty(
        draws=len(problems),
        decisions=_spreads(list(itertools.compress(optima, solvable)), chosen),
        optimal_value=_interval(best[solvable].tolist()) if solvable.any() else None,
        recommended_value=_interval(own.tolist()),
        best_on_average=BestOnAverage(on_average, values(on_average).mean(), own.mean()) if on_average else None,
        probability_beats_running_to_failure=chance_of_beating(central.run_to_failure),
        probability_beats_baseline=chance_of_beating(practice),
    )
    if central.limits:
        none = found.draws_with_no_feasible_policy = int((~solvable & ~holds).sum())
        if breaks := int((~holds).sum()):
            found.warning = f"given the doubt in the fit, this policy breaks a limit in {breaks} of {len(own)} draws"
            if none:
                found.warning += f"; in {none} no policy meets the limits, and the optimum's intervals leave those out"
        found.draws_in_which_advice_breaks_a_limit = breaks
    return found


def _best_on_average(
    central: Problem, problems: list[Problem], settings: Settings, candidates: list[Decisions]
) -> Decisions | None:
    """The policy with the best mean over the draws, among those whose means meet the limits."""
    if not _is_slow(central):
        averaged = Problem(_Averaged(central.model, [each.model for each in problems]), central.space.requests)
        candidates = [Variant(averaged.with_goals([central.objective], central.limits), settings).best()]

    def score(policy: Decisions) -> float:
        each = [problem.evaluate(policy, settings.fresh_run(_STREAM)).metrics for problem in problems]
        return float(central.score({name: sum(row[name] for row in each) / len(each) for name in each[0]}))

    least, best = min(
        ((score(each), each) for each in {repr(each): each for each in candidates}.values()), key=lambda pair: pair[0]
    )
    return best if least < INFEASIBLE else None


def _spreads(optima: Sequence[Decisions], chosen: Decisions) -> dict[str, Any]:
    spreads: dict[str, Any] = {}
    for name, value in chosen.items():
        found = [policy[name] for policy in optima if name in policy]
        if found and isinstance(value, int | float):
            spreads[name] = _interval(found)
        elif found and isinstance(value, str):
            spreads[name] = {each: count / len(optima) for each, count in Counter(found).most_common()}
    return spreads


def _settings_of_a_draw(plan: Plan) -> Settings:
    """Whatever the study's solver, the draws are solved by `auto`. A noisy system gets a tenth of the usual budget."""
    central = plan.problem
    budget = plan.settings.budget if central.is_noisy else None
    if central.is_noisy and central.is_modular and not budget:
        budget = plan.settings.start(central)[0].budget / 10
    return replace(plan.settings, solver="auto", options={}, threads=None, budget=budget)


def _drawn_variants(plan: Plan, count: int) -> list[Variant]:
    """The study under each draw of its lifetimes, or none if it has no uncertain fit."""
    fits, settings, variants = plan.inputs.fits, _settings_of_a_draw(plan), []
    draws: dict[str, list[Any]] = {}
    for place in range(count):

        def draw(request: str, place: int = place) -> Any:
            if request not in draws:
                draws[request] = fits[request].draws(count, plan.study.seed + len(draws))
            return draws[request][place]

        try:
            variants.append(Variant.of(plan, settings, draw=draw))
        except InputError:  # a draw so extreme that the model refuses it; `draws` in the result counts the others
            continue
        if not any(fits[request].is_uncertain for request in draws):
            return []
    return variants


def _fitted_ages(model: Model, chosen: Decisions, fits: Sequence[Fit]) -> list[tuple[str, float]]:
    """The replacement ages of the units whose lives are fitted, each with the oldest age in its records."""
    lifetimes = model.lifetimes_by_decision(chosen) if isinstance(model, MultiUnit) else {}
    return [(name, fit.report.oldest or 0) for name, its in lifetimes.items() for fit in fits if fit.lifetime is its]


def uncertain_fits(plan: Plan) -> list[Fit]:
    """The study's fitted lifetimes whose parameters have a likelihood to draw from."""
    return [fit for fit in plan.inputs.fits.values() if fit.is_uncertain]


def add_uncertainty(sweep: Plan, entries: Sequence[Entry], runner: Runner) -> None:
    """Add to each solution's findings what the uncertainty of its fitted lifetimes does to it."""
    if not (fits := uncertain_fits(sweep)):
        return
    oldest = max(fit.report.oldest or 0 for fit in fits)
    for (_, plan, key, _), entry in zip(sweep.cases, entries, strict=True):
        chosen, central, asked = entry.decisions, plan.problem, plan.study.uncertainty.draws
        findings = entry.findings = dict(entry.findings)
        times = [*((name, oldest) for name in TIMES), *_fitted_ages(central.model, chosen, fits)]
        if far := next(((name, age) for name, age in times if _FAR * age < chosen.get(name, 0) < math.inf), None):
            warning = (
                f"the {far[0]} of {figure(chosen[far[0]], 4)} lies far beyond the oldest age in the records, "
                f"{figure(far[1], 4)}, so it rests on the fitted family and not on the data"
            )
            findings |= with_warning(findings, warning)
        count = (_DRAWS_IF_SLOW if _is_slow(central) else _DRAWS) if asked is None else asked
        if entry.status != "infeasible" and (drawn := _drawn_variants(plan, count)):
            practice = plan.baseline_of(central) if plan.study.baseline is not None else None
            task = Task(f"uncertainty-{key}", _follow, (drawn, central, chosen, practice))
            findings["uncertainty"] = plain(*runner.run("following the uncertainty", Uncertainty, [task]))
