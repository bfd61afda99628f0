"""How a model's keys are written in a study, and in the spreadsheets that it names.

Mostly a field's annotation says so. A `Lifetime` is a distribution or a fit. A `Sequence` of some dataclass is a list
of tables, or a spreadsheet with a row for each. Whatever else there is to say goes in the field's metadata, as a
`KeyFormat`. `study/file/` reads both, and knows no model.
"""

import dataclasses
import functools
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Literal, Protocol, TypedDict, TypeVar, get_origin

from optmaint import checks
from optmaint.lifetimes import FAMILIES, Lifetime
from optmaint.records.wear import WearFit
from optmaint.tables.table import READ_OPTIONS, BadRowsError, Table

T = TypeVar("T")
Keys = dict[str, Any]
# In a register these words mean other things, so as a lifetime's keys they need its name before them.
EVERYDAY_WORDS = ("location", "value", "limit")


class Rows(Protocol):
    """A table's rows as keys, in the study's units."""

    columns: dict[str, str]  # by the key that they set

    def flat_keys(self, place: int) -> Keys:
        """The row's filled cells, by their dotted keys."""

    def keys(self, place: int) -> Keys:
        """The row's filled cells, as nested tables."""

    def at(self, place: int) -> AbstractContextManager[None]:
        """A context that names the row in any error."""


class KeyReader(Protocol):
    """What a study offers to a model that reads one of its keys by itself."""

    def once(self, request: Any, derive: Callable[[], T]) -> T:
        """What `derive` makes, made once for all the cases whose `request` prints alike."""

    def table(self, source: Keys, known: Collection[str]) -> Table:
        """The spreadsheet that `source_of` describes. The `known` columns tell which row is its header."""

    def rows(self, table: Table, known: Mapping[str, str], maker: Any, names: Collection[str] = ()) -> Rows:
        """The rows as keys of the class `maker`. `known` has each column's key, and the keys in `names` hold names."""

    def time(self, maker: Any, key: str, given: Any) -> Any:
        """The lifetime that is `given` for a key of the class `maker`; or a number, where the key takes one."""


class KeyFormat(TypedDict, total=False):
    """The metadata of a field, as in `field(metadata=KeyFormat(cell="list"))`."""

    # What its cells in a spreadsheet hold: text to take as written, a list, or a time to bring into the study's unit.
    cell: Literal["text", "list", "time"]
    # The warning for a lifetime that is fitted to records, which says what they could be mistaken for.
    if_fitted: str
    # Makes the field's value from what the study gives, which may name a file.
    read: Callable[[Any, KeyReader], Any]
    # From a model, the keys that a study would have for this field. A model with a table that lacks it stays an object.
    write: Callable[[Any], Keys]
    # For a table of named parts: from its value in the study, the fleet's columns that set a part's keys or decisions.
    columns: Callable[[Any], dict[str, str]]


@functools.cache
def declared(maker: Any, entry: str) -> dict[str, Any]:
    """One entry of the `KeyFormat`, for each key of a class that declares it."""
    fields = dataclasses.fields(maker) if dataclasses.is_dataclass(maker) else ()
    return {each.name: each.metadata[entry] for each in fields if entry in each.metadata}


def lifetime_keys(maker: Any) -> list[str]:
    return [key for key, types in checks.types_of(maker).items() if Lifetime in types]


def record_class(maker: Any, key: str) -> Any:
    """The dataclass of a key's entries, if the key is a sequence or a mapping of such; else None."""
    hint, *within = checks.types_of(maker).get(key, (None,))
    return next(filter(dataclasses.is_dataclass, within), None) if get_origin(hint) in (Sequence, Mapping) else None


def file_keys(maker: Any) -> list[str]:
    """The keys whose value may be the name of a file."""
    own = declared(maker, "read")
    fitted = [key for key, types in checks.types_of(maker).items() if WearFit in types]
    return [key for key in checks.keys_of(maker) if key in own or key in fitted or record_class(maker, key)]


def column_aliases(maker: Any) -> dict[str, str]:
    """The key that each column name stands for. A lifetime's parameter may go by itself, as `shape`."""
    parameters = ["distribution", "data", *(key for each in FAMILIES.values() for key in checks.keys_of(each))]
    aliases = {}
    for key in checks.keys_of(maker):
        if key not in lifetime_keys(maker):
            aliases[key] = key
            continue
        prefixes = [f"{key}.", f"{key}_", *[""] * (key == "lifetime")]
        aliases |= {prefix + parameter: f"{key}.{parameter}" for prefix in prefixes for parameter in parameters}
    return {alias: key for alias, key in aliases.items() if alias not in EVERYDAY_WORDS or alias == key}


def names_a_file(given: Any) -> bool:
    return isinstance(given.get("table") if isinstance(given, dict) else given, str | os.PathLike)


def source_of(given: Any) -> Keys:
    """A file's name, alone or as `table` beside the options for reading it, in the second form."""
    source = given if isinstance(given, dict) else {"table": given}
    checks.known_keys(source, ("table", *READ_OPTIONS))
    return source


def is_numeric(table: Table, column: str, parse: Callable[[str], Any], surely: Collection[str]) -> bool:
    """Whether a column holds numbers. A word in one that `surely` does is a slip, and elsewhere shows another kind."""
    try:
        return table.holds_numbers(column) and (column in surely or parse(column).size > 0)
    except BadRowsError:
        return False
