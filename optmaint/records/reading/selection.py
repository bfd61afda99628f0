"""The option `where`. In an event log a condition may choose assets, such as a site's, or events, such as a part's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint.records.options import Options
from optmaint.records.reading import status, vocabulary
from optmaint.records.reading.columns import Column, key_of, same_name
from optmaint.records.reading.parts import PART_ROLES, asset_codes, varies_within
from optmaint.records.reading.register import Register
from optmaint.records.reading.roles import is_log
from optmaint.records.reading.vocabulary import Status
from optmaint.tables import Table


@dataclass(frozen=True)
class Selection:
    """The rows to fit, and what else is known of a log's assets."""

    rows: Table
    of_the_assets: Table  # every row of the chosen assets, whatever its event
    took_place: Table  # every row that no condition on its status rules out, as one may a future order
    register: Register | None = None


def select(whole: Table, cast: Mapping[str, Column], register: Register | None, options: Options) -> Selection:
    kept, of_the_assets, took_place = (np.ones(len(whole), dtype=bool) for _ in range(3))
    assets = asset_codes(cast.get("asset"), len(whole))
    parts = {cast[role].key: role for role in PART_ROLES if role in cast}
    listed = np.ones(len(register.table) if register else 0, dtype=bool)
    for header, values in options.where.items():
        key = register.table.key_for(header) if register else None
        if register and key and not whole.key_for(header):
            listed &= (meets := _meets(Column(register.table, key), values))
            of_the_assets &= _is_among(cast["asset"], register.only(np.flatnonzero(meets)).column("asset"))
            continue
        column = Column(whole, key_of(whole, header, "where"))
        meets = _meets(column, values)
        if not is_log(cast, options):
            kept &= meets
        elif column.key in parts:
            kept &= meets | (~column.is_filled & _starts_or_ends(cast, len(whole)))
            if register and parts[column.key] in register.roles:
                part = register.column(parts[column.key])
                listed &= _has_one_of(part, values) | ~part.is_filled
        elif _describes_orders(column, cast):
            kept, took_place = kept & meets, took_place & meets
        elif register and key:
            listed &= _has_one_of(Column(register.table, key), values)
            kept &= meets
            of_the_assets &= np.isin(assets, assets[meets])
        elif varies_within(column, assets):
            kept &= meets
        else:
            of_the_assets &= np.isin(assets, assets[meets])
            if register and not meets.all():
                listed &= _listed_by_the_log(register, cast["asset"], column, meets)
    if not (kept := kept & of_the_assets).any():
        raise whole.error(None, None, "has no row that meets every condition of the option where")
    rows = (whole if each.all() else whole.only(np.flatnonzero(each)) for each in (kept, of_the_assets, took_place))
    return Selection(next(rows), next(rows), next(rows), register and register.only(np.flatnonzero(listed)))


def _meets(column: Column, values: Sequence[Any]) -> np.ndarray:
    known = set(map(same_name, column.counts))
    for value in values:
        if same_name(value) not in known:
            raise column.table.error(None, None, f"never has the value {value!r} of the option where: {column.shown}")
    return _has_one_of(column, values)


def _has_one_of(column: Column, values: Any) -> np.ndarray:
    wanted, (names, codes) = set(map(same_name, values)), column.groups
    return np.array([same_name(name) in wanted for name in names], dtype=bool)[codes]


def _is_among(asset: Column, others: Column) -> np.ndarray:
    return _has_one_of(asset, others.counts)


def _describes_orders(column: Column, cast: Mapping[str, Column]) -> bool:
    is_cast = any(cast[role].key == column.key for role in ("status", "mode") if role in cast)
    return is_cast or any(map(column.is_named, (vocabulary.STATUS, vocabulary.WORK_ORDER, vocabulary.MODE)))


def _starts_or_ends(cast: Mapping[str, Column], size: int) -> np.ndarray:
    """The rows that install an asset or end its observation. With no part named, they hold for all its parts."""
    if "status" not in cast:
        return np.zeros(size, dtype=bool)
    column, meanings = cast["status"], status.by_itself(cast["status"], in_log=True)
    kinds = (Status.INSTALLED, Status.WORKING)
    return _has_one_of(column, [text for text, word in column.words.items() if meanings.get(word) in kinds])


def _listed_by_the_log(register: Register, asset: Column, column: Column, meets: np.ndarray) -> np.ndarray:
    """Which listed assets meet a condition on a column that only the log has."""
    if not _is_among(register.column("asset"), asset).all():
        cause = f"needs the column {column.header!r}, to tell which assets with no event meet the option where"
        raise register.table.error(None, None, cause)
    return _is_among(register.column("asset"), Column(asset.table.only(np.flatnonzero(meets)), asset.key))
