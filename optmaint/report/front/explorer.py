"""A front as the page's script takes it. Every text is put into words here, so the script only shows it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from optmaint.report import wording
from optmaint.report.blocks import printable
from optmaint.report.canvas import COLOURS
from optmaint.report.front.steps import price_unit
from optmaint.report.wording import shown, words
from optmaint.study.entries import Entry
from optmaint.study.kinds.front.job import FrontResult
from optmaint.study.kinds.front.trade_offs import DISTINCT

_MORE_IS_BETTER = ("availability", "reliability", "production")
_MOST_DECISIONS = 60


def explorer(result: FrontResult, designs: Sequence[str]) -> dict[str, Any] | None:
    """`designs` names each point's colour. None if there is nothing to explore."""
    spread = np.linspace(0, len(result.solutions) - 1, wording.MOST_ROWS).round().astype(int).tolist()
    places = sorted({result.knee or 0, *spread})
    entries, legend = [result.solutions[place] for place in places], sorted(set(designs))
    names = [
        name
        for name in dict.fromkeys([*result.objectives, *entries[0].metrics])
        if all(math.isfinite(each.metrics.get(name, math.nan)) for each in entries)
        and (name in result.objectives or len({each.metrics[name] for each in entries}) > 1)
    ]
    if len(entries) < 2 or not set(names) >= set(result.objectives):
        return None
    decisions = [_decisions(each) for each in entries]
    keys = wording.varying(decisions)[:_MOST_DECISIONS]
    naming = wording.varying([wording.simple_decisions(each) for each in entries])[:5]
    points = [
        {
            "number": place + 1,
            "name": printable(wording.policy_name(entry.decisions, naming) or _by_values(result, entry), 120),
            "advice": printable(entry.advice or "", 600),
            "design": legend.index(designs[place]),
            "decisions": [printable(its.get(key, ""), 200) for key in keys],
            "values": [entry.metrics[name] for name in names],
            "errors": [float(np.nan_to_num(entry.stderr.get(name, 0.0))) for name in names],
            "texts": [wording.value_of(entry, name) for name in names],
        }
        for place, entry, its in zip(places, entries, decisions, strict=True)
    ]
    caveat = "Only the policies of this front are searched. To search all, put the limits in the study's [constraints]."
    is_simulated = any(any(entry.stderr.values()) for entry in entries)
    caveat += " A simulated figure near its limit may truly be beyond it." * is_simulated
    return {
        "objectives": len(result.objectives),
        "metrics": [_metric(result, name) for name in names],
        "decisions": [printable(result.labels.title(key), 200) for key in keys],
        "designs": [printable(each, 200) for each in legend],
        "colours": COLOURS,
        "points": points,
        "knee": places.index(result.knee or 0),
        "distinct": DISTINCT,
        "caveat": caveat,
    }


def _by_values(result: FrontResult, entry: Entry) -> str:
    return ", ".join(f"{words(name)} {wording.value_of(entry, name)}" for name in result.objectives)


def _metric(result: FrontResult, name: str) -> dict[str, Any]:
    labels = result.labels
    lower = result.minimizes(name) if name in result.objectives else name not in _MORE_IS_BETTER
    per, unit = price_unit(labels, result.objective, name)
    texts = {"title": labels.title(name), "words": words(name), "unit": labels.unit(name), "price_unit": unit}
    return {key: printable(text, 200) for key, text in texts.items()} | {"sign": 1 if lower else -1, "priced_per": per}


def _decisions(entry: Entry) -> dict[str, str]:
    """With a line for each part of a plan, such as each subsystem of an allocation."""
    lines: dict[str, str] = {}
    for name, value in entry.decisions.items():
        if isinstance(value, dict):
            lines |= {f"{name} {key}": shown(each, 4) for key, each in value.items()}
        elif isinstance(value, list):
            for record in value:
                (key, part), *rest = record.items() if isinstance(record, dict) else [(name, record)]
                line = f"{key} {shown(part, 4)}"
                lines[line] = "; ".join(filter(None, [lines.get(line), shown(dict(rest), 4) or "yes"]))
        else:
            lines[name] = shown(value, 4)
    return lines
