"""Bringing a table's columns into the study's units, by what their headers say."""

from collections.abc import Collection, Mapping

from optmaint.errors import warn
from optmaint.problem import Labels
from optmaint.problem.output.labels import TIMES
from optmaint.tables import Table, units
from optmaint.tables.units import DAYS_IN

# The names that mean a time in any model, a user's too. A model declares its other times in its `KeyFormat`.
_DURATIONS = (
    *("scale", "mean", "median", "sd", "location", "low", "high", "limit", "value", "current_age", *TIMES),
    *("repair_time", "preventive_time", "lead_time", "mission_time"),
)


def factors(
    table: Table, columns: Mapping[str, str], times: Collection[str], labels: Labels, has_costs: bool
) -> dict[str, float]:
    """What to multiply each key's column by.

    `times` are the keys that their model declares as times. `has_costs` says that the study gives amounts of money too.
    """
    found = {key: table.unit(column) for key, column in columns.items()}
    money = [key for key, unit in found.items() if unit.currency or "cost" in key]
    # Only a lifetime's `limit` is a time. By itself it is a level, and a `threshold` beside it is one too.
    levels = ("limit", "decisions.threshold") if "limit" in found else ()
    durations = [key for key in found if key in times or (key.rpartition(".")[2] in _DURATIONS and key not in levels)]
    for keys, label in ((money, labels.money), (durations, labels.time)):
        _refuse_unknown(table, [columns[key] for key in keys], label)
    scales = {key: unit.factor for key, unit in found.items() if not unit.is_share and key in durations}
    scales |= _money(table, {key: columns[key] for key in money}, labels, has_costs)
    stated = {key: unit.time if key in durations else unit.per for key, unit in found.items()}
    stated = {key: time for key, time in stated.items() if time}
    wanted = units.parse(labels.time).time or next(iter(stated.values()), "")
    for key, time in stated.items():
        # A year has a known number of days, but not of running hours.
        is_convertible = key in durations and labels.time and {time, wanted} <= DAYS_IN.keys() - {"hours"}
        if time != wanted and not is_convertible:
            source = "labels.time is" if labels.time else "another column is"
            raise table.error(None, columns[key], f"is in {time}, but {source} in {wanted}; give all in one unit")
        if time != wanted:
            scales[key] = scales.get(key, 1.0) * DAYS_IN[time] / DAYS_IN[wanted]
    return scales


def _refuse_unknown(table: Table, columns: list[str], label: str) -> None:
    """A unit that we do not know does no harm if it is the study's own, or that of every column of its kind."""
    words = {table.unit(column).unknown for column in columns} | ({units.parse(label).unknown} if label else set())
    for column in columns if len({word.removesuffix("s") for word in words}) > 1 else ():
        if (unit := table.unit(column)).unknown:
            cause = f"is in {unit.text}, which is no known unit; give it in {label or 'the unit of the others'}"
            raise table.error(None, column, f"{cause}, or take the brackets out of the header")


def _money(table: Table, columns: Mapping[str, str], labels: Labels, has_costs: bool) -> dict[str, float]:
    found, wanted = {key: table.unit(column) for key, column in columns.items()}, units.parse(labels.money)
    stated = {key: unit for key, unit in found.items() if not unit.is_share and (unit.currency or unit.factor != 1)}
    cells = "".join(cell for column in columns.values() for cell in table.columns[column][:5000] if type(cell) is str)
    in_headers = {unit.currency for unit in stated.values()} - {""}
    if len(currencies := max(in_headers, units.currencies_in(cells), key=len)) > 1:
        raise table.error(None, None, f"has costs in {' and '.join(sorted(currencies))}; give all in one currency")
    if not (scaled := [key for key, unit in stated.items() if unit.factor != wanted.factor]):
        return {}
    if not labels.money and (has_costs or len(stated) < len(found)):
        cause = f"is in {found[scaled[0]].text}, and the unit of the other costs is unclear; state it as labels.money"
        raise table.error(None, columns[scaled[0]], cause)
    if not labels.money and len({unit.factor for unit in stated.values()}) == 1:
        warn(f"{table.name}: its costs are in {found[scaled[0]].text}, and so are the results and any limit on them")
        return {}
    return {key: stated[key].factor / wanted.factor for key in scaled}
