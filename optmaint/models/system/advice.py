"""A system's design in plain words, and what a reader should be warned of."""

import math
from collections.abc import Iterator, Sequence

from optmaint.models.system.part import BlockModel
from optmaint.models.system.structure.capacity import ROUNDING
from optmaint.models.system.structure.layout import Layout
from optmaint.problem import Decisions, Labels
from optmaint.problem.output.labels import figure

_MOST_TOLD = 8
_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def _number(count: int) -> str:
    return _WORDS[count] if count < len(_WORDS) else f"{count:,}"


def _counted(count: int, noun: str) -> str:
    return f"{_number(count)} {noun}{'s' * (count != 1)}"


def in_words(parts: Sequence[BlockModel], decisions: Decisions, labels: Labels) -> str:
    """The blocks with the most to say come first, if not all can be told."""
    told = {part.name: list(_sentences(part, decisions, labels)) for part in parts}
    least = (["Fit one unit."], ["Fit one unit.", _TO_FAILURE])
    plain = [name for name, sentences in told.items() if sentences in least]
    told = {name: its[1:] if its[0] == "Fit one unit." and name not in plain else its for name, its in told.items()}
    named = [name for name in told if name not in plain] if len(plain) > 1 else list(told)
    shown = set(sorted(named, key=lambda name: -len(told[name]))[:_MOST_TOLD])
    sentences = [f"{name}: {' '.join(told[name])}" for name in named if name in shown]
    if len(named) > len(shown):
        sentences.append(f"Fit the other {len(parts) - len(shown):,} blocks as listed.")
    elif len(plain) > 1:
        to_failure = ", and run it to failure" * any(_TO_FAILURE in told[name] for name in plain)
        sentences.append(f"Fit one unit in each {'other ' * bool(named)}block{to_failure}.")
    if "crews" in decisions:
        sentences.append(f"Share {_counted(decisions['crews'], 'repair crew')} among all blocks.")
    return " ".join(sentences)


_TO_FAILURE = "Replace only on failure."


def _of(choice: str | None) -> str:
    return "" if choice is None else f" of choice {choice}" if len(choice) < 3 else f" ({choice})"


def fitting(part: BlockModel, decisions: Decisions) -> str:
    """Such as "three 50% units (half-size), one in cold standby"."""
    if part.block.mixing:
        counts = {choice: decisions.get(key, 0) for choice, key in part.count_keys.items()}
        return " and ".join(_counted(count, "unit") + _of(choice) for choice, count in counts.items() if count)
    design, choice, peak = part.design(decisions), decisions.get(part.keys["choice"]), part.setting.peak
    size = f"{figure(100 * design.unit.capacity / peak, 3)}% " if design.unit.capacity and peak else ""
    text = _counted(design.units, f"{size}unit") + _of(choice)
    if resting := design.units - design.running:
        text += f", {_number(resting)} in {decisions[part.keys['standby']]} standby"
    elif design.units > 1 and not design.unit.hidden and design.unit.lifetime:
        text += ", both running" if design.units == 2 else ", all running"
    is_vote = design.units > 1 and (design.unit.required > 1 or design.unit.hidden)
    return text + f", of which {_number(design.unit.required)} must work" * is_vote


def _sentences(part: BlockModel, decisions: Decisions, labels: Labels) -> Iterator[str]:
    design = part.design(decisions)
    each = "each" if design.units > 1 else "it"
    yield f"Fit {fitting(part, decisions)}."
    counts = {"spare": design.spares, "repair crew": design.crews}
    kept = [_counted(int(count), noun) for noun, count in counts.items() if count < math.inf]
    if kept:
        yield f"Keep {' and '.join(kept)}."
    if design.unit.hidden:
        them = "them" if design.units > 1 else "it"
        is_tested = design.test_interval < math.inf
        yield f"Test {them} every {labels.duration(design.test_interval)}." if is_tested else f"Never test {them}."
        if design.is_planned and is_tested:
            tests = int(design.tests_to_age)
            age = labels.duration(tests * design.test_interval)
            yield f"Replace {each} after {_counted(tests, 'test')}, at age {age}."
    elif design.is_planned:
        age = labels.duration(design.age)
        yield f"Replace {each} after {age} of running." if labels.time else f"Replace {each} at age {age}."
    elif design.unit.lifetime and part.setting.has_long_run and (design.unit.repair or design.unit.cost_failure):
        yield _TO_FAILURE


def _falls_short(parts: Sequence[BlockModel], layout: Layout, decisions: Decisions) -> bool:
    below = [(part.levels > part.installed(decisions) + ROUNDING) * 1.0 for part in parts]
    return bool(layout.risks(below, [0 * each for each in below]).unavailability)


def cautions(parts: Sequence[BlockModel], layout: Layout, decisions: Decisions) -> Iterator[str]:
    designs = {part.name: part.design(decisions) for part in parts}
    tested = [name for name, each in designs.items() if each.unit.hidden and each.test_interval < math.inf]
    if pair := layout.backing_each_other(tested):
        yield (
            f"the tested blocks {pair[0]} and {pair[1]} back each other up, and their test calendars are taken as "
            "independent; tested at the same time they are down together more often, so then make them one block"
        )
    if parts[0].setting.peak and _falls_short(parts, layout, decisions):
        yield "even with every unit working, these capacities cannot meet the peak demand"
    if parts[0].setting.cost_crew and not any(name.endswith("crews") for name in decisions):
        yield "cost_crew is not charged, since no crews are counted"
    for name, design in designs.items():
        if (design.unit.lead or design.unit.cost_holding) and design.spares == math.inf:
            keys = " and ".join(key for key in ("lead_time", "cost_holding") if key in design.unit.given)
            yield f'{name} is taken never to lack a spare, whatever its {keys}, since "{name}.spares" is not given'
            break
    for name, design in designs.items():
        if design.unit.hidden and (name not in tested or (design.unit.test_coverage < 1 and not design.is_planned)):
            yield f"some failures of {name} are never found, so in the long run it is always down"
            break
