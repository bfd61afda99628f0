"""A system's blocks from a spreadsheet, with a row for each block or choice and the keys as columns."""

import re
from collections.abc import Callable
from typing import Any

from optmaint import checks
from optmaint.errors import InputError
from optmaint.models import Block
from optmaint.models.system.keys import add_row
from optmaint.models.system.part import DECISIONS
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.rows import RowReader, column_aliases, lifetime_keys
from optmaint.study.file.spec import Keys
from optmaint.tables import Table
from optmaint.tables.table import READ_OPTIONS, BadRowsError

_USUAL_NAMES = {"mttr": "repair_time", "mttf": "lifetime.mean", "mtbf": "lifetime.mean"}
_RESOURCE = re.compile(r"resources?[._](.+)")
_COUNT = re.compile(r"((max|min|number_of|no)_)?(units|count|quantity|qty|copies|installed)")


def block_columns() -> dict[str, str]:
    aliases = {alias: key for alias, key in column_aliases(Block).items() if key not in ("choices", "resources")}
    return aliases | {key: key for key in lifetime_keys(Block) if key != "lifetime"} | _USUAL_NAMES


def read_blocks(given: Any, inputs: Inputs, with_times: Callable[[Keys], Keys]) -> dict[str, Any]:
    source = dict(given) if isinstance(given, dict) else {"table": given}
    checks.known_keys(source, ("table", *READ_OPTIONS))
    known = block_columns() | {"block": "block", "choice": "choice"}
    table = inputs.table("", source.pop("table"), known.__contains__, source)
    table.require("block")
    reader, blocks = RowReader(table, known | _resources(table, known), Block, inputs), dict[str, Any]()
    for place in range(len(table)):
        with reader.at(place):
            cells = reader.flat_keys(place)
            if {key.partition(".")[0] for key in cells if "." in key} & cells.keys():
                raise InputError("gives a time both as a number and as a distribution; give one of the two")
            keys = reader.keys(place)
            for time in (keys[key] for key in lifetime_keys(Block) if isinstance(keys.get(key), dict)):
                time |= {"distribution": "exponential"} if time.keys() == {"mean"} else {}
            add_row(blocks, with_times(keys))
    return blocks


def _resources(table: Table, known: dict[str, str]) -> dict[str, str]:
    """Any other column of numbers, unless its name is so near a key's that it may be a slip."""
    found, unused = {}, [alias for alias, key in known.items() if key not in map(known.get, table.columns)]
    for column in (each for each in table.columns if each not in known):
        if column in DECISIONS or _COUNT.fullmatch(column):
            example = f'"*.{column if column in DECISIONS else "units"}"'
            raise table.error(
                None, column, f"is a decision, and no key of a block; give it under [decisions], as {example}"
            )
        is_slip = (
            column.startswith("cost_") or "." in column or checks.suggestion(column, unused, 0.78).startswith("did")
        )
        if named := _RESOURCE.fullmatch(column):
            found[column] = f"resources.{named[1]}"
        elif not is_slip and _holds_amounts(table, column):
            found[column] = f"resources.{column}"
    return found


def _holds_amounts(table: Table, column: str) -> bool:
    """A word in a price is a slip to be named, but elsewhere it shows a column of another kind."""
    try:
        return table.holds_numbers(column) and (column in ("cost", "price", "weight") or table.amounts(column).size > 0)
    except BadRowsError:
        return False
