"""A block's keys, and the kinds of unit that they describe."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from typing import Any

from optmaint import checks
from optmaint.errors import InputError, under_key
from optmaint.lifetimes import Exponential, Gamma, Lifetime, Weibull, as_lifetime

MOST_UNITS = 500
MOST_CHOICES = 200
DURATIONS = ("repair_time", "preventive_time", "lead_time")
_COSTS = ("cost_failure", "cost_preventive", "cost_test", "cost_ownership", "cost_holding")
_OF_STANDBY = ("dormancy", "start_failure", "switch_reliability")
_SHARES = ("availability", "reliability", *_OF_STANDBY, "test_coverage", "common_cause")
_FAILING = ("lifetime", "availability", "reliability")
_OF_MAINTENANCE = ("preventive_time", "lead_time", "cost_preventive", "cost_holding")
_NEED_A_LIFETIME = (*_OF_MAINTENANCE, "hidden", *_OF_STANDBY, "common_cause")


def rate_of(time: Lifetime | None) -> float | None:
    """The constant rate of an exponential time, under whichever name; None for any other."""
    has_shape_one = isinstance(time, Weibull | Gamma) and time.shape == 1 and not getattr(time, "location", 0)
    return 1 / time.mean_life if time and (has_shape_one or isinstance(time, Exponential)) else None


@dataclass(frozen=True, eq=False, repr=False)
class Block:
    """One box of a `System`'s reliability block diagram, which holds one or more redundant units.

    Give a `lifetime`, or else only a unit's `availability` or `reliability`. A duration that is given as a number is
    the mean of an exponential time, in the lifetime's unit.

    Parameters
    ----------
    lifetime : Lifetime, optional
        The running time to failure of one new unit. A `scipy.stats` distribution is accepted too.
    repair_time : float or Lifetime, default 0
        The duration of a repair. A stop that takes no time does not count as an outage.
    preventive_time : float or Lifetime, default 0
        The duration of a planned replacement.
    cost_failure : float, default 0
        The cost of one failure of one unit.
    cost_preventive : float, optional
        The cost of one planned replacement of one unit. If it is given for a unit that wears out, the replacement
        `age` is searched.
    cost_test : float, default 0
        The cost of one proof test of one unit. It needs `hidden`.
    cost_ownership : float, default 0
        The cost of each installed unit, per unit of time.
    cost_holding : float, default 0
        The cost of each of the `spares`, per unit of time.
    availability : float, optional
        The fraction of time that one unit is up, in place of a lifetime.
    reliability : float, optional
        The probability that one unit survives the mission, in place of a lifetime.
    resources : dict of str to float, optional
        What each installed unit uses, such as `{"price": 4000, "weight": 120}`. Each name becomes a metric.
    required : int, default 1
        The number of units that must work.
    capacity : float, optional
        The output of one unit, in the unit of the system's `demand`. By default it is unlimited while the block is up.
    choices : dict of str to Block or dict, optional
        Named types of unit to choose among. Each overrides the arguments that it gives.
    mixing : bool, default False
        Whether the block may combine several of its `choices`, in hot standby.
    dormancy : float, optional
        The rate at which a unit ages in warm standby, as a fraction of a running unit's.
    start_failure : float, default 0
        The probability that a standby unit fails to start. It then needs repair, and the next one is tried.
    switch_reliability : float, default 1
        In a mission, the probability that one switch-over to a standby unit works. If it does not, the block fails.
    lead_time : float or Lifetime, optional
        The time until a spare arrives. Each replacement takes a spare and orders another.
    hidden : bool, default False
        Whether a failure is found only at the next proof test. If so, `test_interval` is searched.
    test_coverage : float, default 1
        The fraction of failures that a test finds. It needs `hidden` and an exponential lifetime.
    common_cause : float, default 0
        The beta factor: the fraction of the failure rate that fails all units at once. It needs an exponential
        lifetime.

    Examples
    --------
    >>> import optmaint as om
    >>> pumps = om.Block(om.Exponential(900), repair_time=100)
    >>> round(om.System({"pumps": pumps}).metrics({"pumps.units": 2})["availability"], 6)  # 1 − 0.1²
    0.99
    """

    lifetime: Lifetime | None = None
    repair_time: float | Lifetime = 0.0
    preventive_time: float | Lifetime = 0.0
    cost_failure: float = 0.0
    cost_preventive: float | None = None
    cost_test: float = 0.0
    cost_ownership: float = 0.0
    cost_holding: float = 0.0
    availability: float | None = None
    reliability: float | None = None
    resources: Mapping[str, float] = field(default_factory=dict)
    required: int = 1
    capacity: float | None = None
    choices: Mapping[str, Any] = field(default_factory=dict)
    mixing: bool = False
    dormancy: float | None = None
    start_failure: float = 0.0
    switch_reliability: float = 1.0
    lead_time: float | Lifetime | None = None
    hidden: bool = False
    test_coverage: float = 1.0
    common_cause: float = 0.0

    def __new__(cls, *arguments: Any, **keys: Any) -> "Block":
        """As a choice, a block overrides every key that was named, even one that is at its default."""
        vars(block := super().__new__(cls))["_named"] = [*list(_DEFAULTS)[: len(arguments)], *keys]
        return block

    def __post_init__(self) -> None:
        given = self.given
        for key, value in given.items():
            object.__setattr__(self, key, _checked(key, value))
        if "lifetime" in given and (others := [key for key in _FAILING[1:] if key in given]):
            raise InputError("cannot go with a lifetime, from which it follows; give one of the two", others[0])

    @property
    def given(self) -> dict[str, Any]:
        """The keys that are not at their defaults."""
        return {key: each for key, default in _DEFAULTS.items() if not _is(each := getattr(self, key), default)}

    def __repr__(self) -> str:
        return f"Block({', '.join(f'{key}={value!r}' for key, value in self.given.items())})"

    def kinds(self) -> dict[str | None, "Block"]:
        """Each choice as a whole block, checked; or without choices, this block under None."""
        if not self.choices:
            if self.mixing:
                raise InputError("needs choices to mix", "mixing")
            self._check_together()
            return {None: self}
        shared = {key: each for key, each in self.given.items() if key not in ("choices", "mixing")}
        kinds: dict[str | None, Block] = {}
        for name, own in self.choices.items():
            # A choice may say how it fails in another way than the block does.
            replaced = _FAILING if "lifetime" in own else () if own.keys().isdisjoint(_FAILING) else ("lifetime",)
            keys = {key: each for key, each in shared.items() if key not in replaced} | own
            with under_key("choices"), under_key(name):
                kinds[name] = Block(**keys | {"resources": {**self.resources, **own.get("resources", {})}})
                kinds[name]._check_together()
        return kinds

    def _check_together(self) -> None:
        given = self.given
        if given.keys().isdisjoint(_FAILING):
            raise InputError("is missing; give it, or a unit's availability or reliability", "lifetime")
        for key in _NEED_A_LIFETIME if self.lifetime is None else ():
            if key in given:
                raise InputError("needs a lifetime", key)
        is_for_a_mission = self.lifetime is None and self.availability is None
        if is_for_a_mission and (keys := given.keys() & {"repair_time", "cost_failure"}):
            raise InputError("needs a lifetime or an availability, since nothing is repaired in a mission", min(keys))
        if self.lifetime is None and self.cost_failure and not self.repair:
            raise InputError("needs a lifetime or a repair_time, to tell how often the unit fails", "cost_failure")
        for key in ("cost_test", "test_coverage"):
            if key in given and not self.hidden:
                raise InputError("needs hidden = true, since only hidden failures are tested for", key)
        for key in ("test_coverage", "common_cause"):
            if key in given and not self.rate:
                raise InputError("needs an exponential lifetime", key)
        if self.hidden and self.lifetime and self.lifetime.step:
            raise InputError("needs a continuous lifetime", "hidden")

    @cached_property
    def rate(self) -> float | None:
        return rate_of(self.lifetime)

    @cached_property
    def repair(self) -> Lifetime | None:
        return _as_time(self.repair_time)

    @cached_property
    def preventive(self) -> Lifetime | None:
        return _as_time(self.preventive_time)

    @cached_property
    def lead(self) -> Lifetime | None:
        return _as_time(self.lead_time)


_DEFAULTS: dict[str, Any] = {each.name: {} if each.default is MISSING else each.default for each in fields(Block)}


def _is(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, int | float | dict) and type(value) is not bool and value == default)


def _as_time(given: float | Lifetime | None) -> Lifetime | None:
    """None for what takes no time."""
    return given if isinstance(given, Lifetime) else Exponential(given) if given else None


def mean_of(time: Lifetime | None) -> float:
    return time.mean_life if time else 0.0


def _checked(key: str, value: Any) -> Any:
    if key == "lifetime" or (key in DURATIONS and not isinstance(checks.native(value), int | float | str)):
        if math.isinf((time := as_lifetime(value, key)).mean_life):
            raise InputError("must have a finite mean, or the block has no long-run rates", key)
        return time
    if key in _SHARES:
        return checks.number(key, value, at_least=0, at_most=1)
    if key in (*_COSTS, *DURATIONS):
        return checks.number(key, value, at_least=0)
    if key == "required":
        return checks.whole(key, value, at_least=1, at_most=MOST_UNITS)
    if key == "capacity":
        return checks.number(key, value, above=0)
    if key in ("mixing", "hidden"):
        return checks.flag(key, value)
    table = {str(name): each for name, each in checks.table(key, value).items()}
    with under_key(key):
        if key == "resources":
            return {name: checks.number(name, each, at_least=0) for name, each in table.items()}
        if len(table) > MOST_CHOICES:
            raise InputError(f"are {len(table):,}, and the limit is {MOST_CHOICES}")
        return {name: _choice(name, each) for name, each in table.items()}


def _choice(name: str, given: Any) -> dict[str, Any]:
    is_block = isinstance(given, Block)
    keys = {key: getattr(given, key) for key in vars(given)["_named"]} if is_block else checks.table(name, given)
    with under_key(name):
        checks.known_keys(keys, [key for key in _DEFAULTS if key not in ("choices", "mixing")])
        return {key: each if each is None else _checked(key, each) for key, each in keys.items()}
