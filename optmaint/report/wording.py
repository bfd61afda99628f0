"""Phrases and tables that several kinds of study share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from optmaint.problem.output.labels import Labels, figure, measured
from optmaint.report import wording
from optmaint.report.blocks import Grid
from optmaint.serialization import flat
from optmaint.study.entries import Entry, Measured, StudyResult
from optmaint.tables.writing import merged_keys

MOST_ROWS = 5000  # of a table that the page sorts and filters
_MOST_COLUMNS = 6  # of a system's decisions


def words(name: str) -> str:
    return Labels().title(name)


def shown(value: Any, digits: int = 6) -> str:
    if isinstance(value, list):
        return ", ".join(shown(each, digits) for each in value)
    if isinstance(value, dict):
        return " ".join(f"{words(key)} {shown(each, digits)}" for key, each in value.items())
    return figure(value, digits)


def case_name(case: dict[str, Any]) -> str:
    return ", ".join(f"{words(key)} {shown(value)}" for key, value in flat(case).items())


def value_of(entry: Measured, metric: str) -> str:
    return measured(entry.metrics.get(metric, math.nan), entry.stderr.get(metric, 0.0))


def amount(labels: Labels, metric: str, text: str) -> str:
    return f"{text} {labels.unit(metric)}".strip()


def no_claim(reason: str) -> str:
    return f"This is not proved to be the best, since {reason}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def share(fraction: float) -> str:
    return f"{figure(100 * fraction, 3 if abs(fraction) >= 0.1 else 2)}%"


def simple_decisions(entry: Measured) -> dict[str, Any]:
    """The decisions that fit in a cell."""
    return {name: value for name, value in entry.decisions.items() if not isinstance(value, list | dict)}


def has_plan(entry: Entry) -> bool:
    """Whether some decision is a table itself."""
    return len(simple_decisions(entry)) < len(entry.decisions)


def varying(rows: Sequence[dict[str, Any]]) -> list[str]:
    """The keys on which the rows differ."""
    return [key for key in merged_keys(rows) if len({repr(row.get(key)) for row in rows}) > 1]


def policy_name(decisions: dict[str, Any], keys: Iterable[str]) -> str:
    """Such as "15 units, modified, threshold 3.06"."""
    parts = []
    for key in keys:
        value = decisions.get(key)
        if key == "units" and value is not None:
            parts.append(f"{value if isinstance(value, int) else shown(value, 4)} units")
        elif value is not None:
            parts.append(value if isinstance(value, str) and "." not in key else f"{words(key)} {shown(value, 4)}")
    return ", ".join(parts)


def telling_keys(rows: Sequence[dict[str, Any]]) -> list[str]:
    """The keys that tell the rows apart, less those that only follow from the ones before them."""
    keys: list[str] = []
    for key in varying(rows):
        groups = len({tuple(repr(row.get(each)) for each in keys) for row in rows})
        if len({tuple(repr(row.get(each)) for each in (*keys, key)) for row in rows}) > groups:
            keys.append(key)
    return keys


def chosen_keys(result: StudyResult, designs: Sequence[dict[str, Any]]) -> list[str]:
    """The keys that tell a sweep's designs apart, less those that the sweep itself sets, or only switches on."""
    swept = [key.removeprefix("decisions.") for key in flat(result.solutions[0].case) if key.startswith("decisions.")]
    own = telling_keys([dict.fromkeys(swept) | each for each in designs])
    own += [key for key in varying(designs) if len({each[key] for each in designs if key in each}) > 1]
    return telling_keys([{key: each[key] for key in each if key in own and key not in swept} for each in designs])


def entries_grid(
    result: StudyResult, title: str, entries: Sequence[Entry], total: int | None = None, limited: Sequence[str] = ()
) -> Grid:
    """One row an entry: its case, the decisions that differ, the objectives, the `limited` metrics, and the rest."""
    labels, entries = result.labels, entries[:MOST_ROWS]
    cases = [flat(entry.case) for entry in entries]
    case_keys = merged_keys(cases)
    decisions = [simple_decisions(entry) for entry in entries]
    keys = [
        key
        for key in merged_keys(decisions)
        if f"decisions.{key}" not in case_keys
        and (not isinstance(decisions[0].get(key), str) or len({repr(each.get(key)) for each in decisions}) > 1)
    ]
    differing = set(varying(decisions))
    keys = [key for key in keys if "." not in key or key in differing]
    unlisted = keys[_MOST_COLUMNS:] if any("." in key for key in keys) else []
    keys = keys[: len(keys) - len(unlisted)]
    chief = list(dict.fromkeys([*result.objectives, *limited]))
    metrics = list(dict.fromkeys([*chief, *(name for entry in entries for name in entry.metrics)]))
    flagged = any(_remark(entry) for entry in entries)
    rows = [
        [
            *(shown(case.get(key)) for key in case_keys),
            *(shown(chosen.get(key), 4 if any(entry.stderr.values()) else 6) for key in keys),
            *[_remark(entry)] * flagged,
            *(value_of(entry, metric) for metric in metrics),
        ]
        for entry, case, chosen in zip(entries, cases, decisions, strict=True)
    ]
    headers = [*map(labels.title, [*case_keys, *keys]), *["note"] * flagged, *map(labels.title, metrics)]
    shared = [
        f"{words(key)} {decisions[0][key]}"
        for key in merged_keys(decisions)
        if key not in keys and f"decisions.{key}" not in case_keys and "." not in key
    ]
    plans = any(map(has_plan, entries))
    notes = [f"All have {', '.join(shared)}." * bool(shared), "Each row's plan is in result.json." * plans]
    notes += [f"{counted(len(unlisted), 'more decision')} can be read in solutions.csv."] * bool(unlisted)
    essential = len(headers) - len(metrics) + len(chief)
    note, left_out = " ".join(filter(None, notes)), (total or len(entries)) - len(entries)
    return Grid(title, headers, rows, essential, note, left_out, filtered=total is not None)


def _remark(entry: Entry) -> str:
    if entry.status == "infeasible":
        return "infeasible"
    findings = entry.findings
    return "knee" if findings.get("knee") else "tie" if findings.get("ties") and "knee" in findings else ""


def outcome_sentence(result: StudyResult, entry: Entry, whose: str = "Its") -> str:
    labels, metric = result.labels, result.objective
    sentence = f"{whose} {words(metric)} is {amount(labels, metric, value_of(entry, metric))}"
    if not (practice := entry.baseline):
        return sentence + "."
    against = "running to failure" if practice.runs_to_failure else "current practice"
    if not practice.saving:
        return sentence + ("." if practice.runs_to_failure else ", as under current practice.")
    size = amount(labels, metric, figure(abs(practice.saving), 4))
    part = f" ({wording.share(abs(practice.saving_share))})" if practice.saving_share else ""
    lower = (practice.saving > 0) == result.minimizes(metric)
    return f"{sentence}, which is {size}{part} {'less' if lower else 'more'} than {against}."


def warnings_of(entry: Entry) -> list[str]:
    findings = entry.findings
    return [each["warning"] for each in (findings, findings.get("uncertainty", {})) if "warning" in each]


def distinct_findings(entries: Iterable[Entry], key: str = "warning", most: int = 3) -> list[str]:
    """The first few different texts that the entries have under a finding."""
    return list(dict.fromkeys(entry.findings[key] for entry in entries if key in entry.findings))[:most]
