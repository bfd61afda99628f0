"""Which column of a table of records plays which role."""

from collections.abc import Mapping

from optmaint import checks
from optmaint.errors import InputError
from optmaint.records import status
from optmaint.tables import Table, column_key

ROLES = ("time", "status", "count", "lower", "upper", "entry", "installed", "removed", "end", "cdf")

_NAMES = {
    "time": "time times age ttf t x life lifetime duration time_to_failure failure_time failure_times state_end_time",
    "status": "status state event events failed failure censored censoring censoring_indicator cens censor c "
    "suspended suspension survived outcome category f_s f_c state_f_or_s delta indicator",
    "count": "count counts n quantity qty frequency freq number_of_units number_in_state units_count multiplicity",
    "lower": "left xl last_inspection last_inspected last_good",
    "upper": "right xr first_failed found_failed",
    "entry": "tl left_truncation left_truncated",
    "installed": "start start_date in_service in_service_date",
    "removed": "end end_date stop stop_date failure_date failed_on fail_date date_failed date_of_failure",
    "end": "end_of_observation observation_end observed_until last_seen as_of cutoff cutoff_date censoring_date",
    "cdf": "cdf fraction_failed share_failed percent_failed unreliability cumulative_failed",
}
# A header with one of these words plays the role, unless another has the role's exact name.
_WORDS = {
    "lower": "lower",
    "upper": "upper",
    "entry": "entry entered truncation truncated",
    "installed": "install installed installation commissioned commissioning",
    "removed": "removed removal replaced replacement retired decommissioned",
    "status": "status event censored censoring failed",
    "time": "time age life hours hour hrs cycles days weeks months years miles mileage km kilometers "
    "kilometres minutes",
}


def is_expected(key: str) -> bool:
    return any(key in names.split() for names in _NAMES.values()) or any(_has_word(key, role) for role in _WORDS)


def _has_word(key: str, role: str) -> bool:
    return not set(key.split("_")).isdisjoint(_WORDS.get(role, "").split())


def find_columns(table: Table, named: Mapping[str, str]) -> dict[str, str]:
    """The column of each role that has one: the one that the user `named`, else the one with a usual name."""
    found = {}
    for role, header in named.items():
        if (key := column_key(header)) not in table.columns:
            raise InputError(
                f"{table.name} has no column {header!r}; {checks.suggestion(header, table.headers.values())}", role
            )
        found[role] = key
    for matches in (lambda key, role: key in _NAMES[role].split(), _has_word):
        for role in ("entry", "lower", "upper", "end", "installed", "removed", "status", "count", "cdf", "time"):
            keys = [
                key
                for key in table.columns
                if key not in found.values() and matches(key, role) and _suits(table, key, role)
            ]
            if role in found or not keys or (role == "time" and found.keys() >= {"lower", "upper"}):
                continue
            if len(keys) > 1:
                headers = " and ".join(repr(table.headers[key]) for key in keys)
                raise table.error(None, None, f"{headers} could each be the {role}; name one with the option {role}")
            found[role] = keys[0]
    return _with_unnamed(table, found)


def _suits(table: Table, key: str, role: str) -> bool:
    """Numbers under "start" and "end" could be ages or calendar times, so only dates count."""
    if role in ("installed", "removed") and key in ("start", "end", "stop"):
        return table.holds_dates(key)
    if role in ("removed", "installed", "end"):
        return not status.looks_like_status(table, key) and (
            table.holds_dates(key) or not any(table.texts(key)) or table.holds_numbers(key)
        )
    return role != "status" or not table.holds_dates(key)


def _with_unnamed(table: Table, found: dict[str, str]) -> dict[str, str]:
    """Take a status by its values and a lone column of numbers as the time, so that neither is silently left out."""
    if "status" not in found and "cdf" not in found:
        keys = [key for key in table.columns if key not in found.values() and status.looks_like_status(table, key)]
        if len(keys) > 1:
            raise table.error(None, None, "several columns could be the status; name one with the option status")
        found |= {"status": keys[0]} if keys else {}
    rest = [key for key in table.columns if key not in found.values()]
    if (
        found.keys().isdisjoint(("time", "lower", "upper", "installed"))
        and len(rest) == 1
        and table.holds_numbers(rest[0])
    ):
        found["time"] = rest[0]
    return found
