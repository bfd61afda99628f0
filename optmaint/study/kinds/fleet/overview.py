"""A fleet of any size in a few numbers, for its tables and figures."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem.solution import design_of
from optmaint.study.result import Entry

_LARGEST = 60
_SAMPLE = 50_000


def overview(entries: Sequence[Entry], objective: FloatArray, last: FloatArray) -> dict[str, Any]:
    """`last` is each row's last decision, such as its age, where that is a number."""
    largest = np.argsort(-objective, kind="stable")[:_LARGEST]
    details: dict[str, Any] = {
        "largest": [entries[place] for place in largest.tolist()],
        "never": int(np.isinf(last).sum()),
    }
    if len(finite := last[np.isfinite(last) & (last > 0)]) > 1 and finite.min() < finite.max():
        logarithmic = bool(finite.max() > 30 * finite.min())
        edges = (np.geomspace if logarithmic else np.linspace)(finite.min(), finite.max(), 25)
        name = next(reversed(entries[int(np.argmax(last == finite[0]))]["decisions"]))
        details["spread"] = {
            "decision": name,
            "edges": edges,
            "rows": np.histogram(finite, edges)[0],
            "logarithmic": logarithmic,
        }
    if len(entries) <= _SAMPLE:
        designs = Counter(tuple(design_of(entry["decisions"], never=False).items()) for entry in entries)
        details["designs"] = [
            {"decisions": dict(design), "rows": rows} for design, rows in designs.most_common(12) if design
        ]
    return details
