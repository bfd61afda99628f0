"""Which blocks cause the downtime, where the money goes, and what one unit more or fewer would change."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.models.system.advice import fitting
from optmaint.models.system.block import MOST_UNITS
from optmaint.models.system.crews import Shared
from optmaint.models.system.long_run.methods import refuse_a_large_chain
from optmaint.models.system.part import BlockModel
from optmaint.numerics.arrays import FloatArray, Numbers
from optmaint.problem import Decisions, Metrics, Run
from optmaint.problem.modular import Features, run_of
from optmaint.simulation.jackknife import value_and_error

# Each block is varied in turn, which is too slow for a large diagram, or for many blocks that share crews.
_MOST_WORK, _MOST_SHARING = 30_000_000, 12
_MOST_AT_ONCE = 1_500_000  # blocks times cases in one batch, which bounds the memory


@dataclass
class Change:
    """The system's metrics with `by` more units in a block, and all else as it is."""

    by: int
    metrics: dict[str, float]
    stderr: dict[str, float]


@dataclass
class BlockShare:
    name: str
    fitting: str
    units: int
    resting: int
    down: float  # its own share of time below the peak demand, or chance of that in the mission
    blame: float | None  # its part of what the system would gain if each block in turn never failed
    costs: dict[str, float]
    changes: list[Change]


@dataclass
class Breakdown:
    risk: str  # the metric that the blame is for
    structure: str | None
    links: list[list[str]] | None
    blocks: list[BlockShare]
    costs: dict[str, float]  # of the system as a whole


def _value(replicated: Numbers) -> float:
    return value_and_error(replicated)[0]


def breakdown(system: Any, decisions: Decisions, run: Run) -> Breakdown:
    (metrics, features), parts, layout = system.evaluated(decisions, run), system.parts, system.layout
    risks = [name for name in ("shortfall", "unavailability", "unreliability") if name in metrics]
    risk = next((name for name in risks if _value(metrics[name])), risks[-1])
    shares_crews = Shared.among(parts, decisions) is not None
    # One more unit needs at most one more crew.
    may_share = "crews" in decisions and Shared.among(parts, decisions | {"crews": decisions["crews"] - 1}) is not None
    varies = len(parts) <= _MOST_SHARING if may_share else layout.diagram.size * len(parts) <= _MOST_WORK

    others = [(place, *each) for place, part in enumerate(parts) if varies for each in _neighbours(part, decisions)]
    if may_share:
        changed = [system.evaluated(decisions | other, run)[0] for *_, other in others]
    else:
        own = [(place, parts[place].features(other, run_of(run, place))) for place, _, other in others]
        changed = [system.with_cost_of_crews(each, decisions) for each in _each_with(system, features, own)]
    changes: dict[int, list[Change]] = {place: [] for place in range(len(parts))}
    for (place, by, _), found in zip(others, changed, strict=True):
        pairs = {name: value_and_error(each) for name, each in found.items()}
        changes[place].append(Change(by, *({name: pair[at] for name, pair in pairs.items()} for at in (0, 1))))

    places = range(len(parts) * varies)
    if shares_crews and risk != "unreliability":
        spared = [system.evaluated(decisions, run, place)[0] for place in places]
    else:
        spared = _each_with(system, features, [(place, [0.0] * len(features[place])) for place in places])
    gains = np.maximum([_value(metrics[risk] - each[risk]) for each in spared], 0)
    blocks = [
        _share(part, decisions, its, risk, float(gains[place] / gains.sum()) if gains.any() else None, changes[place])
        for place, (part, its) in enumerate(zip(parts, features, strict=True))
    ]
    whole = {
        "downtime": system.cost_downtime * _value(metrics.get("shortfall", metrics.get("unavailability", 0.0))),
        "outages": system.cost_outage * _value(metrics.get("outage_frequency", 0.0)),
        "spares and crews": system.cost_crew * decisions.get("crews", 0),
    }
    return Breakdown(risk, layout.structure, [list(link) for link in layout.links] or None, blocks, whole)


def _each_with(system: Any, features: list[Features], changes: list[tuple[int, Features]]) -> list[Metrics]:
    """The metrics with one block's features replaced at a time."""
    rows = (each for its in (*features, *(own for _, own in changes)) for each in its)
    replicates = max(map(np.size, rows))
    size = max(_MOST_AT_ONCE // (len(features) * replicates), 1)
    batches = (changes[start : start + size] for start in range(0, len(changes), size))
    return [metrics for batch in batches for metrics in _at_once(system, features, batch, replicates)]


def _at_once(system: Any, features: list[Features], changes: list[tuple[int, Features]], width: int) -> list[Metrics]:
    """Each case takes `width` columns: one, or where some block is simulated, one for each replicate."""
    count, changed = len(changes), {place for place, _ in changes}

    def as_columns(own: Features) -> FloatArray:
        columns = np.empty((len(own), width))
        for row, each in zip(columns, own, strict=True):
            row[:] = each
        return columns

    batch: list[Any] = [
        np.tile(as_columns(own), count) if place in changed or (width > 1 and any(map(np.ndim, own))) else own
        for place, own in enumerate(features)
    ]
    for case, (place, own) in enumerate(changes):
        batch[place][:, case * width : (case + 1) * width] = as_columns(own)
    shape = (count, width) if width > 1 else (count,)
    found = {name: np.broadcast_to(each, count * width).reshape(shape) for name, each in system.combined(batch).items()}
    return [{name: cases[case] for name, cases in found.items()} for case in range(count)]


def _share(
    part: BlockModel, decisions: Decisions, own: Features, risk: str, blame: float | None, changes: list[Change]
) -> BlockShare:
    design = part.design(decisions)
    down = _value(own[part.rows.lost if risk == "unreliability" else part.rows.below][-1])
    fitted, resting = fitting(part, decisions), design.units - design.running
    return BlockShare(part.name, fitted, design.units, resting, down, blame, _costs(part, decisions, own), changes)


def _neighbours(part: BlockModel, decisions: Decisions) -> Iterator[tuple[int, Decisions]]:
    """The block's own decisions with one unit fewer and one more. In a mix, that is of the kind with the most units."""
    own_names = (*part.keys.values(), *part.count_keys.values())
    decisions = {name: decisions[name] for name in own_names if name in decisions}
    design, counts = part.design(decisions), sorted(part.count_keys.values(), key=lambda key: -decisions[key])
    for by in (-1, 1):
        other = decisions | {part.keys["units"]: design.units + by} | {key: decisions[key] + by for key in counts[:1]}
        try:
            refuse_a_large_chain(part.design(other))
        except InputError:
            continue
        if design.unit.required <= design.units + by <= MOST_UNITS:
            yield by, other


def _costs(part: BlockModel, decisions: Decisions, features: Features) -> dict[str, float]:
    design, (total, maintenance, failures) = part.design(decisions), map(_value, features[:3])
    standing, tests = part.standing_cost(design), design.unit.cost_test * design.units / design.test_interval
    if part.block.mixing:
        age = {part.keys["age"]: decisions.get(part.keys["age"], np.inf)}
        alone = ({key: decisions[key]} | age for key in part.count_keys.values())
        kinds = zip(part.kinds.values(), alone, strict=True)
        repairs = sum(unit.cost_failure * part.features(its)[2] for unit, its in kinds)
    else:
        repairs = design.unit.cost_failure * failures
    costs = {
        "failures": repairs,
        "planned replacements": maintenance - repairs - tests,
        "tests": tests,
        "ownership": total - maintenance - standing,
        "spares and crews": standing,
    }
    return {name: float(each) for name, each in costs.items() if each > 1e-12 * total}
