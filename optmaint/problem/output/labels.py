"""Numbers as people read them, in the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

TIMES = ("age", "interval", "threshold", "opportunity_age", "test_interval")


def figure(value: Any, digits: int = 6) -> str:
    """A value to about `digits` significant digits, without an exponent where that is readable."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return "" if value is None else str(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "never"
    if isinstance(value, int):
        return f"{value:,}"
    if 0.999 < value < 1 and digits >= 6:  # what counts in an availability is its distance from 1
        digits = min(3 - math.floor(math.log10(1 - value)), 16)
    if value == 0 or not 1e-5 <= abs(value) < 1e13:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def measured(value: float, stderr: float) -> str:
    """A value with its standard error, to the digits that the error supports."""
    if not stderr > 1e-9 * abs(value):
        return figure(value)
    decimals = max(1 - math.floor(math.log10(stderr * 3)), 0)
    return f"{value:,.{decimals}f} ± {stderr:,.{decimals}f}"


@dataclass(frozen=True)
class Labels:
    """The names of your units, for the advice and the report of a `Problem`.

    They change none of the model's arguments. In a study, a table whose headers name other units is converted to them.

    Parameters
    ----------
    time : str, default ""
        The unit of the lifetimes, such as "year" or "km".
    money : str, default ""
        The unit of the costs, such as "EUR".
    energy : str, default ""
        The unit of energy, such as "kWh".
    untimed : sequence of str, optional
        The decisions that have a time's name, but are no times. A `Problem` takes them from its model.

    Examples
    --------
    >>> import optmaint as om
    >>> pump = om.AgeReplacement(om.Weibull(4, 300), cost_failure=500, cost_preventive=30)
    >>> om.solve(om.Problem(pump, labels=om.Labels(time="day", money="EUR"))).advice
    'Replace the unit at age 114.6 days, or at failure if that comes first.'
    """

    time: str = ""
    money: str = ""
    energy: str = ""
    # The decisions that have a time's name, but are none in this model. A model lists them under the same name.
    untimed: Sequence[str] | None = field(default=None, repr=False, compare=False)

    def is_time(self, name: str) -> bool:
        """Also of a part's decision, such as `pumps.age`."""
        return (last := name.rpartition(".")[2]) in TIMES and last not in (self.untimed or ())

    def duration(self, time: float, digits: int = 4) -> str:
        """Such as "3.05 years". Abbreviations such as "h" and "km" take no plural."""
        plural = "s" if time != 1 and len(self.time) > 2 and self.time.isalpha() and self.time[-1] != "s" else ""
        return f"{figure(time, digits)} {self.time}{plural}".rstrip()

    def unit(self, name: str) -> str:
        """The unit of a metric or decision, or "" if it has none or the user gave none."""
        one = self.time.removesuffix("s") if len(self.time) > 2 and not self.time.endswith("ss") else self.time
        per_time = f"per {one}" if self.time else ""
        if name.endswith("cost_rate"):
            return f"{self.money} {per_time}".strip()
        if name == "energy_rate":
            return f"{self.energy} {per_time}".strip()
        if name.endswith("_frequency"):
            return per_time
        return self.time if self.is_time(name) or name == "current_age" else ""

    def title(self, name: str) -> str:
        """Such as "cost rate (EUR per year)"."""
        words = name.removeprefix("model.").removeprefix("decisions.").replace("_", " ")
        part, _, last = words.rpartition(".")
        words = (f"{last} of {part}" if part and self.is_time(name) else words).replace(".", " ")
        return f"{words} ({self.unit(name)})" if self.unit(name) else words
