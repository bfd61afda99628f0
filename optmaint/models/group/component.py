"""One member of a component group."""

from dataclasses import dataclass
from functools import cached_property

from optmaint import checks
from optmaint.errors import InputError
from optmaint.lifetimes import Lifetime, as_lifetime
from optmaint.models.age.model import AgeReplacement


@dataclass(frozen=True)
class Component:
    """One member of a `ComponentGroup`, with its own lifetime and costs.

    Parameters
    ----------
    name : str
        The component's name, which must be unique in its group.
    lifetime : Lifetime
        Its time to failure when new. A `scipy.stats` distribution is accepted too.
    cost_failure : float
        The cost of one replacement at failure, without the group's set-up cost.
    cost_preventive : float
        The cost of one planned replacement, without the group's set-up cost.

    Examples
    --------
    >>> import optmaint as om
    >>> belt = om.Component("belt", om.Weibull(3, 400), cost_failure=600, cost_preventive=40)
    >>> om.ComponentGroup([belt], cost_setup=150).components[0].name
    'belt'
    """

    name: str
    lifetime: Lifetime
    cost_failure: float
    cost_preventive: float

    def __post_init__(self) -> None:
        checks.native_fields(self, "name")
        if isinstance(self.name, bool) or not isinstance(self.name, str | int) or self.name == "":
            raise InputError(f"must be text, not {self.name!r}", "name")
        object.__setattr__(self, "name", str(self.name))
        object.__setattr__(self, "lifetime", as_lifetime(self.lifetime))
        checks.not_negative(self, "cost_failure", "cost_preventive")

    @cached_property
    def alone(self) -> AgeReplacement:
        """The component under age replacement, with no set-up cost."""
        return self.paying(0.0)

    def paying(self, cost_setup: float) -> AgeReplacement:
        """The component under age replacement, with a stop of its own for every replacement."""
        return AgeReplacement(self.lifetime, self.cost_failure + cost_setup, self.cost_preventive + cost_setup)
