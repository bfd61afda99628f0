"""A plain study and a sweep, in words and tables."""

from typing import Any

from optmaint.problem.labels import figure
from optmaint.problem.solution import flat
from optmaint.report import wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.wording import amount, labels_of, objective_of, shown, value_of, words
from optmaint.study.result import Entry, Result

_RUNNERS_UP = 6
_STATUS = {
    "optimal": "This is the global optimum.",
    "estimated": "Simulated figures come from fresh random numbers, and ± is one standard error.",
    "feasible": "The solver makes no claim that this is the optimum.",
}
# Findings that have a sentence of their own, or that only a program would want.
_TOLD_ELSEWHERE = ("ties", "near_optimal", "warning", "broken_limits", "uncertainty", "fit", "branches")


def single(result: Result) -> Summary:
    (entry,) = result.entries
    labels, findings = labels_of(result), entry["findings"]
    grids = [_policy_grid(result, entry)]
    if len(designs := result.details.get("designs", [])) > 1:
        grids.insert(0, wording.entries_grid(result, "The best designs", designs[:_RUNNERS_UP]))
    verdict = [entry["advice"], outcome_sentence(result, entry)]
    for name, (low, high) in findings.get("near_optimal", {}).items():
        span = f"from {figure(low, 3)} up" if high == "never" else f"from {shown(low, 3)} to {labels.duration(high, 3)}"
        verdict.append(f"Any {words(name)} {span} is within 0.1% of the best.")
    if ties := findings.get("ties"):
        keys = wording.telling_keys([entry["decisions"], *(tie["decisions"] for tie in ties)])
        names = "; ".join(wording.policy_name(tie["decisions"], keys) for tie in ties[:4])
        verdict.append(f"Too close to tell from it: {names}{' and others' * (len(ties) > 4)}.")
    verdict += filter(None, [_STATUS.get(entry["status"])])
    return Summary(verdict, [*grids, *_findings_grids(entry)], list(filter(None, [findings.get("warning")])))


def outcome_sentence(result: Result, entry: Entry) -> str:
    labels, metric = labels_of(result), objective_of(result)
    sentence = f"Its {words(metric)} is {amount(labels, metric, value_of(entry, metric))}"
    if not (practice := entry.get("baseline")) or practice["saving"] is None:
        return sentence + "."
    against = "running to failure" if practice["runs_to_failure"] else "current practice"
    if not practice["saving"]:
        return sentence + ("." if practice["runs_to_failure"] else ", as under current practice.")
    size = amount(labels, metric, figure(abs(practice["saving"]), 4))
    part = f" ({wording.share(abs(practice['saving_share']))})" if practice["saving_share"] else ""
    lower = (practice["saving"] > 0) == (result["objectives"][metric] == "minimize")
    return f"{sentence}, which is {size}{part} {'less' if lower else 'more'} than {against}."


def _policy_grid(result: Result, entry: Entry) -> Grid:
    labels, practice = labels_of(result), entry.get("baseline")
    columns = [entry, practice] if practice and practice["decisions"] != entry["decisions"] else [entry]
    decisions = [wording.simple_decisions(each) for each in columns]
    rows = [
        [labels.title(name), *(shown(each.get(name)) for each in decisions)]
        for name in dict.fromkeys(name for each in decisions for name in each)
    ]
    rows += [[labels.title(metric), *(value_of(each, metric) for each in columns)] for metric in entry["metrics"]]
    headers = ["", "evaluated" if entry["status"] == "evaluated" else "recommended"]
    headers += ["run to failure" if each["runs_to_failure"] else "current practice" for each in columns[1:]]
    return Grid("The policy", headers, rows)


def _findings_grids(entry: Entry) -> list[Grid]:
    """The parts of a decision or a finding that are tables themselves, and then the remaining findings."""
    grids, rest = [], {}
    nested = {name: value for name, value in entry["decisions"].items() if isinstance(value, dict | list)}
    for name, value in nested.items():
        records = (
            [{"name": key, name.removesuffix("s"): each} for key, each in value.items()]
            if isinstance(value, dict)
            else value
        )
        grids.append(_records_grid(name, records))
    for name, value in entry["findings"].items():
        if name in _TOLD_ELSEWHERE or value is None:
            continue
        if isinstance(value, list) and value and isinstance(value[0], dict):
            grids.append(_records_grid(name, value))
        else:
            rest[name] = value
    rows = [[words(name), shown(value)] for name, value in flat(rest).items() if value is not None]
    return [*grids, Grid("Findings", ["", ""], rows)] if rows else grids


def _records_grid(name: str, records: list[dict[str, Any]]) -> Grid:
    rows = [[shown(value) for value in record.values()] for record in records[: wording.MOST_ROWS]]
    return Grid(words(name).capitalize(), [words(key) for key in records[0]], rows, left_out=len(records) - len(rows))


def sweep(result: Result) -> Summary:
    entries, metric = result.entries, objective_of(result)
    grid = wording.entries_grid(result, "The best policy in each case", entries, len(entries))
    feasible = [entry for entry in entries if entry["status"] != "infeasible"]
    if not feasible:
        return Summary(["No case has a policy that meets the constraints."], [grid])
    pick = min if result["objectives"][metric] == "minimize" else max
    best = pick(feasible, key=lambda entry: entry["metrics"][metric])
    case = wording.case_name(best["case"])
    verdict = [
        f"Of the {len(entries):,} cases, the best is the one with {case}. {best['advice']}",
        outcome_sentence(result, best),
    ]
    if len(feasible) < len(entries):
        verdict.append(f"In {len(entries) - len(feasible):,} of the cases no policy meets the constraints.")
    return Summary(verdict, [grid])
