"""A race, in words, tables and figures."""

from collections.abc import Iterator

import numpy as np

from optmaint.problem.output.labels import figure
from optmaint.report import canvas, significance, wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.canvas import COLOURS, MARKERS, Picture
from optmaint.report.tips import tip
from optmaint.study.entries import Entry, Measured
from optmaint.study.kinds.race.post_replication import Reference
from optmaint.study.kinds.race.race import RaceResult
from optmaint.study.kinds.race.standings import NEGLIGIBLE, Standing

# A logarithmic scale has no zero, so regrets below this share of the largest are drawn there.
_FLOOR = 1e-5
_MOST_NAMED = 6  # decisions


def regret_title(result: RaceResult) -> str:
    if len(result.objectives) > 1:
        return "share of the hypervolume missed"
    unit = result.labels.unit(result.objective)
    return f"regret ({unit})" if unit else "regret"


def _remarks(row: Standing) -> str:
    counts = {"failed": row.failed, "infeasible": row.infeasible}
    counts |= (
        {"failed evaluations": row.failed_evaluations} if row.failed_evaluations else {"did not converge": row.warned}
    )
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def solved_means(tolerance: float, relative_to: str) -> str:
    if relative_to == "start":
        return f"at most {wording.share(tolerance)} of the start's regret is left"
    return f"within {wording.share(tolerance)} of the best known"


def summary(result: RaceResult) -> Summary:
    standings = result.standings
    rows = [
        [
            row.solver,
            figure(row.mean_regret, 3),
            " to ".join(figure(end, 3) for end in row.mean_regret_interval or ()),
            figure(row.median_regret, 3),
            figure(row.worst_regret, 3),
            f"{row.solved:.0%}",
            figure(row.evaluations, 3),
            figure(row.seconds, 2),
            _remarks(row),
        ]
        for row in standings
    ]
    headers = ["solver", "mean regret", "95% interval", "median", "worst", "solved", "budget used", "seconds", "note"]
    if not any(row[-1] for row in rows):
        headers, rows = headers[:-1], [row[:-1] for row in rows]
    note = (
        f"{wording.counted(standings[0].repeats, 'repeat')} with a budget of {figure(result.budget)} each. "
        f"Solved means {solved_means(result.tolerance, result.relative_to)}. Seconds are a repeat's median."
    )
    grid = Grid(f"The solvers, by {regret_title(result)}", headers, rows, note=note, filtered=True)
    warnings = [f"{row.solver} failed: {row.error}" for row in standings if row.error]
    warnings += filter(None, [(result.reference or Reference()).warning])
    warnings += wording.distinct_findings(result.solutions, "unrepeatable", most=1)
    return Summary(_verdict(result), [grid, _repeats(result)], warnings)


def _policy(entry: Entry) -> str:
    keys = wording.simple_decisions(entry)
    return wording.policy_name(entry.decisions, keys) if len(keys) <= _MOST_NAMED else ""


def _repeats(result: RaceResult) -> Grid:
    rows = [
        [each.solver, figure(each.case.get("repeat")), figure(each.regret, 3), each.status, _policy(each)]
        for each in result.solutions[: wording.MOST_ROWS]
    ]
    headers = ["solver", "repeat", regret_title(result), "status", *["answer"] * any(row[-1] for row in rows)]
    left_out, listed = len(result.solutions) - len(rows), range(min(len(rows), 20))
    return Grid("Each repeat", headers, rows, left_out=left_out, listed=listed, filtered=True, specialist=True)


def _verdict(result: RaceResult) -> list[str]:
    if not (finishers := [row for row in result.standings if row.mean_regret_interval]):
        return ["No solver found a feasible policy."]
    first, *others = finishers
    if result.differences is None:  # a result of version 0.1 has only the intervals
        size = abs(((result.reference or Reference()).metrics or {}).get(result.objective, 1))
        level = max(first.mean_regret_interval or []) + NEGLIGIBLE * size
        close = [row.solver for row in others if min(row.mean_regret_interval or []) <= level and row.solved > 0]
    else:
        tied = significance.level_with(first.solver, result.differences)
        close = [row.solver for row in others if row.solver in tied]
    beaten = next((row for row in others if row.solver not in close), None)
    regret = figure(first.mean_regret, 3) + (
        f", against {figure(beaten.mean_regret, 3)} for {beaten.solver}" if beaten else ""
    )
    verdict = [f"Trust {first.solver} on this problem: its mean regret is {regret}."]
    if close:
        verdict[0] += f" But these repeats cannot tell it from {significance.listed(close, 'or')}."
    repeats = len(result.solutions) / len(result.standings)
    verdict += significance.statement([row.solver for row in result.standings], result.differences or [], repeats)
    return verdict + _reference_sentences(result, result.reference or Reference())


def _reference_sentences(result: RaceResult, best: Reference) -> list[str]:
    labels, metric = result.labels, result.objective
    if not (best.metrics and best.stderr):
        return ["Regret is measured against the best front found, which is not proved to be whole."] * bool(best.source)
    known = Measured(decisions=best.decisions or {}, metrics=best.metrics, stderr=best.stderr)
    policy = wording.policy_name(known.decisions, wording.simple_decisions(known))
    what = {"proved": "the proved optimum", "given": "the optimum that you gave"}.get(
        best.source or "", "the best policy found"
    )
    what += f" ({policy})" * (0 < len(known.decisions) <= _MOST_NAMED)
    value = wording.amount(labels, metric, wording.value_of(known, metric))
    sentences = [f"Regret is the loss against {what}, whose {wording.words(metric)} is {value}."]
    if best.source == "best found":
        sentences[0] += " That is not proved to be the optimum, so the true regrets may be larger."
    if best.regret_stderr and best.regret_stderr > 0.2 * result.standings[0].mean_regret:
        error = figure(best.regret_stderr, 2)
        sentences.append(f"Each regret is measured to about ± {error}; compare.scoring sharpens that.")
    return sentences


def pictures(result: RaceResult) -> Iterator[Picture]:
    solvers = [row.solver for row in result.standings if row.mean_regret_interval]
    feasible = [each for each in result.solutions if each.status != "infeasible"]
    repeats = {name: [each for each in feasible if each.solver == name] for name in solvers}
    if not solvers:
        return
    floor = _FLOOR * (max(each.regret or 0.0 for own in repeats.values() for each in own) or 1)
    if any(len(result.regret_by_budget[name]) > 1 for name in solvers):
        yield _by_budget(result, solvers, floor)
    yield _spread(result, repeats, floor)


def _by_budget(result: RaceResult, solvers: list[str], floor: float) -> Picture:
    drawing, (axes,) = canvas.canvas()
    for place, name in enumerate(solvers):
        if curve := result.regret_by_budget[name]:
            spent, style = [point.spent for point in curve], place % len(COLOURS)
            mean, low, high = np.maximum([[point.mean, *point.quartiles] for point in curve], floor).T
            dashes = "-" if style == place else "--"
            axes.plot(spent, mean, dashes, color=COLOURS[style], marker=MARKERS[style], label=canvas.text(name))
            axes.fill_between(spent, low, high, color=COLOURS[style], alpha=0.12, linewidth=0)
            for point, height in zip(curve, mean, strict=True):
                half = " to ".join(figure(each, 3) for each in point.quartiles)
                regret = f"mean regret {figure(point.mean, 3)}, middle half {half}"
                tip(axes, point.spent, height, f"{name}, after a budget of {figure(point.spent, 4)}", regret)
    canvas.logarithmic(axes, "y")
    canvas.label(axes, "budget spent", regret_title(result))
    canvas.legend(drawing)
    caption = "A line is the mean over the repeats, and its band holds their middle half. Lower is better."
    return Picture("regret", "Regret against the budget spent", caption, drawing)


def _spread(result: RaceResult, repeats: dict[str, list[Entry]], floor: float) -> Picture:
    regrets = {name: [each.regret or 0.0 for each in own] for name, own in repeats.items()}
    drawing, (axes,) = canvas.canvas(height=1.4 + 0.5 * len(regrets))
    for place, (name, values) in enumerate(regrets.items()):
        shown = np.maximum(values, floor)[:: (stride := len(values) // 300 + 1)]
        heights = place + np.linspace(-0.22, 0.22, len(shown))
        axes.plot(shown, heights, "o", color=COLOURS[place % len(COLOURS)], alpha=0.6, markersize=5)
        for x, y, entry in zip(shown, heights, repeats[name][::stride], strict=True):
            heading = f"{name}, {wording.case_name(entry.case)}"
            tip(axes, x, y, heading, f"regret {figure(entry.regret, 3)}", _policy(entry))
        mean = max(float(np.mean(values)), floor)
        axes.plot(mean, place, "|", color="black", markersize=24, markeredgewidth=2, label="mean")
    canvas.logarithmic(axes, "x")
    canvas.name_ticks(axes.yaxis, list(regrets))
    axes.set_ylim(len(regrets) - 0.5, -0.5)
    canvas.label(axes, regret_title(result))
    canvas.legend(drawing)
    floored = min(map(min, regrets.values())) < floor
    caption = "A dot is one repeat." + f" Regrets below {floor:.1g} are drawn there." * floored
    return Picture("spread", "The final regret of each repeat", caption, drawing)
