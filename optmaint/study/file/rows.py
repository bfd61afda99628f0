"""A table's rows as keys of a model: a column `lifetime.shape` sets the key of that name."""

import inspect
import math
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import InputError, warn
from optmaint.models import keys_declaring
from optmaint.models.schema import EVERYDAY_WORDS, declared, file_keys, lifetime_keys, record_class
from optmaint.study.file import conversion
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.spec import Keys
from optmaint.tables import Table

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NAMES = ("name", "data", "choice")  # in any table these are a user's own names, of a row, a file or an option
_LIFETIME_LISTS = ("ages", "cdf", "pmf")
_NO_COSTS = ("cost_cent", "cost_code", "cost_id")


class RowReader:
    """Reads every known column at once, and then gives the keys of any row. An empty cell sets nothing.

    A column that is `known` under no key is read elsewhere. For a user's `own` model, the cells show their types.
    The keys in `names` hold text that is taken as it is written.
    """

    def __init__(
        self,
        table: Table,
        known: Mapping[str, str],
        maker: Any,
        inputs: Inputs,
        *,
        own: bool = False,
        names: Collection[str] = (),
    ) -> None:
        self.table, self._maker, self._is_own, self._names = table, maker, own, (*_NAMES, *names)
        self.columns: dict[str, str] = {}  # by the key that they set
        for column in table.columns:
            if column not in known:
                self._pass_over(column, known)
            elif known[column] and self.columns.setdefault(known[column], column) != column:
                raise table.error(None, column, f"sets {known[column]}, as another column does")
        times = [key for key in self.columns if self._cell(key) == "time"]
        self._factors = conversion.factors(table, self.columns, times, inputs.labels, inputs.has_costs)
        self.values = {key: self._read(key, column) for key, column in self.columns.items()}

    def _field_of(self, key: str) -> tuple[Any, str]:
        """The class that a dotted key is a field of, and its name there. A key within a part is one of the part's."""
        part = record_class(self._maker, key.partition(".")[0]) if "." in key else None
        return (part, key.rpartition(".")[2]) if part else (self._maker, key)

    def _cell(self, key: str) -> str | None:
        """What the key's cells hold, where its annotation does not say: as in `KeyFormat`, or one "word"."""
        (owner, field), last = self._field_of(key), key.rpartition(".")[2]
        if last in self._names or field in file_keys(owner):
            return "text"
        if last in _LIFETIME_LISTS:
            return "list"
        return "word" if last == "distribution" else declared(owner, "cell").get(field)

    def _pass_over(self, column: str, known: Mapping[str, str]) -> None:
        """A register has columns of its own, but a misspelt key would silently leave the default in force."""
        unused = [alias for alias, key in known.items() if key not in map(known.get, self.table.columns)]
        advice = checks.suggestion(column, unused, cutoff=0.78)
        is_cost = column.startswith("cost_") and not column.startswith(_NO_COSTS) and self.table.holds_numbers(column)
        lifetimes = lifetime_keys(self._maker)
        sections = (*keys_declaring("columns"), "decisions", "model") if "." in column else ()
        is_dotted = column.partition(".")[0] in (*lifetimes, "lifetime", *sections)
        if is_dotted or is_cost or (advice.startswith("did you mean") and self._could_be(column, advice, known)):
            raise self.table.error(None, column, f"unknown key; {checks.suggestion(column, known)}")
        may_be_the_lifetimes = column in EVERYDAY_WORDS and lifetimes and self.table.holds_numbers(column)
        hint = f"; if it is the lifetime's, name it lifetime.{column}" if may_be_the_lifetimes else ""
        warn(f"{self.table.name}: column {self.table.headers[column]!r} is no key of the model, and is not used{hint}")

    def _could_be(self, column: str, advice: str, known: Mapping[str, str]) -> bool:
        """Whether the column's values suit the key that its name is near. Words never stand for a number."""
        key = next((key for alias, key in known.items() if repr(alias) in advice), "")
        takes_words = self._cell(key) in ("text", "list", "word") or key.startswith("decisions")
        takes_words |= not {str, bool}.isdisjoint(checks.types_of(self._maker).get(key, ()))
        return takes_words or self.table.holds_numbers(column)

    def _read(self, key: str, column: str) -> Sequence[Any] | np.ndarray:
        owner, field = self._field_of(key)
        types, cell = checks.types_of(owner).get(field, ()), self._cell(key)
        if self._is_own and key != "name" and key.partition(".")[0] not in lifetime_keys(self._maker):
            return self._as_written(key, column, types)
        if cell == "text":
            return self.table.texts(column)
        if cell == "word" or types == (str,) or (key.startswith("decisions.") and self._is_worded(column)):
            clean = {text: "-".join(text.lower().replace("_", " ").split()) for text in set(self.table.texts(column))}
            return [clean[text] for text in self.table.texts(column)]
        if bool in types:
            return [_TRUTHS.get(text.lower(), text) for text in self.table.texts(column)]
        if cell == "list":
            return [self._list(column, place) for place in range(len(self.table))]
        return self.table.amounts(column) * self._factors.get(key, 1.0)

    def _as_written(self, key: str, column: str, types: tuple[Any, ...]) -> list[Any]:
        texts = self.table.texts(column)
        are_truths = {text.lower() for text in texts} <= {"true", "false", "yes", "no", ""}
        if bool in types or (are_truths and str not in types):
            return [_TRUTHS.get(text.lower(), text) for text in texts]
        if any(text.startswith("[") for text in texts):
            return [self._list(column, place) for place in range(len(self.table))]
        default = getattr(inspect.signature(self._maker).parameters.get(key), "default", None)
        is_numeric = self.table.holds_numbers(column) or {int, float} & {*types}
        if str in types or isinstance(default, str) or not is_numeric:
            return list(texts)
        amounts = (self.table.amounts(column) * self._factors.get(key, 1.0)).tolist()
        return [int(each) if each.is_integer() and float not in types else each for each in amounts]

    def _is_worded(self, column: str) -> bool:
        return not any(each.isdigit() for text in set(self.table.texts(column)) for each in text)

    def _list(self, column: str, place: int) -> Any:
        text = self.table.text(column, place)
        if text and not text.startswith("["):
            words = text.lower().replace(",", " ").replace(">", " ").split()
            if all(word.isalpha() for word in words):
                return words
        try:
            return tomllib.loads(f"value = {text}")["value"] if text else ""
        except tomllib.TOMLDecodeError:
            raise self.table.error(place, column, f"must be a list such as [0.2, 0.8], not {text!r}") from None

    def is_filled(self, key: str) -> bool:
        """Whether every row has a value for the key."""
        cells = self.values[key]
        if isinstance(cells, np.ndarray):
            return not np.isnan(cells).any()
        return all(cell == cell and cell != "" for cell in cells)

    def flat_keys(self, place: int) -> Keys:
        cells = {key: values[place] for key, values in self.values.items()}
        return {
            key: cell.item() if isinstance(cell, np.generic) else cell
            for key, cell in cells.items()
            if not (math.isnan(cell) if isinstance(cell, float) else cell == "")
        }

    def keys(self, place: int) -> Keys:
        nested: Keys = {}
        for key, value in self.flat_keys(place).items():
            table, _, last = key.rpartition(".")
            (nested.setdefault(table, {}) if table else nested)[last] = value
        return nested

    @contextmanager
    def at(self, place: int) -> Iterator[None]:
        """Name the row, and the column if one is to blame, in an error raised inside."""
        try:
            yield
        except InputError as error:
            key = error.key.removeprefix("model.")
            if key in self.columns and not error.places:
                raise self.table.error(place, self.columns[key], error.cause) from None
            raise self.table.error(place, None, str(error)) from None
