"""A fleet, in words and tables."""

from typing import Any

from optmaint.problem.labels import figure, measured
from optmaint.report import wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.kinds import single
from optmaint.report.wording import words
from optmaint.study.result import Result


def summary(result: Result) -> Summary:
    count, largest, metric = (
        len(result.entries),
        result.details.get("largest") or result.entries[:60],
        wording.objective_of(result),
    )
    whole = count <= len(largest)
    title = "The rows" if whole else f"The rows with the highest {words(metric)}"
    grids = [wording.entries_grid(result, title, result.entries[:count] if whole else largest, count), _totals(result)]
    if limits := result.fields.get("limits"):
        grids.append(_limits(result, limits))
    if not result.is_feasible:
        return Summary([result["advice"], "The plan shown is the nearest one."], grids, _warnings(result))
    verdict = [
        f"Give {f'each of the {count:,} rows its own' if count > 1 else 'the one row its'} policy, as listed. "
        + single.outcome_sentence(result, _as_entry(result), "Their total" if count > 1 else "Its")
    ]
    if never := result.details.get("never"):
        verdict.append(f'For {never:,} of them the answer is "never".')
    if limits:
        verdict += _limit_sentences(result, limits)
    if reason := result.fields.get("reason"):
        verdict.append(wording.no_claim(reason))
    if forecast := result.fields.get("forecast"):
        verdict += _forecast_sentences(result, forecast)
        grids += _forecast_grids(result, forecast)
    return Summary(verdict, grids, _warnings(result))


def _warnings(result: Result) -> list[str]:
    late = ["the time limit ended the search, and this is the best plan so far"] * bool(result.fields.get("timed_out"))
    return [*late, *filter(None, [result.fields.get("warning")])]


def _as_entry(result: Result) -> dict[str, Any]:
    entry, metric = {"metrics": result["totals"], "stderr": result["totals_stderr"]}, wording.objective_of(result)
    if usual := result.fields.get("baseline"):
        sign, before = 1 if result["objectives"][metric] == "minimize" else -1, usual["totals"][metric]
        saving = sign * (before - result["totals"][metric])
        entry["baseline"] = usual | {"saving": saving, "saving_share": saving / abs(before) if before else None}
    return entry


def _totals(result: Result) -> Grid:
    labels, usual = wording.labels_of(result), result.fields.get("baseline")
    rows = [
        [
            labels.title(name),
            measured(total, result["totals_stderr"][name]),
            *([figure(usual["totals"][name])] if usual else []),
        ]
        for name, total in result["totals"].items()
    ]
    return Grid(
        "Totals",
        ["", "this plan", *(["run to failure" if usual["runs_to_failure"] else "current practice"] if usual else [])],
        rows,
    )


def limit_name(limit: dict[str, Any]) -> str:
    side = "max" if "max" in limit else "min"
    return f"{words(limit['metric'])} {'≤' if side == 'max' else '≥'} {figure(limit[side])}"


def _limits(result: Result, limits: list[dict[str, Any]]) -> Grid:
    columns = {"binding": "binds", "nearest": "nearest that can be met", "price": "price of a unit"}
    columns |= {"saving_if_eased": "saving if eased by 1%", "saving_if_dropped": "saving if dropped"}
    keys = [key for key in columns if key in limits[0]]
    rows = [
        [
            limit_name(each),
            figure(result["totals"][each["metric"]]),
            *(figure(each[key], 6 if key == "nearest" else 4) for key in keys),
        ]
        for each in limits
    ]
    return Grid("Limits", ["limit", "total", *map(columns.__getitem__, keys)], rows)


def _limit_sentences(result: Result, limits: list[dict[str, Any]]) -> list[str]:
    labels, metric = wording.labels_of(result), wording.objective_of(result)
    sentences = [
        f"The limit {limit_name(each)} costs {wording.amount(labels, metric, figure(each['saving_if_dropped'], 4))}."
        for each in limits
        if each["binding"]
    ]
    if result["gap"] is None:
        return sentences or ["No limit binds."]
    proof = (
        "No plan is better."
        if result["gap"] <= 1e-9
        else f"No plan is better by more than {wording.share(result['gap'])}."
    )
    if any(result["totals_stderr"].values()):
        proof = f"By the simulated estimates, {proof.lower()} They keep a margin to each limit for their own error."
    return [*(sentences or ["No limit binds."]), proof]


def _forecast_sentences(result: Result, forecast: dict[str, Any]) -> list[str]:
    labels, first, overdue = wording.labels_of(result), forecast["periods"][0], len(forecast["overdue"])
    failures, planned = (figure(first[key], 3) for key in ("failures", "preventive_replacements"))
    work = f"{failures} failure{'s' * (failures != '1')} and {planned} planned replacement{'s' * (planned != '1')}"
    spending = f"{figure(first['spending'], 4)} {labels.money}".strip()
    return [
        f"{overdue:,} {'is' if overdue == 1 else 'are'} already overdue, and should be replaced now."
        if overdue
        else "None is overdue.",
        f"In the first period expect {work}, for {spending}.",
    ]


def _forecast_grids(result: Result, forecast: dict[str, Any]) -> list[Grid]:
    labels, overdue = wording.labels_of(result), forecast["overdue"]
    time, money = (f" ({unit})" * bool(unit) for unit in (labels.time, labels.money))
    periods = [[figure(value, 4) for value in period.values()] for period in forecast["periods"][: wording.MOST_ROWS]]
    headers = [f"from{time}", f"to{time}", "failures", "planned replacements", f"spending{money}"]
    grids = [Grid("Forecast", headers, periods, left_out=len(forecast["periods"]) - len(periods))]
    if rows := [[each["name"], figure(each["current_age"], 4), figure(each["age"], 4)] for each in overdue[:20]]:
        grids.append(
            Grid(
                "Overdue, the most first",
                ["name", f"current age{time}", f"best age{time}"],
                rows,
                left_out=len(overdue) - len(rows),
            )
        )
    return grids
