"""Whose histories an event log holds: one for each part of each asset, whether or not it has an event."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.arrays import IntArray
from optmaint.records.reading.columns import Column, same_name
from optmaint.records.reading.parts import PART_ROLES, joined_codes
from optmaint.records.reading.register import Register
from optmaint.records.reading.selection import Selection
from optmaint.tables import Table
from optmaint.tables.table import MOST_ROWS

NONE = -1  # in place of a row, a part or a history
_MOST_HISTORIES = 5 * MOST_ROWS


@dataclass
class _Codes:
    """Numbers the names that several tables use, in the order in which they are met."""

    codes: dict[str, int] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)

    def of(self, table: Table, key: str | None) -> IntArray:
        """Each row's code, and NONE where it is empty. With no column, all rows have one code."""
        names, codes = Column(table, key).groups if key else (["one"], np.zeros(len(table), dtype=int))
        return np.array([self._code(name) if name else NONE for name in names], dtype=int)[codes]

    def _code(self, name: str) -> int:
        if (code := self.codes.setdefault(same_name(name), len(self.codes))) == len(self.names):
            self.names.append(name)
        return code


class Histories:
    """The histories, in order of asset. For each, `asset` and `part` are codes, and `listed_at` is its register row.

    Without a register's word on it, every part is taken to be on every asset, if `fills` is true.
    """

    def __init__(self, rows: Table, cast: Mapping[str, Column], selection: Selection, *, fills: bool) -> None:
        self._assets, self._asset_key = _Codes(), cast["asset"].key if "asset" in cast else None
        self._values = {role: _Codes() for role in PART_ROLES if role in cast}
        self._parts: dict[tuple[int, ...], int] = {}  # by the code of its value in each part column
        self.asset_of_row = self.assets_in(rows)
        part_of_row = self._parts_of(rows, {role: cast[role].key for role in self._values})
        has_part = part_of_row != NONE
        if not has_part.any():
            raise rows.error(None, None, "has no row that names a part")

        register, logged_assets = selection.register, np.unique(self.assets_in(selection.of_the_assets))
        self.logged_assets = logged_assets = logged_assets[logged_assets != NONE]
        listed_assets, listed_parts, listed_at = self._listed(register) if register else np.zeros((3, 0), dtype=int)
        width = len(self._parts)
        of_rows = self.asset_of_row * width + part_of_row
        listed = listed_assets * width + listed_parts
        filled = np.zeros(0, dtype=int)
        if fills and not register:
            _check_size(len(logged_assets) * width)
            filled = (logged_assets[:, None] * width + np.arange(width)).ravel()

        codes = np.unique(np.concatenate([of_rows[has_part], listed, filled]))
        self.asset, self.part = np.divmod(codes, width)
        self.of_row = np.where(has_part, np.searchsorted(codes, of_rows), NONE)
        self.listed_at = np.full(len(codes), NONE)
        self.listed_at[np.searchsorted(codes, listed)] = listed_at  # of two rows, the later and more specific wins
        self.listings = np.searchsorted(codes, listed), listed_at
        self.has_rows = np.bincount(self.of_row[has_part], minlength=len(codes)) > 0

    def __len__(self) -> int:
        return len(self.asset)

    @property
    def asset_names(self) -> list[str]:
        return self._assets.names

    def assets_in(self, rows: Table) -> IntArray:
        """The asset of each of these rows of the log."""
        return self._assets.of(rows, self._asset_key)

    def part_names(self, role: str) -> np.ndarray:
        """Each history's value in the column with this role."""
        place, names = list(self._values).index(role), [*self._values[role].names, ""]
        return np.array([names[values[place]] for values in self._parts], dtype=object)[self.part]

    def of_assets(self, assets: IntArray) -> tuple[IntArray, IntArray]:
        """Every history of each of these assets, and which of them it belongs to."""
        first, after = (np.searchsorted(self.asset, assets, side) for side in ("left", "right"))
        owners = np.repeat(np.arange(len(assets)), after - first)
        return first[owners] + np.arange(len(owners)) - np.searchsorted(owners, owners), owners

    def _parts_of(self, rows: Table, keys: Mapping[str, str]) -> IntArray:
        """Each row's part, and NONE if it names none."""
        patterns, which = self._patterns(rows, keys)
        codes = [NONE if set(each) == {NONE} else self._parts.setdefault(each, len(self._parts)) for each in patterns]
        return np.array(codes)[which]

    def _patterns(self, rows: Table, keys: Mapping[str, str]) -> tuple[list[tuple[int, ...]], IntArray]:
        """The distinct combinations of values in the part columns, and which of them each row has."""
        values = [
            codes.of(rows, keys[role]) if role in keys else np.full(len(rows), NONE)
            for role, codes in self._values.items()
        ]
        joined = joined_codes(np.zeros(len(rows), dtype=int), *(each - NONE for each in values))
        firsts = np.unique(joined, return_index=True)[1]
        return [tuple(int(each[first]) for each in values) for first in firsts], joined

    def _listed(self, register: Register) -> tuple[IntArray, IntArray, IntArray]:
        """The asset, the part and the row of everything in the register. A row with no part stands for every part."""
        if not len(register.table):
            raise register.table.error(None, None, "has no row that meets every condition of the option where")
        assets = self._assets.of(register.table, register.roles["asset"])
        patterns, which = self._patterns(register.table, register.roles)
        self.specificity = np.array([len(each) - each.count(NONE) for each in patterns])[which]  # by register row
        for pattern in (each for each in patterns if NONE not in each):
            self._parts.setdefault(pattern, len(self._parts))
        parts, rows = [], []
        for place in sorted(range(len(patterns)), key=lambda place: -patterns[place].count(NONE)):
            given = [(at, value) for at, value in enumerate(patterns[place]) if value != NONE]
            matching = [code for values, code in self._parts.items() if all(values[at] == value for at, value in given)]
            own_rows = np.flatnonzero(which == place)
            _check_size(len(own_rows) * len(matching))
            parts.append(np.tile(np.array(matching, dtype=int), len(own_rows)))
            rows.append(np.repeat(own_rows, len(matching)))
        return assets[np.concatenate(rows)], np.concatenate(parts), np.concatenate(rows)


def _check_size(histories: int) -> None:
    if histories > _MOST_HISTORIES:
        cause = f"gives {histories:,} parts on all assets together, and the limit is {_MOST_HISTORIES:,}"
        raise InputError(f"{cause}; choose some with where", "part")
