"""Decisions that are plans, as tables. Each model draws its own, in `report/models/`."""

import json
from typing import Any

from optmaint.report import wording
from optmaint.report.blocks import Grid
from optmaint.report.wording import shown, words
from optmaint.serialization import Json
from optmaint.study.entries import Entry
from optmaint.study.result import Result


def with_choices_as_text(result: Result) -> Result:
    """A user's own decision may be a list or a table and still be no plan. It is shown as its JSON."""
    if result.details.get("has_plans", True):
        return result
    fields, entries, details = map(_choices_as_text, (result.fields, list(result.entries), result.details))
    return Result(fields, entries, details, result.run, result.folder)


def _choices_as_text(value: Json, are_decisions: bool = False) -> Json:
    if isinstance(value, list):
        return [_choices_as_text(each) for each in value]
    if not isinstance(value, dict):
        return value
    if are_decisions:
        nested = (name for name, each in value.items() if isinstance(each, list | dict))
        return value | {name: json.dumps(value[name], ensure_ascii=False) for name in nested}
    # The finding `uncertainty` has an interval for each decision, and no policy.
    return {
        key: each if key == "uncertainty" else _choices_as_text(each, key == "decisions") for key, each in value.items()
    }


def plan_grids(entry: Entry) -> list[Grid]:
    """The decisions that are tables themselves."""
    grids = []
    for name, value in entry.decisions.items():
        if isinstance(value, dict):
            records = [{"name": key, name.removesuffix("s"): each} for key, each in value.items()]
            grids.append(records_grid(name, records))
        elif isinstance(value, list) and value:
            grids.append(records_grid(name, [each if isinstance(each, dict) else {name: each} for each in value]))
    return grids


def records_grid(name: str, records: list[dict[str, Any]]) -> Grid:
    rows = [[shown(value) for value in record.values()] for record in records[: wording.MOST_ROWS]]
    return Grid(words(name).capitalize(), [words(key) for key in records[0]], rows, left_out=len(records) - len(rows))
