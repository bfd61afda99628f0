"""A race, in words and tables."""

from typing import Any

from optmaint.problem.labels import figure
from optmaint.report import wording
from optmaint.report.blocks import Grid, Summary
from optmaint.study.kinds.race.standings import NEGLIGIBLE
from optmaint.study.result import Result


def regret_title(result: Result) -> str:
    if len(result["objectives"]) > 1:
        return "share of the hypervolume missed"
    unit = wording.labels_of(result).unit(wording.objective_of(result))
    return f"regret ({unit})" if unit else "regret"


def _remarks(row: dict[str, Any]) -> str:
    counts = {"failed": row["failed"], "infeasible": row["infeasible"], "did not converge": row["warned"]}
    return ", ".join(f"{count} {what}" for what, count in counts.items() if count)


def summary(result: Result) -> Summary:
    standings = result["standings"]
    rows = [
        [
            row["solver"],
            figure(row["mean_regret"], 3),
            " to ".join(figure(end, 3) for end in row["mean_regret_interval"] or ()),
            figure(row["median_regret"], 3),
            figure(row["worst_regret"], 3),
            f"{row['solved']:.0%}",
            figure(row["evaluations"], 3),
            figure(row["seconds"], 2),
            _remarks(row),
        ]
        for row in standings
    ]
    headers = ["solver", "mean regret", "95% interval", "median", "worst", "solved", "budget used", "seconds", "note"]
    if not any(row[-1] for row in rows):
        headers, rows = headers[:-1], [row[:-1] for row in rows]
    note = (
        f"{wording.counted(standings[0]['repeats'], 'repeat')} with a budget of {figure(result['budget'])} each. "
        f"Solved means within {wording.share(result['tolerance'])} of the best known. Seconds are a repeat's median."
    )
    grid = Grid(f"The solvers, by {regret_title(result)}", headers, rows, note=note)
    return Summary(
        _verdict(result), [grid], [f"{row['solver']} failed: {row['error']}" for row in standings if row["error"]]
    )


def _verdict(result: Result) -> list[str]:
    if not (finishers := [row for row in result["standings"] if row["mean_regret"] is not None]):
        return ["No solver found a feasible policy."]
    first, *others = finishers
    labels, metric = wording.labels_of(result), wording.objective_of(result)
    verdict = [f"Trust {first['solver']} on this problem: its mean regret is {figure(first['mean_regret'], 3)}"]
    level = first["mean_regret_interval"][1] + NEGLIGIBLE * abs(
        (result["reference"].get("metrics") or {}).get(metric, 1)
    )
    close = [row["solver"] for row in others if row["mean_regret_interval"][0] <= level and row["solved"] > 0]
    beaten = next((row for row in others if row["solver"] not in close), None)
    verdict[0] += f", against {figure(beaten['mean_regret'], 3)} for {beaten['solver']}." if beaten else "."
    if close:
        verdict.append(f"These repeats cannot tell it from {', '.join(close)}.")
    if "decisions" in (best := result["reference"]):
        policy = wording.policy_name(best["decisions"], wording.simple_decisions(best))
        value = wording.amount(labels, metric, wording.value_of(best, metric))
        named = f" ({policy})" if policy else ""
        verdict.append(
            f"Regret is the loss against the best policy known{named}, whose {wording.words(metric)} is {value}."
        )
    return verdict
