"""A plain study and a sweep, in words and tables."""

from collections import Counter
from typing import Any

from optmaint.problem.labels import figure, measured
from optmaint.problem.solution import design_of, flat
from optmaint.report import wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.kinds import fit as fitting
from optmaint.report.wording import amount, labels_of, objective_of, shown, value_of, words
from optmaint.study.result import Entry, Result

_RUNNERS_UP = 6
_STATUS = {
    "optimal": "This is the global optimum.",
    "estimated": "Simulated figures come from fresh random numbers, and ± is one standard error.",
    "feasible": "The solver makes no claim that this is the optimum.",
}
# Findings that have a sentence of their own, or that only a program would want.
_TOLD_ELSEWHERE = ("ties", "near_optimal", "warning", "broken_limits", "uncertainty", "branches", "form", "reason")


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
    verdict += (doubts := fitting.uncertainty_sentences(result, entry))
    if entry["status"] == "feasible" and "reason" in findings:
        verdict.append(wording.no_claim(findings["reason"]))
    elif not doubts and entry["status"] in _STATUS:
        verdict.append(_STATUS[entry["status"]])
    return Summary(verdict, [*grids, *_findings_grids(entry)], _warnings(entry))


def _warnings(entry: Entry) -> list[str]:
    findings = entry["findings"]
    return [each["warning"] for each in (findings, findings.get("uncertainty", {})) if "warning" in each]


def outcome_sentence(result: Result, entry: Entry, whose: str = "Its") -> str:
    labels, metric = labels_of(result), objective_of(result)
    sentence = f"{whose} {words(metric)} is {amount(labels, metric, value_of(entry, metric))}"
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
    headers = ["", {"evaluated": "evaluated", "infeasible": "nearest miss"}.get(entry["status"], "recommended")]
    headers += ["run to failure" if each["runs_to_failure"] else "current practice" for each in columns[1:]]
    return Grid("The policy", headers, rows)


def plan_grids(entry: Entry) -> list[Grid]:
    """The decisions that are tables themselves."""
    grids = []
    for name, value in entry["decisions"].items():
        if isinstance(value, dict):
            grids.append(
                _records_grid(name, [{"name": key, name.removesuffix("s"): each} for key, each in value.items()])
            )
        elif isinstance(value, list):
            grids.append(_records_grid(name, value))
    return grids


def _findings_grids(entry: Entry) -> list[Grid]:
    grids, rest = plan_grids(entry), {}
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
    grids = [grid, *_switch_grids(result)]
    feasible = [entry for entry in entries if entry["status"] != "infeasible"]
    warnings = [f"with {wording.case_name(each['case'])}: {text}" for each in entries for text in _warnings(each)][:5]
    if not feasible:
        return Summary(["No case has a policy that meets the constraints."], [grid], warnings)
    missing = [f"In {len(entries) - len(feasible):,} of the cases no policy meets the constraints."] * (
        len(feasible) < len(entries)
    )
    if unproved := [each for each in feasible if "reason" in each["findings"]]:
        reason = unproved[0]["findings"]["reason"]
        missing.append(f"In {len(unproved):,} of the cases the policy is not proved to be the best, since {reason}.")
    if "switches" in result.fields and (result["switches"] or not any(map(wording.has_plan, feasible))):
        return Summary(_switch_verdict(result, feasible) + missing, grids, warnings)
    if not all(key.startswith("decisions") for key in entries[0]["case"]):
        return Summary(_range_verdict(result, feasible) + missing, grids, warnings)
    pick = min if result["objectives"][metric] == "minimize" else max
    best = pick(feasible, key=lambda entry: entry["metrics"][metric])
    case = wording.case_name(best["case"])
    verdict = [
        f"Of the {len(entries):,} cases, the best is the one with {case}. {best['advice']}",
        outcome_sentence(result, best),
    ]
    return Summary(verdict + missing, [*grids, *plan_grids(best)], warnings)


def _range_verdict(result: Result, feasible: list[Entry]) -> list[str]:
    """Cases that differ in their inputs are no choice, so none is the best; the ends show the range."""
    ends = sorted(feasible, key=lambda entry: entry["metrics"][objective_of(result)])
    return [
        *[f"Each of the {len(feasible):,} cases has its own best policy, as listed."] * (len(feasible) > 1),
        *(
            f"With {wording.case_name(each['case'])}: {each['advice']} {outcome_sentence(result, each)}"
            for each in ends[:: max(len(ends) - 1, 1)]
        ),
    ]


def _switch_grids(result: Result) -> list[Grid]:
    if not (switches := result.fields.get("switches")):
        return []
    keys = wording.chosen_keys(result, [each[side] for each in switches for side in ("below", "above")])
    rows = [
        [
            words(each["key"]),
            measured(each["at"], each["stderr"]) if each["stderr"] else figure(each["at"], 4),
            *(wording.policy_name(each[side], keys) or "a planned time" for side in ("below", "above")),
            wording.case_name(each["case"]),
        ]
        for each in switches[: wording.MOST_ROWS]
    ]
    headers = ["key", "at", "best below", "best above", "with"]
    return [Grid("Where the best design switches", headers, rows, 4, left_out=len(switches) - len(rows))]


def _switch_verdict(result: Result, entries: list[Entry]) -> list[str]:
    designs = [design_of(entry["decisions"]) for entry in entries]
    keys = wording.chosen_keys(result, designs)
    names = Counter(wording.policy_name(each, keys or each) for each in designs)
    (name, cases), switches = names.most_common(1)[0], len(result["switches"])
    if not keys:
        return [f"One design is best in every case{f': {name}' if name and len(names) == 1 else ''}."]
    return [
        f"The best design depends on the case. In {cases:,} of {len(entries):,} it is {name or 'a planned time'}.",
        *[f"It switches at {wording.counted(switches, 'place')} between the cases."] * (switches > 0),
    ]
