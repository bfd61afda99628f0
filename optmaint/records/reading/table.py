"""Reading a whole table: choosing its rows, casting its columns, and accounting for what is left."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from optmaint.records.options import Options
from optmaint.records.reading.audit import audit
from optmaint.records.reading.columns import Column, columns_of, key_of, same_name
from optmaint.records.reading.lives import LifeReader, Lives
from optmaint.records.reading.log import LogReader
from optmaint.records.reading.roles import Roles, is_log
from optmaint.tables import Table
from optmaint.tables.table import BadRowsError

T = TypeVar("T")


def chosen_rows(table: Table, options: Options) -> Table:
    kept = np.ones(len(table), dtype=bool)
    for header, values in options.where.items():
        names, codes = (column := Column(table, key_of(table, header, "where"))).groups
        known = {same_name(name): code for code, name in enumerate(names)}
        for value in values:
            if same_name(value) not in known:
                raise table.error(None, None, f"never has the value {value!r} of the option where: {column.shown}")
        kept &= np.isin(codes, [known[same_name(value)] for value in values])
    if not kept.any():
        raise table.error(None, None, "has no row that meets every condition of the option where")
    return table if kept.all() else table.only(np.flatnonzero(kept))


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


def read_lives(table: Table, roles: Roles, options: Options) -> tuple[Lives, list[Column]]:
    """The lives, and the columns that were not used."""
    columns = columns_of(table)
    cast = {role: columns[key] for role, key in roles.items()}
    lives = (LogReader if is_log(roles, options) else LifeReader)(table, cast, options).read()
    for header, values in options.where.items():
        kept = f"only rows with {' or '.join(map(str, values))}"
        lives.readings.setdefault(table.headers[key_of(table, header, "where")], kept)
    for header in (*options.covariates, *filter(None, [options.by, options.columns.get("mode")])):
        meaning = "covariate" if options.covariates else "group" if options.by else "failure mode"
        lives.readings.setdefault(table.headers[key_of(table, header, meaning)], meaning)
    unused = [
        column
        for column in columns.values()
        if column.header not in lives.readings and (column.kind or "*" in column.counts)
    ]
    audit(lives, cast, unused, options)
    lives.readings = dict.fromkeys(table.headers.values(), "not used") | lives.readings
    return lives, unused
