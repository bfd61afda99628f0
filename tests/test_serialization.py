import json
import math
from dataclasses import dataclass

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Decisions
from optmaint.serialization import plain, read


@dataclass
class Span:
    from_: float
    gap: float | None
    points: FloatArray
    policy: Decisions
    parts: list["Span"]
    note: str | None = None


def test_a_typed_value_comes_back_from_strict_json():
    inner = Span(math.nan, 0.5, np.zeros(0), {"groups": [{"interval": math.inf, "components": ["never"]}]}, [], "never")
    text = json.dumps(plain(Span(math.inf, None, np.array([1, math.inf]), {"age": math.inf}, [inner])), allow_nan=False)
    stored = json.loads(text)
    assert (stored["from"], stored["gap"], "note" in stored, stored["parts"][0]["from"]) == ("never", None, False, None)
    back = read(Span, stored | {"from a later version": 1})
    assert (back.from_, back.gap, back.points.tolist(), back.policy) == (
        math.inf,
        None,
        [1, math.inf],
        {"age": math.inf},
    )
    assert (back.parts[0].policy, back.parts[0].note, math.isnan(back.parts[0].from_)) == (inner.policy, "never", True)
