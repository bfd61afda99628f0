"""A suite, in words, tables and figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from optmaint.problem.output.labels import figure
from optmaint.report import canvas, significance, wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.canvas import COLOURS, MARKERS, Picture, text
from optmaint.report.kinds.comparison import solved_means
from optmaint.report.tips import tip
from optmaint.study.kinds.suite.suite import SuiteResult

_MOST_DRAWN = 40  # problems


def summary(result: SuiteResult) -> Summary:
    first, order = result.standings[0], [row.solver for row in result.standings]
    problems = wording.counted(len(result.problems), "problem")
    verdict = [f"{first.solver} has the best profile over {problems}: it solves {first.solved:.0%} of its runs."]
    if not first.area:
        verdict = [f"No solver solved a run of the {problems}. Raise compare.budget or compare.tolerance."]
    elif close := significance.level_with(first.solver, result.differences):
        verdict[0] += f" But these repeats cannot tell it from {significance.listed(close, 'or')}."
    verdict += significance.statement(order, result.differences)
    if found := sum(bool(each.reference and each.reference.source == "best found") for each in result.problems):
        verdict.append(
            f"On {found} of the problems the reference is only the best policy found, and no proved optimum."
        )
    warnings = [f"{row.solver} failed: {row.error}" for row in result.standings if row.error]
    warnings += [
        f"{each.name}: {best.warning}" for each in result.problems if (best := each.reference) and best.warning
    ]
    warnings += wording.distinct_findings(result.solutions, "unrepeatable", most=1)
    return Summary(verdict, [_standings(result), _by_problem(result, order)], warnings)


def _standings(result: SuiteResult) -> Grid:
    rows = [
        [
            row.solver,
            f"{row.area:.2f}",
            " to ".join(f"{end:.2f}" for end in row.area_interval),
            f"{row.solved:.0%}",
            f"{row.budget_used:.0%}",
            figure(row.seconds, 2),
            ", ".join(
                f"{count} {what}" for what, count in (("failed", row.failed), ("infeasible", row.infeasible)) if count
            ),
        ]
        for row in result.standings
    ]
    headers = ["solver", "area", "95% interval", "solved", "budget used", "seconds", "note"]
    width = len(headers) - (not any(row[-1] for row in rows))
    meanings = {solved_means(each.tolerance, each.relative_to) for each in result.problems}
    meaning = meanings.pop() if len(meanings) == 1 else "within each problem's own tolerance"
    note = (
        f"{wording.counted(result.repeats, 'repeat')} of each problem. Solved means {meaning}. "
        "The area is the share solved, averaged over the budget. Seconds are for one repeat of all problems."
    )
    title = "The solvers, by the area under their profiles"
    return Grid(title, headers[:width], [row[:width] for row in rows], note=note)


def _by_problem(result: SuiteResult, order: list[str]) -> Grid:
    shown, rows = result.problems[: wording.MOST_ROWS], []
    for problem in shown:
        own = {row.solver: row for row in problem.standings}
        cells = (figure(own[name].mean_regret, 2) or "−" for name in order)
        rows.append([problem.name, figure(problem.budget), *cells])
    note = "Each regret is in its own problem's units. A dash means no feasible answer."
    left_out = len(result.problems) - len(shown)
    return Grid("Mean regret by problem", ["problem", "budget", *order], rows, 3, note, left_out, filtered=True)


def pictures(result: SuiteResult) -> Iterator[Picture]:
    order = [row.solver for row in result.standings]
    drawing, (axes,) = canvas.canvas()
    for place, name in enumerate(order):
        points = [(each.spent, each.solved, *each.interval) for each in result.profiles[name]]
        spent, solved, low, high = np.array(points).T
        style = place % len(COLOURS)
        look: dict[str, Any] = {
            "color": COLOURS[style],
            "marker": MARKERS[style],
            "label": text(name),
            "clip_on": False,
        }
        axes.plot(spent, solved, "-" if style == place else "--", **look)
        axes.fill_between(spent, low, high, color=COLOURS[style], alpha=0.12, linewidth=0)
        for x, y, least, most in zip(spent, solved, low, high, strict=True):
            tip(axes, x, y, f"{name}, after {x:.0%} of the budget", f"{y:.0%} solved ({least:.0%} to {most:.0%})")
    axes.set(xlim=(0, 1), ylim=(0, 1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value:.0%}")
    canvas.label(axes, "share of the budget spent", "share of the runs solved")
    canvas.legend(drawing)
    caption = "Higher is better. A band is a 95% bootstrap interval over the repeats, for these problems."
    yield Picture("profiles", "Solvability profiles", caption, drawing)
    yield _solved(result, order)


def _solved(result: SuiteResult, order: list[str]) -> Picture:
    problems = result.problems[:_MOST_DRAWN]
    solved = [{row.solver: row.solved for row in each.standings} for each in problems]
    shares = np.array([[by_solver[name] for name in order] for by_solver in solved])
    drawing, (axes,) = canvas.canvas(height=1.2 + 0.36 * len(problems))
    axes.pcolormesh(range(len(order)), range(len(problems)), shares, shading="nearest", cmap="Blues", vmin=0, vmax=1.15)
    for (row, column), share in np.ndenumerate(shares):
        axes.text(column, row, f"{share:.0%}", ha="center", va="center", color="white" if share > 0.65 else "black")
        tip(axes, column, row, f"{order[column]} on {problems[row].name}", f"{share:.0%} solved", width=1, height=1)
    canvas.name_ticks(axes.xaxis, order, wrap=12)
    canvas.name_ticks(axes.yaxis, [each.name for each in problems], most=_MOST_DRAWN)
    axes.set(xlim=(-0.5, len(order) - 0.5), ylim=(len(problems) - 0.5, -0.5))
    axes.grid(False)
    return Picture("solved", "The share of runs solved, by problem", "At the end of the budget.", drawing)
