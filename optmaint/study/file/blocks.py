"""A system's blocks from a spreadsheet, with a row for each block or choice and the keys as columns."""

import os
import re
from collections.abc import Callable
from typing import Any

from optmaint import checks, spelling
from optmaint.errors import InputError, warn
from optmaint.models import Block
from optmaint.models.system.block import DURATIONS
from optmaint.models.system.keys import add_row
from optmaint.models.system.part import DECISIONS
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.rows import RowReader, column_aliases, lifetime_keys
from optmaint.study.file.spec import Keys
from optmaint.tables import Table
from optmaint.tables.table import READ_OPTIONS, BadRowsError
from optmaint.tables.units import DAYS_IN

_USUAL_NAMES = {
    **dict.fromkeys(("mttr", "mean_time_to_repair"), "repair_time"),
    **dict.fromkeys(("mttf", "mtbf", "mean_time_to_failure", "mean_time_between_failures"), "lifetime.mean"),
    **{f"{each}_cost": f"cost_{each}" for each in ("failure", "preventive", "test", "ownership", "holding")},
}
_RESOURCE = re.compile(r"resources?[._](.+)")
_PLAINLY_A_RESOURCE = re.compile(r"cost|(purchase_)?price|capex|weight|mass|volume|area|footprint|space|power")
_A_RATE = re.compile(r"(\w+_)?((failure|fault|hazard)_?rates?|failures_per_\w+|lambda|λ|fits?|fpmh)(_\w+)?|rate")
_COUNT = re.compile(r"n|redundancy|(\w+_)?(units|count|quantity|qty|copies)(_installed)?|installed")
# Words that show a column to be meant as a key, so that it must not pass for a resource.
_OF_A_KEY = re.compile(
    r"k|beta|eta|mdt|lambda|(\w+_)?(repair|fail|down|pm|prevent|interval|test|life|mt[tb][fr]|spare|cost_)\w*"
)


def block_columns() -> dict[str, str]:
    aliases = {alias: key for alias, key in column_aliases(Block).items() if key not in ("choices", "resources")}
    aliases |= {key: key for key in DURATIONS} | _USUAL_NAMES
    times = {alias: key for alias, key in aliases.items() if key in (*DURATIONS, "lifetime.mean")}
    return aliases | {f"{alias}_{unit}": key for alias, key in times.items() for unit in DAYS_IN}


def names_a_file(given: Any) -> bool:
    return isinstance(given.get("table") if isinstance(given, dict) else given, str | os.PathLike)


def read_blocks(given: Any, inputs: Inputs, with_times: Callable[[Keys], Keys]) -> dict[str, Keys]:
    """As a study would spell them out. A table under a block's name, beside `table`, overrides the file."""
    given = given if isinstance(given, dict) else {"table": given}
    source = {key: each for key, each in given.items() if not isinstance(each, dict)}
    checks.known_keys(source, ("table", *READ_OPTIONS))
    blocks = inputs.once((Block, source), lambda: _read(source, inputs, with_times))
    if changes := {name: each for name, each in given.items() if name not in source}:
        changes = spelling.keys_as_in(changes, blocks)
        checks.known_keys(changes, blocks)
        blocks = {name: _overridden(block, changes.get(name, {})) for name, block in blocks.items()}
    return blocks


def _overridden(block: Keys, changes: Keys) -> Keys:
    """What is set for a block holds for each of its choices."""
    shared = {key: each for key, each in changes.items() if key not in ("choices", "mixing")}
    own = {"choices": dict.fromkeys(block["choices"], shared)} if "choices" in block else shared
    for name, choice in block.get("choices", {}).items():
        block = _merged(
            block, {"choices": {name: {key: block[key] for key in shared.keys() & block.keys() - choice.keys()}}}
        )
    return _merged(_merged(block, own), {key: changes[key] for key in changes.keys() - shared.keys()})


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)) or new.keys() & {"distribution", "data"}:
        return new
    return old | {key: _merged(old.get(key), each) for key, each in spelling.keys_as_in(new, old).items()}


def _read(source: Keys, inputs: Inputs, with_times: Callable[[Keys], Keys]) -> dict[str, Keys]:
    known = block_columns() | {"block": "block", "choice": "choice"}
    table = inputs.table(
        "", source["table"], known.__contains__, {key: source[key] for key in source.keys() - {"table"}}
    )
    table.require("block")
    reader, blocks = RowReader(table, known | _resources(table, known), Block, inputs), dict[str, Keys]()
    for place in range(len(table)):
        with reader.at(place):
            cells = reader.flat_keys(place)
            if {key.partition(".")[0] for key in cells if "." in key} & cells.keys():
                raise InputError("gives a time both as a number and as a distribution; give one of the two")
            keys = reader.keys(place)
            for time in (keys[key] for key in lifetime_keys(Block) if isinstance(keys.get(key), dict)):
                time |= {"distribution": "exponential"} if time.keys() == {"mean"} else {}
            add_row(blocks, keys, with_times)
    for name, block in blocks.items() if "repair_time" in reader.columns else ():
        kinds = (block | choice for choice in block.get("choices", {"": {}}).values())
        if any("lifetime" in kind and "repair_time" not in kind for kind in kinds):
            warn(f"{table.name}: the block {name} has no repair time, so its failures cause no downtime")
    return blocks


def _resources(table: Table, known: dict[str, str]) -> dict[str, str]:
    """Any other column of numbers, unless its name is so near a key's that it may be meant as one."""
    found, unused = {}, [alias for alias, key in known.items() if key not in map(known.get, table.columns)]
    for column in (each for each in table.columns if each not in known):
        is_slip = "." in column or checks.suggestion(column, unused, 0.78).startswith("did")
        if named := _RESOURCE.fullmatch(column):
            found[column] = f"resources.{named[1]}"
        elif _A_RATE.fullmatch(column) and table.holds_numbers(column):
            raise table.error(None, column, "is no key of a block; give 1 / the failure rate, in a column mttf")
        elif column in DECISIONS or _COUNT.fullmatch(column):
            example = f'"*.{column if column in DECISIONS else "units"}"'
            raise table.error(
                None, column, f"is a decision, and no key of a block; give it under [decisions], as {example}"
            )
        elif not is_slip and _holds_amounts(table, column):
            if _OF_A_KEY.fullmatch(column):
                hint = checks.suggestion(column, checks.keys_of(Block), 0.5)
                raise table.error(None, column, f"is no key (a resource would be resources.{column}); {hint}")
            if not _PLAINLY_A_RESOURCE.fullmatch(column):
                cause = f"is no key of a block, and is read as a resource; name it resources.{column} to say so"
                warn(f"{table.name}: column {table.headers[column]!r} {cause}")
            found[column] = f"resources.{column}"
    return found


def _holds_amounts(table: Table, column: str) -> bool:
    """A word in a price is a slip to be named, but elsewhere it shows a column of another kind."""
    try:
        return table.holds_numbers(column) and (column in ("cost", "price", "weight") or table.amounts(column).size > 0)
    except BadRowsError:
        return False
