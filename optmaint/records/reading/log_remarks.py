"""What a user must know about how an event log was read: the assumptions, and the signs that one is wrong."""

import re
from collections.abc import Mapping

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.records.options import Options
from optmaint.records.reading.columns import Column
from optmaint.records.reading.events import END, FAILURE, NEW, PLANNED, WATCHED, Events, unseen_assets
from optmaint.records.reading.histories import NONE, Histories
from optmaint.records.reading.lives import Lives
from optmaint.records.reading.parts import PART_ROLES, is_named_as_part
from optmaint.records.reading.register import Register
from optmaint.records.reading.selection import Selection

_MOST_NAMED = 5
_FEWEST_ASSETS = 5  # among fewer, it may be chance that each has one event
_REPAIRS = {
    "renewal": "Each event renews its {owner}, so the lives are the gaps between events.",
    "minimal": "A repair leaves the age as it was: the lifetime's hazard is the rate of failures.",
    "imperfect": "A repair takes back some of the age: the lifetime is that of a new unit.",
}


def _owner(lives: Lives) -> str:
    """What a history belongs to."""
    return "part" if lives.log and lives.log.has_parts else "asset"


def on_parts(lives: Lives, cast: Mapping[str, Column], options: Options) -> None:
    """Warn of a column that is taken for the part only because the fit is split by it."""
    for column in (cast[role] for role in PART_ROLES if role in cast):
        is_told = column.key == column.table.key_for(options.columns.get("part"))
        if not is_told and not any(is_named_as_part(column, role) for role in PART_ROLES):
            lives.warnings.append(
                f"each value of {column.header!r} is taken as a part with its own history; "
                "if every order renews the whole asset, set part to none"
            )


def on_assets(lives: Lives, histories: Histories, events: Events, selection: Selection) -> None:
    """Say which assets and parts count although they have no event, and which may be missing."""
    silent = np.isin(np.arange(len(histories)), events.history) & ~histories.has_rows
    if selection.register:
        _on_register(lives, histories, silent, selection.register)
        return
    if silent.any():
        lives.warnings.append(
            f"{silent.sum():,} of {len(histories):,} {_owner(lives)}s have no event among the rows, and are taken to "
            "have worked since their start; if an asset has no such part, list those that do with the option assets"
        )
    # Any order shows that an asset exists. An export that has assets with only a start or an end is complete.
    size, assets = len(histories.asset_names), histories.assets_in(selection.of_the_assets)
    no_orders = np.unique(events.place[np.isin(events.kind, (NEW, END)) & (events.place != NONE)])
    by_asset = np.bincount(assets[assets != NONE], minlength=size)
    by_asset = (by_asset - np.bincount(histories.asset_of_row[no_orders], minlength=size))[histories.logged_assets]
    if len(by_asset) >= _FEWEST_ASSETS and by_asset.all() and unseen_assets(by_asset) > len(by_asset) / 2:
        lives.warnings.append(
            f"{(by_asset == 1).sum():,} of the {len(by_asset):,} assets have only one event, so many others may have "
            "had none and be missing from the log, which makes lives look too short; list all with the option assets"
        )


def _on_register(lives: Lives, histories: Histories, silent: np.ndarray, register: Register) -> None:
    name, unlisted = register.table.name, np.unique(histories.asset[histories.listed_at == NONE])
    used = ", ".join(f"{register.table.headers[key]} ({role})" for role, key in register.roles.items())
    lives.notes.append(f"{name} gives {used}, and adds {silent.sum():,} {_owner(lives)}s with no event.")
    if len(unlisted):
        names = ", ".join(repr(histories.asset_names[code]) for code in unlisted[:_MOST_NAMED])
        names += f" and {len(unlisted) - _MOST_NAMED:,} more" * (len(unlisted) > _MOST_NAMED)
        cause = f"has no row for the events of {names}"
        if 2 * (histories.listed_at[histories.has_rows] == NONE).sum() > histories.has_rows.sum():
            raise register.table.error(None, None, f"{cause}; write assets and parts as {lives.table.name} does")
        lives.warnings.append(f"{name} {cause}; one that it spells otherwise is counted twice")
    if undated := int((~histories.has_rows & ~silent).sum()):
        lives.warnings.append(
            f"{undated:,} {_owner(lives)}s in {name} have no event and no installation within the time of the log, "
            "and are left out"
        )


def on_lives(lives: Lives, events: Events, gaps: FloatArray, from_new: np.ndarray, is_dated: bool, repair: str) -> None:
    """`gaps` are the stretches that end in a failure, and `from_new` says which of them begin at an installation."""
    lives.notes.append(_REPAIRS[repair].format(owner=_owner(lives)))
    if unknown := int((events.is_first & (events.kind != NEW)).sum()):
        lives.notes.append(
            f"The stretch before the first event is left out for {unknown:,} {_owner(lives)}s, whose start is unknown."
        )
    if repair != "renewal":
        if (events.kind == PLANNED).any():
            lives.warnings.append(
                "a planned replacement is taken to make its asset new; leave mere services out with where"
            )
        return
    if older := int((events.kind == WATCHED).sum()):
        lives.warnings.append(
            f"{older:,} {_owner(lives)}s were installed before start and may have been renewed unseen, "
            "so they count only from their first event"
        )
    if _began_late(events, gaps, from_new, is_dated):
        remedy = "give the date at which it began as start" if is_dated else 'set start to "unknown"'
        lives.warnings.append(f"the first lives are far longer than the others; if the log began late, {remedy}")
    elif lives.trend and lives.trend.p_value < 0.01:
        lives.warnings.append(
            f"the gaps shrink (p = {lives.trend.p_value:.1g}), so repairs do not renew; "
            "set repair to minimal or imperfect"
        )


def _began_late(events: Events, gaps: FloatArray, from_new: np.ndarray, is_dated: bool) -> bool:
    """Whether the assets seem to have run, and failed, before the log was kept."""
    if min(from_new.sum(), (~from_new).sum()) >= 3 and np.median(gaps[from_new]) > 3 * np.median(gaps[~from_new]):
        return True
    if not is_dated or from_new.sum() < _FEWEST_ASSETS or (events.kind == WATCHED).any():
        return False
    # Had the log been kept, assets that outlived most lives before its first failure would have put one in it.
    silent = events.moment[events.kind == FAILURE].min() - events.moment[events.kind == NEW]
    return bool((silent > np.median(gaps)).sum() >= _FEWEST_ASSETS)


def on_spellings(lives: Lives, asset: Column) -> None:
    """Names such as P-01 and P1 are two assets, but may be one whose history is torn in two."""
    first_spelling: dict[tuple[str, ...], str] = {}
    for name in asset.groups[0]:
        words = tuple(word.lstrip("0") for word in re.findall(r"[^\W\d_]+|\d+", name.casefold()))
        if (other := first_spelling.setdefault(words, name)) != name:
            lives.warnings.append(
                f"{other!r} and {name!r} are taken as two assets; if such names mean one, spell them alike"
            )
            return
