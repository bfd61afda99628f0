"""One decision: what the model allows, what a user asks for, and the set that is then searched."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from optmaint import checks, spelling
from optmaint.errors import InputError
from optmaint.problem.space.variables import Choice, Continuous, Integer, Range, Variable
from optmaint.serialization import plain, restored

MOST_LISTED = 10_000
RANGE_KEYS = ("min", "max", "step", "scale")

Decisions = Annotated[dict[str, Any], restored]


@dataclass(frozen=True)
class Decision:
    """A model's terms for one decision, given the decisions before it."""

    allowed: Variable  # a value outside is bad input
    default: Variable | None  # what is searched when the user gives nothing; None if it must be given
    active: bool = True
    # What suits the earlier decisions and the model's keys, and why. A value outside is skipped.
    fits: Variable | None = None
    because: str = ""
    optional: bool = False  # whether it is inactive unless the user gives it
    unasked: Variable | None = None  # if given, it stands in for the `default`, which only completes a user's range

    def __post_init__(self) -> None:
        _check_no_vector(self.allowed)
        _check_no_vector(self.default)

    @classmethod
    def among(cls, values: Sequence[str], default: str | None = None, active: bool = True) -> "Decision":
        return cls(Choice(values), Choice([default] if default else values), active)


def requested(request: Any, decision: Decision) -> Variable:
    """Check a value, a list or a {min, max} against what is allowed, and give the set that it stands for."""
    allowed = decision.allowed
    if isinstance(request, Choice):
        request = request.values
    elif isinstance(allowed, Choice) and isinstance(request, Mapping | list | tuple) and _listed_as(request, allowed):
        request = [request]  # one of the choices is itself a list or a table
    if isinstance(request, range) and request.step == 1 and request and isinstance(allowed, Integer):
        request = {"min": request[0], "max": request[-1]}
    if isinstance(request, Range):
        _check_no_vector(request)
        step = {"step": 1} if isinstance(request, Integer) and not isinstance(allowed, Integer) else {}
        scale = {"scale": request.given_scale} if request.given_scale else {}
        found = requested({"min": request.low, "max": request.high, **step, **scale}, decision)
        return replace(found, never=found.never or request.never) if isinstance(found, Range) else found
    if isinstance(request, Mapping):
        if isinstance(allowed, Choice):
            raise InputError(f"takes a value or a list, not a range; choose from {', '.join(map(str, allowed.values))}")
        return _range(request, allowed, decision.default)
    values = request if isinstance(request, list | tuple | range) else [request]
    if not 0 < len(values) <= MOST_LISTED:
        raise InputError(f"must list 1 to {MOST_LISTED:,} values, not {len(values):,}")
    checked = (_value(value, allowed) for value in values)
    return Choice(list({repr(value): value for value in checked}.values()))


def _check_no_vector(variable: Variable | None) -> None:
    """Refuse a `size` where it would be ignored. A declared vector has been split into its elements by now."""
    if isinstance(variable, Range) and variable.size:
        raise InputError("is only for a vector that a FunctionModel or a command declares", "size")


def _listed_as(value: Any, allowed: Choice) -> list[Any]:
    """The choice that a value stands for, if any. A file cannot tell a tuple from a list, or a date from its text."""
    stored = plain(spelling.as_in(value, allowed.values))
    return [each for each in allowed.values if plain(each) == stored][:1]


def _value(value: Any, allowed: Variable, key: str = "") -> Any:
    if isinstance(allowed, Choice):
        if value not in allowed and (listed := _listed_as(value, allowed)):
            return listed[0]
        return checks.one_of(key, value, allowed.values)
    if _means_never(value):
        if not allowed.never:
            raise InputError('cannot be "never" here', key)
        return math.inf
    if isinstance(allowed, Integer):
        return checks.whole(key, value, at_least=allowed.low, at_most=allowed.high)
    if 0 < allowed.low <= 1 / checks.LARGEST_NUMBER:
        checks.number(key, value, above=0)
    return checks.number(key, value, at_least=allowed.low, at_most=allowed.high)


def _means_never(value: Any) -> bool:
    return (
        value.strip().lower() == "never" if isinstance(value, str) else isinstance(value, float) and value == math.inf
    )


def is_open_ended(request: Any) -> bool:
    """Whether a request is a range that leaves its upper end to the model."""
    return isinstance(request, Mapping) and ("max" not in request or _means_never(request["max"]))


def _range(request: Mapping[str, Any], allowed: Range, default: Variable | None) -> Variable:
    checks.known_keys(request, RANGE_KEYS)
    if request.keys() >= {"step", "scale"}:
        raise InputError("has no effect on values that are listed by a step; leave out one of the two", "scale")
    natural = default if isinstance(default, Range) else allowed
    open_ended = is_open_ended(request)
    if open_ended and default is None and not allowed.never:
        raise InputError("is missing; this decision has no natural upper end", "max")
    high = natural.high if open_ended else _value(request["max"], allowed, "max")
    # "From zero" is a fair way to write "no lower limit", even where zero itself is no policy.
    if bottomless := "min" not in request or (request["min"] == 0 and allowed.low > 0):
        low = natural.low if natural.low <= high else max(high * 1e-6, allowed.low)
        if isinstance(allowed, Integer) or "step" in request:
            low = allowed.low if -math.inf < allowed.low < 0 else max(allowed.low, request.get("step", 0))
    else:
        low = _value(request["min"], replace(allowed, never=False), "min")
    if open_ended:
        high = max(high, low)
    beyond = (natural.beyond[0] if bottomless else low, natural.beyond[1] if open_ended else high)
    can_keep_scale = math.isfinite(high - low) and (low > 0 or natural.given_scale != "log")
    scale = request.get("scale", natural.given_scale if can_keep_scale else None)
    whole_range = type(allowed)(low, high, open_ended and allowed.never, natural.landmarks, beyond, scale=scale)
    if "step" not in request:
        return Choice([low]) if low == high and not whole_range.never else whole_range
    step = checks.number("step", request["step"], above=0)
    if (high - low) / step >= MOST_LISTED:
        raise InputError(f"makes more than {MOST_LISTED:,} values; take a longer step", "step")
    steps = range(math.floor((high - low) / step * (1 + 1e-12)) + 1)
    values = [_value(float(f"{low + count * step:.14g}"), allowed, "step") for count in steps]
    return Choice(values + [math.inf] * whole_range.never)


def fitting(variable: Variable, fits: Variable | None) -> Variable:
    """The part of `variable` that lies in `fits`. It may be an empty choice."""
    if fits is None:
        return variable
    if isinstance(variable, Choice):
        return Choice([value for value in variable.values if value in fits])
    if isinstance(fits, Choice):
        return fitting(fits, variable)
    low, high, never = max(variable.low, fits.low), min(variable.high, fits.high), variable.never and fits.never
    if low > high or (low == high and isinstance(variable, Continuous)):
        return Choice([variable.value(low)] * (low == high) + [math.inf] * never)
    beyond = (max(variable.beyond[0], fits.low), min(variable.beyond[1], fits.high))
    return replace(variable, low=low, high=high, never=never, beyond=beyond)


def checked_value(value: Any, variable: Variable) -> Any:
    """One value of a variable, in the variable's own type."""
    if isinstance(variable, Choice):
        value = next((each for each in variable.values if _means_never(each)), value) if _means_never(value) else value
        return variable.values[list(variable.values).index(_value(value, variable))]
    return _value(value, variable)
