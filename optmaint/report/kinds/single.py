"""A plain study, in words, tables and figures."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.problem.output.labels import figure, measured
from optmaint.problem.output.solution import design_of
from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.canvas import BLUE, CHOSEN, COLOURS, GREY, MARKERS, Picture, numbers, text
from optmaint.report.models import Section, section_of
from optmaint.report.plans import plan_grids, records_grid
from optmaint.report.tips import tip
from optmaint.report.wording import outcome_sentence, shown, value_of, warnings_of, words
from optmaint.serialization import flat, read, restored
from optmaint.study.entries import Entry, Measured
from optmaint.study.kinds.single.profiles import HeatMap, Profile, RankedPolicy, Trials
from optmaint.study.kinds.single.single import SingleResult
from optmaint.study.kinds.single.uncertainty import Uncertainty

_RUNNERS_UP = 6
_MOST_DECISIONS = 100
_STATUS = {
    "optimal": "This is the global optimum.",
    "estimated": "Simulated figures come from fresh random numbers, and ± is one standard error.",
    "feasible": "The solver makes no claim that this is the optimum.",
}
# Findings that have a sentence of their own, or that only a program would want.
_TOLD_ELSEWHERE = (
    "ties",
    "near_optimal",
    "warning",
    "broken_limits",
    "uncertainty",
    "branches",
    "form",
    "reason",
    "failed_evaluations",
    "listed",
)
_FOR_SPECIALISTS = ("method", "theorem_", "gap", "bound")


def summary(result: SingleResult) -> Summary:
    (entry,) = result.solutions
    labels, findings, section = result.labels, entry.findings, section_of(result, entry)
    grids = [_policy_grid(result, entry, section)]
    if len(designs := (result.details.designs or [])[:_RUNNERS_UP]) > 1:
        rows = [each.as_entry() for each in designs]
        grids.insert(0, wording.entries_grid(result, "The best designs", rows))
    verdict = [entry.advice or "", outcome_sentence(result, entry), *section.sentences()]
    for name, (low, high) in restored(findings.get("near_optimal", {})).items():
        span = (
            f"from {figure(low, 3)} up" if high == math.inf else f"from {shown(low, 3)} to {labels.duration(high, 3)}"
        )
        verdict.append(f"Any {words(name)} {span} is within 0.1% of the best.")
    if ties := [restored(tie["decisions"]) for tie in findings.get("ties", [])]:
        keys = wording.telling_keys([entry.decisions, *ties])
        names = "; ".join(wording.policy_name(tie, keys) for tie in ties[:4])
        verdict.append(f"Too close to tell from it: {names}{' and others' * (len(ties) > 4)}.")
    verdict += (intervals := _uncertainty_sentences(result, entry))
    if entry.status == "feasible" and "reason" in findings:
        verdict.append(wording.no_claim(findings["reason"]))
    elif not intervals and entry.status in _STATUS:
        verdict.append(_STATUS[entry.status])
    return Summary(verdict, [*section.grids(grids), *_findings_grids(entry)], warnings_of(entry))


def _uncertainty_sentences(result: SingleResult, entry: Entry) -> list[str]:
    if "uncertainty" not in entry.findings:
        return []
    labels, metric, found = result.labels, result.objective, read(Uncertainty, entry.findings["uncertainty"])

    def span(name: str, low: Any, high: Any) -> str:
        if labels.is_time(name) and high != math.inf:
            return f"{words(name)} between {shown(low, 3)} and {labels.duration(high, 3)}"
        unit = "" if labels.is_time(name) else labels.unit(name)
        return f"{words(name)} between {shown(low, 3)} and {shown(high, 3)} {unit}".strip()

    ranges = {name: ends for name, ends in found.decisions.items() if isinstance(ends, list) and ends[0] != ends[1]}
    ranges = dict(list(ranges.items())[:_RUNNERS_UP])
    sentences = []
    if found.optimal_value:
        spans = ", and ".join(span(name, *ends) for name, ends in (ranges | {metric: found.optimal_value}).items())
        where = ", in the draws that have a feasible policy" * bool(found.draws_with_no_feasible_policy)
        confidence = f"{found.confidence:.0%} confidence{where}"
        sentences.append(f"Given the doubt in the fit, the optimum has {spans} ({confidence}).")
    chances = found.probability_beats_running_to_failure, found.probability_beats_baseline
    for chance, rival in zip(chances, ("running to failure", "current practice"), strict=True):
        if chance is not None and not (entry.baseline and entry.baseline.decisions == entry.decisions):
            odds = "over 99%" if chance > 0.99 else f"{chance:.0%}"
            sentences.append(f"This policy beats {rival} with a probability of {odds}.")
    if not (average := found.best_on_average):
        return [*sentences, "No policy meets the limits on average over that doubt."]
    keys = wording.varying(
        [wording.simple_decisions(each) for each in (replace(entry, decisions=average.decisions), entry)]
    )
    name = wording.policy_name(average.decisions, keys) or "this one"
    return [*sentences, f"The policy that is best on average over that doubt is {'the one with ' * bool(keys)}{name}."]


def _policy_grid(result: SingleResult, entry: Entry, section: Section) -> Grid:
    labels, practice = result.labels, entry.baseline
    columns: list[Measured] = [entry, practice] if practice and practice.decisions != entry.decisions else [entry]
    decisions = [wording.simple_decisions(each) for each in columns]
    if section.lists_decisions:
        decisions = [{name: each.get(name) for name in wording.varying(decisions)} for each in decisions]
    names = dict.fromkeys(name for each in decisions for name in each)
    rows = [[labels.title(name), *(shown(each.get(name)) for each in decisions)] for name in names]
    left_out = max(len(rows) - _MOST_DECISIONS, 0)
    rows = rows[:_MOST_DECISIONS]
    rows += [[labels.title(metric), *(value_of(each, metric) for each in columns)] for metric in entry.metrics]
    headers = ["", {"evaluated": "evaluated", "infeasible": "nearest miss"}.get(entry.status, "recommended")]
    headers += ["run to failure" if practice and practice.runs_to_failure else "current practice"] * (len(columns) - 1)
    note = f"{left_out:,} more decisions are in solutions.csv." * bool(left_out)
    return Grid("The policy", headers, rows, note=note)


def _findings_grids(entry: Entry) -> list[Grid]:
    grids, rest = plan_grids(entry), {}
    for name, value in entry.findings.items():
        if name in _TOLD_ELSEWHERE or value is None:
            continue
        if isinstance(value, list) and value and isinstance(value[0], dict):
            grids.append(records_grid(name, value))
        else:
            rest[name] = value
    for title, is_specialist in (("Findings", False), ("Theory and proof", True)):
        own = {name: value for name, value in rest.items() if name.startswith(_FOR_SPECIALISTS) == is_specialist}
        if rows := [[words(name), shown(value)] for name, value in flat(own).items() if value is not None]:
            grids.append(Grid(title, ["", ""], rows, specialist=is_specialist))
    return grids


def pictures(result: SingleResult) -> Iterator[Picture]:
    (entry,) = result.solutions
    return section_of(result, entry).pictures(_usual_pictures(result, entry))


def _usual_pictures(result: SingleResult, entry: Entry) -> Iterator[Picture]:
    for place, curve in enumerate(result.details.curves or []):
        yield _curve(result, entry, curve, "curve" + f"-{place + 1}" * (place > 0))
    if trials := result.details.progress:
        yield _progress(result, entry, trials)
    if heat := result.details.heat_map:
        yield _heat_map(result, entry, heat)
    designs = result.details.designs or []
    curved = {curve.decision for curve in result.details.curves or []}
    # A decision that is optimised within each design tells no designs apart.
    discrete = [
        {key: value for key, value in wording.simple_decisions(each).items() if key not in curved} for each in designs
    ]
    keys = wording.telling_keys([design_of(each) for each in discrete])
    if keys := keys or wording.varying(discrete):
        yield _designs(result, designs, keys)


def _curve(result: SingleResult, entry: Entry, curve: Profile, name: str) -> Picture:
    labels, metric, decision = result.labels, result.objective, curve.decision
    points, values, errors = curve.points, numbers(curve.values), curve.errors
    drawing, (axes,) = canvas.canvas()
    axes.plot(points, values, color=BLUE, linewidth=2, marker="o" if len(points) < 60 else None, markersize=3.5)
    for place in range(0, len(points), len(points) // 150 + 1):
        value = wording.amount(labels, metric, measured(float(values[place]), float(errors[place])))
        lines = f"{words(decision)} {figure(points[place], 4)}", f"{words(metric)} {value}"
        tip(axes, points[place], values[place], *lines, "It breaks a limit." * (not curve.feasible[place]))
    shade: dict[str, Any] = {"linewidth": 0, "alpha": 0.15}
    if errors.any():
        band = values - 2 * errors, values + 2 * errors
        axes.fill_between(points, *band, color=BLUE, alpha=0.3, linewidth=0, label="95% error band")
    if not all(curve.feasible):
        blocked, height = [not each for each in curve.feasible], axes.get_xaxis_transform()
        axes.fill_between(points, 0, 1, blocked, transform=height, color=GREY, label="breaks a limit", **shade)
    if near := entry.findings.get("near_optimal", {}).get(decision) or curve.near_optimal:
        low, high = np.clip(np.nan_to_num(numbers(near), nan=points[-1]), points[0], points[-1])
        axes.axvspan(low, high, color=CHOSEN, label="within 0.1% of the best" if low < high else None, **shade)
    chosen, best, practice = entry.decisions[decision], entry.metrics[metric], entry.baseline
    levels = [("never", curve.never, "--")]
    levels += [("current practice", practice.metrics[metric], ":")] if practice and not practice.runs_to_failure else []
    for what, level, style in levels:
        # A level far off the curve would flatten it, and the tables give it anyway.
        if isinstance(level, float) and abs(level - best) <= 2 * np.nanmax(np.abs(values - best)):
            won = what == figure(chosen)
            axes.axhline(level, color=CHOSEN if won else GREY, linestyle=style, label=f"{'recommended: ' * won}{what}")
    if chosen != math.inf:
        canvas.mark(axes, chosen, best, f"recommended: {figure(chosen, 4)}")
    if curve.logarithmic:
        canvas.logarithmic(axes, "x")
    elif curve.whole:
        canvas.integer_ticks(axes.xaxis)
    canvas.label(axes, labels.title(decision), labels.title(metric))
    canvas.legend(drawing)
    others = wording.policy_name(entry.decisions, [key for key in wording.simple_decisions(entry) if key != decision])
    named = "" if section_of(result, entry).lists_decisions else f": {others}"
    caption = f"The other decisions are as recommended{named}." if others else ""
    return Picture(name, f"{words(metric).capitalize()} against {words(decision)}", caption, drawing)


def _progress(result: SingleResult, entry: Entry, trials: Trials) -> Picture:
    metric, noisy = result.objective, any(entry.stderr.values())
    spent, values, feasible = trials.spent, trials.values, np.array(trials.feasible)
    drawing, (axes,) = canvas.canvas()
    for which, colour, name in (
        (~feasible, GREY, "breaks a limit"),
        (feasible, BLUE, "a run" if noisy else "a policy"),
    ):
        if np.isfinite(values[which]).any():
            axes.plot(spent[which], values[which], "o", color=colour, markersize=3, alpha=0.45, mew=0, label=name)
    if (failed := np.isnan(values)).any():
        height = axes.get_xaxis_transform()
        axes.plot(spent[failed], np.full(failed.sum(), 0.98), "|", color="black", transform=height, label="failed")
    best, lower = entry.metrics[metric], result.minimizes(metric)
    if feasible.any() and not noisy:
        leads = (np.minimum if lower else np.maximum).accumulate(values[feasible])
        axes.step(spent[feasible], leads, where="post", color=COLOURS[-1], label="best so far")
    axes.axhline(best, color=CHOSEN, linestyle="--", label="recommended")
    if feasible.any():
        # A few very bad policies would flatten the rest.
        low, high = np.quantile(np.append(values[feasible], best), [0, 0.9] if lower else [0.1, 1])
        low, high = min(low, best), max(high, best)
        axes.set_ylim(low - (margin := 0.06 * (high - low) or 0.01 * abs(best) or 1), high + margin)
    canvas.label(axes, "evaluations", result.labels.title(metric))
    canvas.legend(drawing)
    caption = "The worst tenth of the trials may lie off the scale."
    return Picture("progress", "The course of the search", caption, drawing)


def _heat_map(result: SingleResult, entry: Entry, heat: HeatMap) -> Picture:
    labels, metric, values = result.labels, result.objective, heat.values
    drawing, (axes,) = canvas.canvas(height=4.6)
    # The scale is spent on the better three quarters, where the choice lies.
    lower = result.minimizes(metric)
    low, high = np.nanquantile(values, [0, 0.75] if lower else [0.25, 1]) if np.isfinite(values).any() else (0, 1)
    scale: dict[str, Any] = {"cmap": "YlGnBu_r" if lower else "YlGnBu", "vmin": low, "vmax": high}
    mesh = axes.pcolormesh(heat.columns, heat.rows, values, shading="nearest", rasterized=True, **scale)
    drawing.colorbar(mesh, label=text(labels.title(metric)), extend="max" if lower else "min")
    chosen = entry.decisions[heat.across], entry.decisions[heat.up]
    if math.inf not in chosen:
        canvas.mark(axes, chosen[0], chosen[1], f"recommended: {figure(chosen[0], 4)} and {figure(chosen[1], 4)}")
    axes.grid(False)
    for axis, points in ((axes.xaxis, heat.columns), (axes.yaxis, heat.rows)):
        if (points % 1 == 0).all():
            canvas.integer_ticks(axis)
    canvas.label(axes, labels.title(heat.across), labels.title(heat.up))
    canvas.legend(drawing)
    title = f"{words(metric).capitalize()} by {words(heat.across)} and {words(heat.up)}"
    return Picture("heat-map", title, "Darker is better. A blank cell is no policy, or breaks a limit.", drawing)


def _designs(result: SingleResult, designs: list[RankedPolicy], keys: list[str]) -> Picture:
    """One panel for each decision. If there is a second one, it makes the first panel's lines."""
    labels, metric = result.labels, result.objective
    series = next(
        (key for key in keys[1:] if len({repr(each.decisions.get(key)) for each in designs}) <= len(COLOURS)), ""
    )
    shown_keys = [key for key in keys if key != series][:3]
    drawing, panels = canvas.canvas(len(shown_keys), sharey=True)
    styles = list(dict.fromkeys(each.decisions.get(series) for each in designs))
    for axes, key in zip(panels, shown_keys, strict=True):
        values = list(dict.fromkeys(each.decisions[key] for each in designs if key in each.decisions))
        numeric = all(isinstance(value, int | float) for value in values)
        values = sorted(values) if numeric else values
        lines: dict[Any, dict[int, RankedPolicy]] = defaultdict(dict)
        for each in designs:  # best first
            if key in each.decisions:
                lines[each.decisions.get(series)].setdefault(values.index(each.decisions[key]), each)
        for name, line in lines.items():
            places, style = sorted(line), styles.index(name)
            heights, errors = np.array([(line[at].metrics[metric], line[at].stderr[metric]) for at in places]).T
            label = text(f"{words(series)} {shown(name)}") if series and name is not None else None
            shape, size = MARKERS[style] + "-" * numeric, 5 if numeric else 8
            axes.errorbar(places, heights, 2 * errors, fmt=shape, color=COLOURS[style], markersize=size, label=label)
            for at, height in zip(places, heights, strict=True):
                policy = wording.policy_name(line[at].decisions, list(wording.simple_decisions(line[at]))[:8])
                tip(axes, at, height, policy, f"{words(metric)} {value_of(line[at], metric)}")
            if blocked := [(at, line[at].metrics[metric]) for at in places if not line[at].feasible]:
                axes.plot(*zip(*blocked, strict=True), "x", color="black", markersize=10, label="breaks a limit")
        if key in designs[0].decisions:
            canvas.mark(axes, values.index(designs[0].decisions[key]), designs[0].metrics[metric], "recommended")
        canvas.name_ticks(axes.xaxis, [shown(value, 4) for value in values], wrap=14, most=16 // len(panels))
        axes.set_xlim(-0.5, len(values) - 0.5)
        canvas.label(axes, labels.title(key), labels.title(metric) if axes is panels[0] else "")
    canvas.legend(drawing)
    names = " and ".join(words(key) for key in [*shown_keys, *filter(None, [series])])
    caption = "Each point has the other decisions at their best."
    return Picture("designs", f"{words(metric).capitalize()} by {names}", caption, drawing)
