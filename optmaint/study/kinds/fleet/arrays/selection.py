"""Which rows of a fleet suit arrays. The others are solved one by one, to the same answers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.lifetimes import FAMILIES
from optmaint.models import kinds_with
from optmaint.models.abilities import Vectorised
from optmaint.models.batches import ARRAY_FAMILIES, FleetKeys
from optmaint.models.schema import lifetime_keys
from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.study.kinds.fleet.arrays.register import Register
from optmaint.study.kinds.fleet.sites import Sites


@with_limits
def registers(sites: Sites) -> list[Register]:
    """The groups of rows that suit arrays, checked."""
    study, own = sites.plan.study, sites.reader.values
    shared, model = sites.model_keys.get("lifetime", {}), kinds_with(Vectorised).get(study.model["kind"])
    usual = study.solver.name == "auto" and study.solver.budget is None and not study.solver.model_extra
    if not model or not usual or study.minimize not in (None, "cost_rate") or study.maximize:
        return []
    if not isinstance(shared, dict) or "data" in shared or any(key.startswith("decisions.") for key in own):
        return []
    families, found = sites.texts("lifetime.distribution", shared.get("distribution")), list[Register]()
    for family in set(np.atleast_1d(families)) & set(ARRAY_FAMILIES):
        inherited = shared if shared.get("distribution") in (family, None) else {}
        found += _of_family(sites, model, family, inherited, np.broadcast_to(families == family, len(sites)))
    return sorted(found, key=lambda register: register.places[0])


def _of_family(
    sites: Sites, model: type[Vectorised], family: str, lifetime: dict[str, Any], suits: np.ndarray
) -> Iterator[Register]:
    """The groups among the rows that `suits` marks, whose lifetimes are of one family and share these keys."""
    study, own = sites.plan.study, sites.reader.values
    shared = study.model | {f"lifetime.{key}": each for key, each in lifetime.items()}
    for key in own.keys() - {f"lifetime.{each}" for each in ("distribution", *checks.keys_of(FAMILIES[family]))}:
        if key.partition(".")[0] in lifetime_keys(model):  # a cell that arrays cannot use, or a file to fit
            cells = own[key]
            suits = suits & (np.isnan(cells) if isinstance(cells, np.ndarray) else [not each for each in cells])

    def numbers(key: str, default: float | None) -> FloatArray:
        return sites.column(key, shared.get(key, default), np.arange(len(sites)))

    def texts(key: str, default: str) -> np.ndarray:
        return sites.texts(key, shared.get(key, default))

    for kind, rows in model.batches(FleetKeys(family, study.model, study.decisions, numbers, texts)):
        if len(places := np.flatnonzero(suits & rows)):
            yield Register(sites, kind, family, lifetime, places)
