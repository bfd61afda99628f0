"""Quick digests of numbers, texts and dates in lists, tuples and dictionaries, of which a table may hold millions."""

import datetime
import decimal
import hashlib
from itertools import chain, compress
from typing import Any

import numpy as np

# These types print all that they hold.
_SCALARS = {type(None), bool, int, float, complex, str, bytes, decimal.Decimal, datetime.date, datetime.timedelta}
_WITH_ZONES = {datetime.datetime, datetime.time}
_CONTAINERS = {list, tuple, dict}
_NUMPY_NUMBERS = {np.bool_, np.int32, np.int64, np.float32, np.float64}
_DEEPEST = 4  # a container may hold itself
_MOST_VALUES = 20_000_000  # at one depth. One list may be held many times over, and is then better read just once
_CHUNK = 10_000  # the entries that are printed at once


def digest_of(container: list[Any] | tuple[Any, ...]) -> str | None:
    """None if it holds anything else."""
    kinds = set(map(type, container))
    if len(kinds) == 1 and kinds <= _NUMPY_NUMBERS:
        return hashlib.sha256(kinds.pop().__name__.encode() + np.array(container).tobytes()).hexdigest()
    if not _is_plain(container):
        return None
    digest = hashlib.sha256()
    try:
        for start in range(0, len(container), _CHUNK):
            digest.update(ascii(container[start : start + _CHUNK]).encode())
    except ValueError:  # an integer has more digits than Python prints
        return None
    return digest.hexdigest()


def _is_plain(level: Any) -> bool:
    for _ in range(_DEEPEST):
        kinds = set(map(type, level))
        if not kinds <= _SCALARS | _WITH_ZONES | _CONTAINERS:
            return False
        if any(each.tzinfo is not None for each in _of_kinds(level, kinds & _WITH_ZONES)):
            return False
        if not (inner := _of_kinds(level, kinds & _CONTAINERS)):
            return True
        if sum(map(len, inner)) > _MOST_VALUES:
            return False
        dictionary_values = map(dict.values, _of_kinds(inner, kinds & {dict}))
        level = list(chain.from_iterable(chain(inner, dictionary_values)))
    return False


def _of_kinds(items: Any, kinds: set[type]) -> list[Any]:
    return list(compress(items, map(kinds.__contains__, map(type, items)))) if kinds else []
