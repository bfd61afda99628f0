"""A system's blocks in a study: as tables, as a spreadsheet with a row for each block or choice, and in a fleet."""

import re
from typing import Any

from optmaint import checks, spelling
from optmaint.errors import InputError, under_key, warn
from optmaint.models import schema
from optmaint.models.schema import KeyFormat, KeyReader, Keys
from optmaint.models.system.block import DURATIONS, Block
from optmaint.models.system.keys import add_row
from optmaint.models.system.part import DECISIONS
from optmaint.tables import Table, column_key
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


def _block_columns() -> dict[str, str]:
    aliases = {alias: key for alias, key in schema.column_aliases(Block).items() if key not in ("choices", "resources")}
    aliases |= {key: key for key in DURATIONS} | _USUAL_NAMES
    times = {alias: key for alias, key in aliases.items() if key in (*DURATIONS, "lifetime.mean")}
    return aliases | {f"{alias}_{unit}": key for alias, key in times.items() for unit in DAYS_IN}


def _read_blocks(given: Any, reader: KeyReader) -> Any:
    """Each block's keys with their lifetimes built. What is neither a table, a list nor a file is left to the model."""
    given = _from_file(given, reader) if schema.names_a_file(given) else given
    if isinstance(given, list):
        return [_with_times(each, reader) for each in given]
    return _each_with_times(given, reader) if isinstance(given, dict) else given


def _with_times(keys: Any, reader: KeyReader) -> Any:
    if not isinstance(keys, dict):
        return keys
    if "failure_rate" in keys:
        wanted = 'lifetime = { distribution = "exponential", mean = ... }'
        raise InputError(f"is no key of a block; give 1 / the rate, its mttf, as {wanted}", "failure_rate")
    built = dict(keys)
    for key in (each for each in schema.lifetime_keys(Block) if each in keys):
        with under_key(key):
            built[key] = reader.time(Block, key, keys[key])
    with under_key("choices"):
        return built | ({"choices": _each_with_times(keys["choices"], reader)} if "choices" in keys else {})


def _each_with_times(tables: Any, reader: KeyReader) -> Keys:
    built = {}
    for name, keys in checks.table("", tables).items():
        with under_key(str(name)):
            built[name] = _with_times(keys, reader)
    return built


def _from_file(given: Any, reader: KeyReader) -> dict[str, Keys]:
    """The blocks as a study would spell them out. A table under a block's name, beside `table`, overrides the file."""
    given = given if isinstance(given, dict) else {"table": given}
    source = schema.source_of({key: each for key, each in given.items() if not isinstance(each, dict)})
    blocks = reader.once((Block, source), lambda: _read(source, reader))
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
        inherited = {key: block[key] for key in shared.keys() & block.keys() - choice.keys()}
        block = _merged(block, {"choices": {name: inherited}})
    return _merged(_merged(block, own), {key: changes[key] for key in changes.keys() - shared.keys()})


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)) or new.keys() & {"distribution", "data"}:
        return new
    return old | {key: _merged(old.get(key), each) for key, each in spelling.keys_as_in(new, old).items()}


def _read(source: Keys, reader: KeyReader) -> dict[str, Keys]:
    known = _block_columns() | {"block": "block", "choice": "choice"}
    table = reader.table(source, known)
    table.require("block")
    rows, blocks = reader.rows(table, known | _resources(table, known), Block, names=["block"]), dict[str, Keys]()
    for place in range(len(table)):
        with rows.at(place):
            cells = rows.flat_keys(place)
            if {key.partition(".")[0] for key in cells if "." in key} & cells.keys():
                raise InputError("gives a time both as a number and as a distribution; give one of the two")
            keys = rows.keys(place)
            for time in (keys[key] for key in schema.lifetime_keys(Block) if isinstance(keys.get(key), dict)):
                time |= {"distribution": "exponential"} if time.keys() == {"mean"} else {}
            add_row(blocks, keys, lambda row: _with_times(row, reader))
    for name, block in blocks.items() if "repair_time" in rows.columns else ():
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
            cause = f"is a decision, and no key of a block; give it under [decisions], as {example}"
            raise table.error(None, column, cause)
        elif not is_slip and schema.is_numeric(table, column, table.amounts, ("cost", "price", "weight")):
            if _OF_A_KEY.fullmatch(column):
                hint = checks.suggestion(column, checks.keys_of(Block), 0.5)
                raise table.error(None, column, f"is no key (a resource would be resources.{column}); {hint}")
            if not _PLAINLY_A_RESOURCE.fullmatch(column):
                cause = f"is no key of a block, and is read as a resource; name it resources.{column} to say so"
                warn(f"{table.name}: column {table.headers[column]!r} {cause}")
            found[column] = f"resources.{column}"
    return found


def _fleet_columns(blocks: Any) -> dict[str, str]:
    """A fleet's row may set any key of a block, as `pumps.cost_failure`, and fix its decisions."""
    columns = dict[str, str]()
    for name, block in blocks.items() if isinstance(blocks, dict) else ():
        choices = block.get("choices", {}) if isinstance(block, dict) else {}
        kinds = [each for each in (block, *choices.values()) if isinstance(each, dict)]
        used = [each for kind in kinds for each in kind.get("resources", ())]
        resources = {prefix + each: f"resources.{each}" for each in used for prefix in ("", "resources.")}
        for path in (name, *(f"{name}.choices.{choice}" for choice in choices)):
            own = {f"{path}.{alias}": f"blocks.{path}.{key}" for alias, key in (_block_columns() | resources).items()}
            columns |= own | {f"blocks.{alias}": key for alias, key in own.items()}
        for decision in (f"{name}.{each}" for each in DECISIONS):
            columns |= dict.fromkeys((decision, f"decisions.{decision}"), f"decisions.{decision}")
    return {column_key(alias): key for alias, key in columns.items()} | {"decisions.crews": "decisions.crews"}


def _written(system: Any) -> Keys:
    return {"blocks": {name: block.given for name, block in system.blocks.items()}}


BLOCKS = KeyFormat(read=_read_blocks, write=_written, columns=_fleet_columns)
