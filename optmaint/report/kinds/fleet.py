"""A fleet, in words, tables and figures."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from itertools import pairwise
from typing import Any

import numpy as np

from optmaint.problem.output.labels import figure, measured
from optmaint.report import canvas, wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.canvas import BLUE, COLOURS, Picture
from optmaint.report.tips import on_bars
from optmaint.report.wording import outcome_sentence, words
from optmaint.solvers.algebraic.selection.limits import LimitReport
from optmaint.study.entries import Baseline, Entry
from optmaint.study.kinds.fleet.fleet import FleetResult
from optmaint.study.kinds.fleet.forecast import Forecast, Period
from optmaint.study.kinds.fleet.overview import Histogram

_LARGEST = 15
_MOST_OVERDUE = 300
_MOST_ROWS_WARNED_OF = 3


def summary(result: FleetResult) -> Summary:
    count, largest = len(result.solutions), result.details.largest or result.solutions[:60]
    whole = count <= wording.MOST_ROWS
    title = "The rows" if whole else f"The rows with the highest {words(result.objective)}"
    limited = [each.metric for each in result.limits or ()]
    rows = wording.entries_grid(result, title, result.solutions if whole else largest, count, limited)
    grids = [_totals(result)]
    if limits := result.limits:
        grids.append(_limits(result, limits))
    if result.advice:  # there is no plan
        return Summary([result.advice, "The plan shown is the nearest one."], [*grids, rows], _warnings(result))
    whom = f"each of the {count:,} rows its own" if count > 1 else "the one row its"
    whose = "Its" if count == 1 else "Their mean" if result.objective in (result.averaged or ()) else "Their total"
    verdict = [f"Give {whom} policy, as listed. {outcome_sentence(result, _as_entry(result), whose)}"]
    if never := result.details.never:
        verdict.append(f'For {never:,} of them the answer is "never".')
    if limits:
        verdict += _limit_sentences(result, limits)
    if reason := result.reason:
        verdict.append(wording.no_claim(reason))
    if forecast := result.forecast:
        verdict += _forecast_sentences(result, forecast)
        grids += _forecast_grids(result, forecast)
    return Summary(verdict, [*grids, rows], _warnings(result))


def _warnings(result: FleetResult) -> list[str]:
    late = ["the time limit ended the search, and this is the best plan so far"] * bool(result.timed_out)
    warned = {each.findings["warning"]: each for each in result.details.largest[::-1] if "warning" in each.findings}
    of_rows = [f"{each.case['name']}: {text}" for text, each in reversed(warned.items())][:_MOST_ROWS_WARNED_OF]
    return [*late, *filter(None, [result.warning]), *of_rows]


def _as_entry(result: FleetResult) -> Entry:
    entry = replace(result.solutions[0], metrics=result.totals, stderr=result.totals_stderr, baseline=None)
    if usual := result.baseline:
        before, after = usual.totals[result.objective], result.totals[result.objective]
        saving = before - after if result.minimizes(result.objective) else after - before
        share = saving / abs(before) if before else None
        entry.baseline = Baseline(
            decisions={},
            metrics=usual.totals,
            stderr={},
            runs_to_failure=usual.runs_to_failure,
            saving=saving,
            saving_share=share,
        )
    return entry


def _totals(result: FleetResult) -> Grid:
    errors = result.totals_stderr
    rows = [[result.labels.title(name), measured(total, errors[name])] for name, total in result.totals.items()]
    note = f"These are means over the rows: {', '.join(map(words, result.averaged))}." if result.averaged else ""
    if not (usual := result.baseline):
        return Grid("Totals", ["", "this plan"], rows, note=note)
    rows = [[*row, figure(usual.totals[name])] for row, name in zip(rows, result.totals, strict=True)]
    return Grid(
        "Totals", ["", "this plan", "run to failure" if usual.runs_to_failure else "current practice"], rows, note=note
    )


def limit_name(limit: LimitReport) -> str:
    return f"{words(limit.metric)} {f'≥ {figure(limit.min)}' if limit.max is None else f'≤ {figure(limit.max)}'}"


def _limits(result: FleetResult, limits: list[LimitReport]) -> Grid:
    def cells(limit: LimitReport) -> dict[str, str]:
        return {
            "limit": limit_name(limit),
            "total": figure(result.totals[limit.metric]),
            "binds": figure(limit.binding),
            "nearest that can be met": figure(limit.nearest),
            "price of a unit": figure(limit.price, 4),
            "saving if eased by 1%": figure(limit.saving_if_eased, 4),
            "saving if dropped": figure(limit.saving_if_dropped, 4),
        }

    headers = [header for header, cell in cells(limits[0]).items() if cell]
    return Grid("Limits", headers, [[row[header] for header in headers] for row in map(cells, limits)])


def _limit_sentences(result: FleetResult, limits: list[LimitReport]) -> list[str]:
    labels, metric = result.labels, result.objective
    sentences = [
        f"The limit {limit_name(each)} costs {wording.amount(labels, metric, figure(each.saving_if_dropped, 4))}."
        for each in limits
        if each.binding
    ]
    if result.gap is None:
        return sentences or ["No limit binds."]
    proof = (
        "No plan is better." if result.gap <= 1e-9 else f"No plan is better by more than {wording.share(result.gap)}."
    )
    if any(result.totals_stderr.values()):
        proof = f"By the simulated estimates, {proof.lower()} They keep a margin to each limit for their own error."
    return [*(sentences or ["No limit binds."]), proof]


def _work(result: FleetResult, period: Period) -> str:
    failures, planned = figure(period.failures, 3), figure(period.preventive_replacements, 3)
    work = f"{failures} failure{'s' * (failures != '1')} and {planned} planned replacement{'s' * (planned != '1')}"
    return f"{work}, for {figure(period.spending, 4)} {result.labels.money}".strip() + "."


def _forecast_sentences(result: FleetResult, forecast: Forecast) -> list[str]:
    overdue = len(forecast.overdue)
    urgent = f"{overdue:,} {'is' if overdue == 1 else 'are'} already overdue, and should be replaced now."
    coming = f"In the first period expect {_work(result, forecast.periods[0])}"
    return [urgent if overdue else "None is overdue.", coming]


def _forecast_grids(result: FleetResult, forecast: Forecast) -> list[Grid]:
    labels, overdue = result.labels, forecast.overdue
    time, money = (f" ({unit})" * bool(unit) for unit in (labels.time, labels.money))
    periods = [[figure(value, 4) for value in astuple(period)] for period in forecast.periods[: wording.MOST_ROWS]]
    headers = [f"from{time}", f"to{time}", "failures", "planned replacements", f"spending{money}"]
    grids = [Grid("Forecast", headers, periods, left_out=len(forecast.periods) - len(periods))]
    if rows := [[each.name, figure(each.current_age, 4), figure(each.age, 4)] for each in overdue[:_MOST_OVERDUE]]:
        headers = ["name", f"current age{time}", f"best age{time}"]
        left_out, listed = len(overdue) - len(rows), range(min(len(rows), 20))
        grids.append(Grid("Overdue, the most first", headers, rows, left_out=left_out, listed=listed))
    return grids


def pictures(result: FleetResult) -> Iterator[Picture]:
    labels, metric, details = result.labels, result.objective, result.details
    if len(designs := details.designs) > 1:
        keys = wording.telling_keys([each.decisions for each in designs])
        names = [wording.policy_name(each.decisions, keys) for each in designs]
        counts = [each.rows for each in designs]
        texts = [f"{name}: {wording.counted(count, 'row')}" for name, count in zip(names, counts, strict=True)]
        bars = _bars(names, counts, "rows", texts, integer=True)
        yield Picture("allocation", "How many rows get each design", "", bars)
    if spread := details.spread:
        yield _spread(result, spread)
    if len(largest := details.largest[:_LARGEST]) > 1:
        names, values = [each.case["name"] for each in largest], [each.metrics[metric] for each in largest]
        texts = [f"{each.case['name']}: {_policy(each)} {outcome_sentence(result, each)}" for each in largest]
        bars = _bars(names, values, labels.title(metric), texts)
        yield Picture("largest", f"The rows with the highest {words(metric)}", "", bars)
    if forecast := result.forecast:
        yield _forecast(result, forecast.periods)


def _policy(entry: Entry) -> str:
    """Rows that were solved as arrays have no advice."""
    return entry.advice or wording.policy_name(entry.decisions, wording.simple_decisions(entry)) + "."


def _bars(names: list[str], values: Sequence[float], title: str, texts: list[str], integer: bool = False) -> Any:
    drawing, (axes,) = canvas.canvas(height=1.0 + 0.24 * len(names))
    on_bars(axes, axes.barh(range(len(names)), values, height=0.65, color=BLUE), texts)
    canvas.name_ticks(axes.yaxis, names)
    axes.invert_yaxis()
    if integer:
        canvas.integer_ticks(axes.xaxis)
    canvas.label(axes, title)
    return drawing


def _spread(result: FleetResult, spread: Histogram) -> Picture:
    drawing, (axes,) = canvas.canvas(height=3.0)
    bars = axes.bar(spread.edges[:-1], spread.rows, np.diff(spread.edges), align="edge", color=BLUE, edgecolor="white")
    spans = (f"{words(spread.decision)} {figure(low, 3)} to {figure(high, 3)}" for low, high in pairwise(spread.edges))
    tips = (f"{span}: {wording.counted(rows, 'row')}" for span, rows in zip(spans, spread.rows, strict=True))
    on_bars(axes, bars, tips)
    if spread.logarithmic:
        canvas.logarithmic(axes, "x")
    canvas.integer_ticks(axes.yaxis)
    canvas.label(axes, result.labels.title(spread.decision), "rows")
    never = result.details.never
    caption = f'Not shown: {wording.counted(never, "row")} whose answer is "never".' * (never > 0)
    return Picture("spread", f"The best {words(spread.decision)} across the fleet", caption, drawing)


def _forecast(result: FleetResult, periods: list[Period]) -> Picture:
    labels = result.labels
    starts, ends, failures, planned, spending = np.array([astuple(period) for period in periods]).T
    drawing, (work, money) = canvas.canvas(2, height=3.6)
    middles, width = (starts + ends) / 2, (ends - starts) * (0.8 if len(periods) < 60 else 1)
    texts = [
        f"From {figure(each.from_, 4)} to {labels.duration(each.to)}, expect {_work(result, each)}" for each in periods
    ]
    on_bars(work, work.bar(middles, failures, width, color=COLOURS[1], label="failures"), texts)
    on_bars(work, work.bar(middles, planned, width, bottom=failures, color=BLUE, label="planned replacements"), texts)
    on_bars(money, money.bar(middles, spending, width, color=COLOURS[6]), texts)
    time = f"time from now ({labels.time})" if labels.time else "time from now"
    canvas.label(work, time, "expected in the period")
    canvas.label(money, time, f"spending ({labels.money})" if labels.money else "spending")
    canvas.legend(drawing)
    caption = "Overdue assets are replaced at once, in the first period."
    return Picture("forecast", "The coming workload and spending", caption, drawing)
