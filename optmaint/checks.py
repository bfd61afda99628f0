"""Checks of single inputs. Each returns the clean value, or raises an `InputError` that names the key."""

import dataclasses
import difflib
import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Real
from typing import Any, TypeVar, get_args, get_type_hints

from optmaint.errors import InputError

T = TypeVar("T")

# Leaves room for the products and quotients of a few inputs in double precision.
LARGEST_NUMBER = 1e100
# A longer range can only be meant as one to search.
_LONGEST_RANGE = 100_000
_NATIVE = frozenset([int, float, str, bool, type(None)])


def native(value: Any) -> Any:
    """NumPy's and pandas' scalars and arrays, and ranges, as Python's own numbers and lists, at any depth."""
    if type(value) in _NATIVE:
        return value
    if type(value).__name__ == "float64":
        return float(value)
    if isinstance(value, Mapping):
        return {native(key): native(each) for key, each in value.items()}
    if isinstance(value, range) and len(value) > _LONGEST_RANGE:
        return {"min": value[0], "max": value[-1], **({"step": value.step} if value.step != 1 else {})}
    if type(value) in (list, tuple, range):
        return (tuple if isinstance(value, tuple) else list)(map(native, value))
    if hasattr(value, "tolist"):
        is_date = getattr(getattr(value, "dtype", None), "kind", "") == "M"
        listed = (value.astype("datetime64[us]") if is_date else value).tolist()
        return float(value) if type(listed) is type(value) else native(listed)  # a long double stays one
    return value


def native_fields(owner: object, *keys: str) -> None:
    """NumPy's narrow types would make the formulas round or overflow, and its arrays cannot be hashed."""
    for key in keys:
        if type(value := getattr(owner, key)) not in _NATIVE:
            object.__setattr__(owner, key, native(value))


def number(
    key: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    if isinstance(value := native(value), bool) or not isinstance(value, Real):
        raise InputError(f"must be a number, not {value!r}", key)
    if not abs(value) <= LARGEST_NUMBER:  # type: ignore[operator]
        raise InputError(f"must be a finite number of size at most {LARGEST_NUMBER:g}, not {value}", key)
    clean = float(value)
    if clean <= above:
        raise InputError(f"must be above {above:g}, not {clean:g}", key)
    if clean < at_least:
        raise InputError(f"must be at least {at_least:,.10g}, not {clean:,.10g}", key)
    if clean > at_most:
        raise InputError(f"must be at most {at_most:,.10g}, not {clean:,.10g}", key)
    return clean


def whole(key: str, value: Any, *, at_least: float = -math.inf, at_most: float = math.inf) -> int:
    if not number(key, value, at_least=at_least, at_most=at_most).is_integer():
        raise InputError(f"must be a whole number, not {value}", key)
    return int(value)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value := native(value), bool):
        raise InputError(f"must be true or false, not {value!r}", key)
    return value


def numbers(key: str, values: Any, *, longest: int, **bounds: float) -> tuple[float, ...]:
    if isinstance(values := native(values), str | Mapping) or not isinstance(values, Collection) or len(values) == 0:
        raise InputError(f"must be a list of numbers, not {values!r}", key)
    if len(values) > longest:
        raise InputError(f"has {len(values):,} entries; the limit is {longest:,}", key)
    return tuple(number(f"{key} (entry {place})", value, **bounds) for place, value in enumerate(values, 1))


def positive(owner: object, *keys: str) -> None:
    native_fields(owner, *keys)
    for key in keys:
        number(key, getattr(owner, key), above=0, at_least=1 / LARGEST_NUMBER)


def not_negative(owner: object, *keys: str) -> None:
    native_fields(owner, *keys)
    for key in keys:
        number(key, getattr(owner, key), at_least=0)


def suggestion(word: object, known: Iterable[object], cutoff: float = 0.6) -> str:
    """The nearest known word as a question, else all of them."""
    words = [str(each) for each in known]
    if nearest := difflib.get_close_matches(str(word).lower(), words, n=1, cutoff=cutoff):
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(words)}" if words else "none is taken here"


def one_of(key: str, value: T, options: Collection[Any]) -> T:
    if value not in list(options):
        raise InputError(f"unknown value {value!r}; {suggestion(value, options)}", key)
    return value


def known_keys(given: Iterable[str], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"unknown key; {suggestion(key, known)}", str(key))


def table(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of keys, such as {{ key = value }}, not {value!r}", key)
    return dict(value)


def unchecked(cls: type[T], fields: Mapping[str, Any]) -> T:
    """A dataclass whose fields are columns. Its checks are for single numbers, but its formulas broadcast."""
    instance = object.__new__(cls)
    instance.__dict__.update(fields)
    return instance


@functools.cache
def keys_of(maker: Callable[..., Any]) -> dict[str, bool]:
    """The keys that a class or function takes, and whether each must be given."""
    takes = functools.partial(maker.__init__, None) if dataclasses.is_dataclass(maker) else maker
    return {key: each.default is each.empty for key, each in inspect.signature(takes).parameters.items()}


@functools.cache
def types_of(maker: Any) -> dict[str, tuple[Any, ...]]:
    """Each key's annotation, followed by the types within it."""
    try:
        hints = (
            get_type_hints(maker) | get_type_hints(maker.__init__) if inspect.isclass(maker) else get_type_hints(maker)
        )
    except (NameError, TypeError, AttributeError):  # a user's annotations need not resolve
        hints = {}
    return {key: (hint, *get_args(hint)) for key, hint in hints.items() if key in keys_of(maker)}


def construct(maker: Callable[..., T], keys: Mapping[str, Any]) -> T:
    """Call `maker` with a user's keys, naming any that is unknown or missing."""
    known_keys(keys, keys_of(maker))
    for key, required in keys_of(maker).items():
        if required and key not in keys:
            raise InputError("is missing", key)
    return maker(**keys)
