"""The group, the failure mode or the covariates of each stretch between two events of a log."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from optmaint.numerics.arrays import IntArray
from optmaint.records.options import Options
from optmaint.records.reading.columns import Column, key_of
from optmaint.records.reading.histories import NONE, Histories
from optmaint.records.reading.lives import Lives
from optmaint.records.reading.parts import PART_ROLES, varies_within
from optmaint.records.reading.register import naming_no_row_of_the_log
from optmaint.records.reading.selection import Selection
from optmaint.tables import Table, column_key


@dataclass(frozen=True)
class Stretches:
    """For each stretch, its history and the rows of the events at its two ends; NONE for an event with no row."""

    history: IntArray
    first_row: IntArray
    last_row: IntArray


@dataclass(frozen=True)
class Traits:
    lives: Lives
    cast: Mapping[str, Column]
    histories: Histories
    selection: Selection
    options: Options

    def table(self, stretches: Stretches) -> tuple[Table, np.ndarray]:
        """A table of the columns that split the fit, and which stretches it has a row for."""
        found = {header: self._cells(header, stretches) for header in self.options.splits}
        is_known = np.logical_and.reduce([np.ones(len(stretches.history), bool), *(each[1] for each in found.values())])
        headers = {column_key(header): self._header(header) for header in found}
        columns = {column_key(header): cells[is_known].tolist() for header, (cells, _) in found.items()}
        rows = self.lives.table
        return Table(rows.name, headers, columns, range(1, is_known.sum() + 1), rows.options), is_known

    def _header(self, given: str) -> str:
        tables = [self.lives.table, *([self.selection.register.table] if self.selection.register else [])]
        return next(table.headers[key] for table in tables if (key := table.key_for(given)))

    def _cells(self, header: str, stretches: Stretches) -> tuple[np.ndarray, np.ndarray]:
        """Each stretch's value, and whether it is known."""
        rows, histories, register = self.lives.table, self.histories, self.selection.register
        all_known, key = np.ones(len(stretches.history), dtype=bool), rows.key_for(header)
        for role in PART_ROLES:
            if role in self.cast and self.cast[role].key == key:
                return histories.part_names(role)[stretches.history], all_known
        if key and "mode" in self.options.columns:
            return np.array([*rows.texts(key), ""], dtype=object)[stretches.last_row], all_known
        if register and (listed_key := register.table.key_for(header)):
            places = histories.listed_at[stretches.history]
            if (places != NONE).all():
                return self._at(Column(register.table, listed_key), places), all_known
            if not key:
                name = histories.asset_names[histories.asset[stretches.history[places.argmin()]]]
                raise register.table.error(None, None, f"has no row for {name!r}, whose {header!r} is needed")
        column = Column(self.selection.of_the_assets, key_of(rows, header, "by" if self.options.by else "covariates"))
        assets = histories.assets_in(column.table)
        if varies_within(column, assets):
            return self._of_the_orders(Column(rows, column.key), stretches)
        places = _first_filled(column, assets, len(histories.asset_names))[histories.asset[stretches.history]]
        if register and (places == NONE).any():
            cause = f"needs the column {column.header!r} for the assets with no event"
            raise register.table.error(None, None, f"{cause}; if it names a part of every asset, give it as part")
        return self._at(column, places), all_known

    def _of_the_orders(self, column: Column, stretches: Stretches) -> tuple[np.ndarray, np.ndarray]:
        """A column that changes from order to order of an asset, such as the supplier of the part that was fitted."""
        places = stretches.last_row
        if (places == NONE).any():
            owners = self.histories.of_row
            own_row = _first_filled(column, owners, len(self.histories))[stretches.history]
            if (own_row != NONE).all() and not varies_within(column, owners):
                places = own_row
            else:
                places = stretches.first_row
                self.lives.warnings.append(
                    f"{column.header!r} changes within an asset, so each life has the value of the order that began it"
                    + f", and {(places == NONE).sum():,} lives that no order began are left out" * (NONE in places)
                )
        cells = np.full(len(places), "", dtype=object)
        cells[places != NONE] = self._at(column, places[places != NONE])
        return cells, places != NONE

    def _at(self, column: Column, places: IntArray) -> np.ndarray:
        """The cells in these rows. A covariate is read here, where an error can name its own table and row."""
        used, which = np.unique(places, return_inverse=True)
        table = column.table.only(used)
        if not self.options.covariates:
            return np.array(table.texts(column.key), dtype=object)[which]
        if column.table is self.lives.table:
            return _covariate(table, column)[which]
        with naming_no_row_of_the_log():
            return _covariate(table, column)[which]


def _covariate(table: Table, column: Column) -> np.ndarray:
    table.refuse(~Column(table, column.key).is_filled, column.key, "must be given")
    return np.array(table.numbers(column.key) if column.kind == "number" else table.texts(column.key), dtype=object)


def _first_filled(column: Column, owners: IntArray, size: int) -> IntArray:
    """Each owner's first row with a value in the column, or else an empty one; NONE if it has no row."""
    places = np.full(size + 1, NONE)  # the last takes the rows with no owner
    for rows in (np.arange(len(owners)), np.flatnonzero(column.is_filled)):
        places[owners[rows[::-1]]] = rows[::-1]
    return places[:-1]
