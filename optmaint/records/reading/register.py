"""The table of the option `assets`: every asset, with or without an event, and when it was installed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

from optmaint.errors import InputError
from optmaint.numerics.arrays import IntArray
from optmaint.records.options import Options
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import Column, columns_of, listing, same_name
from optmaint.records.reading.parts import PART_ROLES, is_named_as_part
from optmaint.tables import Table
from optmaint.tables.table import BadRowsError


@dataclass(frozen=True)
class Register:
    """`roles` has the key of the asset column, and of any of installed, removed, time (a meter), part and position."""

    table: Table
    roles: Mapping[str, str]

    @classmethod
    def of(cls, table: Table, log: Mapping[str, Column], options: Options) -> "Register":
        """`log` has the column of each role in the event log, whose names are looked for first."""
        columns = columns_of(table)
        found = {"asset": _matching(log["asset"], table)}
        for role in ("time", *PART_ROLES):
            if role in log and log[role].key in columns:
                found[role] = columns[log[role].key]
        if key := table.key_for(options.columns.get("installed")):
            found["installed"] = columns[key]

        def cast(role: str, candidates: list[Column]) -> None:
            candidates = [each for each in candidates if all(each.key != used.key for used in found.values())]
            if role not in found and len(candidates) > 1:
                remedy = "name one with the option installed" if role == "installed" else "keep one"
                raise table.error(None, None, f"{listing(candidates)} could each be the {role}; {remedy}")
            if candidates:
                found.setdefault(role, candidates[0])

        for role in (role for role in PART_ROLES if role in log):
            cast(role, [each for each in columns.values() if is_named_as_part(each, role)])
        if "date" in log:
            moments = [each for each in columns.values() if not each.is_outcome or each.is_dated]
            for role in ("installed", "removed"):
                named = [each for each in moments if each.is_named(vocabulary.BY_ROLE[role])]
                possible = [each for each in named if each.could_be_dates or each.name == role]
                cast(role, [each for each in named if each.is_dated] or possible)
            cast("installed", [each for each in moments if each.is_dated and each.is_named(vocabulary.BUILT)])
            if "installed" not in found and options.start is None and "installed" not in log:
                cause = f"has no column 'installed'; it has {', '.join(table.headers.values())}"
                raise table.error(None, None, f"{cause}. Name one with the option installed, or give all one start")
        with naming_no_row_of_the_log():
            table.refuse(~found["asset"].is_filled, found["asset"].key, "must name the asset")
        return cls(table, {role: column.key for role, column in found.items()})

    def column(self, role: str) -> Column:
        return Column(self.table, self.roles[role])

    def only(self, places: IntArray) -> "Register":
        return replace(self, table=self.table.only(places))


def shared_column(log: Table, assets: Table) -> str:
    """The header of the log's asset column, when the user names none: the one with most names that `assets` lists."""

    def names_in(table: Table) -> dict[str, set[str]]:
        columns = columns_of(table).values()
        names = (each for each in columns if not each.is_dated and (each.kind == "text" or each.is_integer))
        return {each.header: set(map(same_name, each.counts)) for each in names}

    logged, listed = names_in(log), names_in(assets)
    shared = {header: max((len(own & each) for each in listed.values()), default=0) for header, own in logged.items()}
    most = max(shared.values(), default=0)
    best = [header for header, size in shared.items() if size == most and 2 * size > len(logged[header])]
    if len(best := [header for header in best if assets.key_for(header)] or best) != 1:
        raise InputError(f"must name the column of {log.name} that has the assets of {assets.name}", "asset")
    return best[0]


def _matching(asset: Column, table: Table) -> Column:
    """The column with the name of the log's asset column, or else the one that has most of its values."""
    if asset.key in table.columns:
        return Column(table, asset.key)
    names = set(map(same_name, asset.counts))
    columns = list(columns_of(table).values())
    shared = [len(names.intersection(map(same_name, column.counts))) for column in columns]
    if 2 * max(shared) < len(names) or shared.count(max(shared)) > 1:
        raise table.error(None, None, f"has no column {asset.header!r}; it has {', '.join(table.headers.values())}")
    return columns[shared.index(max(shared))]


@contextmanager
def naming_no_row_of_the_log() -> Iterator[None]:
    """A bad row of another table is not one that `skip_bad_rows` can leave out of the log."""
    try:
        yield
    except BadRowsError as error:
        final = InputError(error.cause)
        final.places = error.places
        raise final from None
