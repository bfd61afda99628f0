"""What it costs to move along a front, from the policy that is best in the first objective."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from optmaint.numerics import dominance
from optmaint.problem.output.labels import Labels, figure
from optmaint.report import wording
from optmaint.report.blocks import Grid
from optmaint.report.wording import words
from optmaint.study.entries import Entry, Measured
from optmaint.study.kinds.front.job import FrontResult
from optmaint.study.kinds.front.trade_offs import DISTINCT

_MOST_STEPS = 6
_LEAST = 0.005  # of the whole gain; a smaller step joins the next
_MOST_NAMED = 6  # decisions
_CHANCES = ("availability", "reliability", "production", "unavailability", "unreliability", "shortfall")


def price_unit(labels: Labels, first: str, other: str) -> tuple[float, str]:
    """The amount of `other` that a price is given for, and the price's unit: 1, and "EUR for each failure"."""
    thing = words(other.removesuffix("_frequency")) if other.endswith("_frequency") else None
    thing = thing or (labels.energy if other == "energy_rate" else None)
    if first.endswith("cost_rate") and thing:  # both are rates, so the time cancels
        return 1, f"{labels.money} for each {thing}".strip()
    per, size = (0.01, "0.01") if other in _CHANCES else (1, "unit")
    return per, f"{labels.unit(first)} for each {size} of {words(other)}".strip()


@dataclass
class Step:
    """From one policy to another."""

    result: FrontResult
    start: Measured
    end: Measured

    def gain(self, name: str) -> float:
        """How much better the end is in an objective; 0 if the simulation cannot tell."""
        fall = self.start.metrics[name] - self.end.metrics[name]
        noise = DISTINCT * math.hypot(self.start.stderr.get(name, 0), self.end.stderr.get(name, 0))
        if abs(fall) <= max(noise, 1e-14 * abs(self.end.metrics[name])):
            return 0.0
        return fall if self.result.minimizes(name) else -fall

    def price(self, name: str) -> str:
        first = self.result.objective
        if self.gain(first) >= 0 or self.gain(name) <= 0:
            return ""
        return figure(-self.gain(first) / self.gain(name) * price_unit(self.result.labels, first, name)[0], 3)

    def signed(self, name: str) -> str:
        change = self.end.metrics[name] - self.start.metrics[name]
        return "−+"[change > 0] + figure(abs(change), 3) if self.gain(name) else "about 0" if change else "0"

    def told(self, name: str) -> str:
        """Such as "lowers failure frequency by 0.2 per year (12%)"."""
        before, change = self.start.metrics[name], self.end.metrics[name] - self.start.metrics[name]
        if not self.gain(name):
            return f"leaves {words(name)} about the same"
        share = f" ({wording.share(abs(change / before))})" if before and name not in _CHANCES[:3] else ""
        size = wording.amount(self.result.labels, name, figure(abs(change), 3))
        return f"{'raises' if change > 0 else 'lowers'} {words(name)} by {size}{share}"

    def priced(self, name: str) -> str:
        """As `told`, with the price if there is one."""
        unit = price_unit(self.result.labels, self.result.objective, name)[1]
        return self.told(name) + f", at {self.price(name)} {unit}" * bool(self.price(name))


def stops(result: FrontResult, name: str) -> list[Entry]:
    """A few policies from the first one to the best in the objective `name`, at ever higher prices.

    They lie on the convex hull, since a policy in a hollow of the front is the best at no price.
    """
    entries, names = result.solutions, (result.objective, name)
    values = np.array([[each.metrics[it] * (1 if result.minimizes(it) else -1) for it in names] for each in entries])

    def price(start: int, end: int) -> float:
        return (values[end, 0] - values[start, 0]) / (values[start, 1] - values[end, 1])

    way = [0]
    for place in range(1, len(entries)):
        if Step(result, entries[way[-1]], entries[place]).gain(name) > 0:
            while len(way) > 1 and price(way[-1], place) < price(way[-2], way[-1]):
                way.pop()
            way.append(place)
    gains = -np.diff(values[way, 1], prepend=np.inf)
    way = [place for place, gain in zip(way, gains, strict=True) if gain > _LEAST * gains[1:].sum() or place == way[-1]]
    if len(way) > _MOST_STEPS + 1:
        way = [way[at] for at in dominance.spread_subset(values[way], _MOST_STEPS + 1, np.zeros(len(way), bool))]
    return [entries[place] for place in way]


def step_grids(result: FrontResult) -> Iterator[Grid]:
    labels, (first, *others) = result.labels, result.objectives
    numbers = {id(entry): number for number, entry in enumerate(result.solutions, 1)}
    for name in others:
        if len(way := stops(result, name)) < 2:
            continue
        keys = wording.varying([wording.simple_decisions(each) for each in way])
        keys = keys if len(keys) <= _MOST_NAMED else []
        rest = [each for each in others if each != name]
        rows = []
        for start, end in pairwise([way[0], *way]):
            step, policy = Step(result, start, end), wording.policy_name(end.decisions, keys)
            changes = [step.signed(name), step.signed(first), step.price(name), *map(step.signed, rest)]
            values = [wording.value_of(end, each) for each in (first, name)]
            shown_changes = [cell * (start is not end) for cell in changes]
            rows.append([str(numbers[id(end)]), *[policy] * bool(keys), *values, *shown_changes])
        changed = [f"change in {words(each)}" for each in (name, first, *rest)]
        price = f"price ({price_unit(labels, first, name)[1]})"
        headers = ["policy", *["decisions"] * bool(keys), *map(labels.title, (first, name)), *changed[:2], price]
        title = f"What each step to a {'lower' if result.minimizes(name) else 'higher'} {words(name)} costs"
        note = (
            "Each change is from the row above. The prices rise, so take steps until one costs more than it is worth."
        )
        yield Grid(title, headers + changed[2:], rows, len(headers), note, sortable=False)
