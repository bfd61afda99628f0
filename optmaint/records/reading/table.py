"""Reading a whole table: choosing its rows, casting its columns, and accounting for what is left."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from optmaint.errors import InputError
from optmaint.records.options import Options
from optmaint.records.reading.audit import audit
from optmaint.records.reading.casting import is_declined
from optmaint.records.reading.columns import Column, columns_of
from optmaint.records.reading.lives import LifeReader, Lives
from optmaint.records.reading.log import LogReader
from optmaint.records.reading.parts import PART_ROLES
from optmaint.records.reading.register import Register, shared_column
from optmaint.records.reading.repeats import check_jobs
from optmaint.records.reading.roles import Roles, find_roles, is_log
from optmaint.records.reading.selection import Selection, select
from optmaint.tables import Table
from optmaint.tables.table import BadRowsError

T = TypeVar("T")


def prepared(whole: Table, assets: Table | None, options: Options) -> tuple[Roles, Selection, Options]:
    """The role of each column, the rows to fit, and the options with what the table of assets settles."""
    of_the_log = options
    if assets is not None:
        if is_declined(whole, options, "asset"):
            raise InputError("must name a column, when assets is given", "asset")
        if "asset" not in options.columns:
            options = replace(options, columns={**options.columns, "asset": shared_column(whole, assets)})
        of_the_assets = [each for each in options.headers if assets.key_for(each) and not whole.key_for(each)]
        of_the_log = options.without(of_the_assets)
    roles = find_roles(whole, of_the_log)
    cast = {role: Column(whole, key) for role, key in roles.items()}
    register = None if assets is None else Register.of(assets, cast, options)
    return roles, select(whole, cast, register, options), options


def skipping(table: Table, read: Callable[[Table], T]) -> tuple[T, dict[int, str]]:
    """What `read` makes of the table, and the bad rows that were left out for it, if the user allows that."""
    skipped: dict[int, str] = {}
    while True:
        try:
            return read(table.without(skipped) if skipped else table), skipped
        except BadRowsError as error:
            skipped |= error.causes
            if 2 * len(skipped) > len(table):
                error.cause += "; over half of the rows cannot be read" * (len(skipped) > 2)
                raise
            if not table.options.skip_bad_rows:
                error.cause += f"; {len(skipped):,} rows have this fault" * (len(skipped) > 1)
                error.cause += "; --skip-bad-rows leaves such rows out"
                raise


def read_lives(table: Table, roles: Roles, selection: Selection, options: Options) -> tuple[Lives, list[Column]]:
    """The lives, and the columns that were not used."""
    columns = columns_of(table)
    cast = {role: columns[key] for role, key in roles.items()}
    if not is_log(roles, options):
        check_jobs(cast, [column for key, column in columns.items() if key not in roles.values()], options)
    reader = LogReader(table, cast, options, selection) if is_log(roles, options) else LifeReader(table, cast, options)
    lives = reader.read()
    meanings = {header: f"only rows with {' or '.join(map(str, values))}" for header, values in options.where.items()}
    for header in options.splits:
        meanings.setdefault(header, "covariate" if options.covariates else "group" if options.by else "failure mode")
    for header, meaning in meanings.items():
        if key := table.key_for(header):
            said = lives.readings.get(table.headers[key])
            is_a_part = any(roles.get(role) == key for role in PART_ROLES)
            if is_a_part and lives.log:
                said = f"{said}; {meaning}" if lives.log.has_parts else meaning
            lives.readings[table.headers[key]] = said or meaning
    unread = (column for column in columns.values() if column.header not in lives.readings)
    unused = [column for column in unread if column.kind or "*" in column.counts]
    audit(lives, cast, unused, options)
    lives.readings = dict.fromkeys(table.headers.values(), "not used") | lives.readings
    return lives, unused
