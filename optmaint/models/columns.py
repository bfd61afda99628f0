"""The keys of many assets at once, for models whose formulas broadcast."""

from collections.abc import Mapping
from typing import Any

from optmaint.checks import unchecked
from optmaint.lifetimes import FAMILIES
from optmaint.numerics.arrays import FloatArray


def as_columns(
    distribution: str, parameters: Mapping[str, FloatArray], keys: Mapping[str, FloatArray]
) -> dict[str, Any]:
    """A model's `keys` and its lifetime, with one row an asset."""
    lifetime = unchecked(FAMILIES[distribution], {key: each[:, None] for key, each in parameters.items()})
    return {"lifetime": lifetime} | {key: each[:, None] for key, each in keys.items()}
