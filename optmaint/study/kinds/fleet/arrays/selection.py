"""Which rows of a fleet suit arrays. The others are solved one by one, to the same answers."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.lifetimes import FAMILIES
from optmaint.lifetimes.renewal_by_shape import SHAPED_FAMILIES
from optmaint.models.age.arrays import ARRAY_FAMILIES
from optmaint.numerics.arrays import FloatArray, with_limits
from optmaint.study.kinds.fleet.arrays.ages import AgeRegister, RepairRegister
from optmaint.study.kinds.fleet.arrays.blocks import BlockRegister
from optmaint.study.kinds.fleet.arrays.register import Register
from optmaint.study.kinds.fleet.sites import Sites

# Gives a numeric key's value in every row, with a default.
Column = Callable[[str, float | None], FloatArray]
Suited = Iterator[tuple[type[Register], Any]]
_FARTHEST_APART = 1e6  # the two costs, beyond which an optimum may lie past the times that arrays scan


@with_limits
def registers(sites: Sites) -> list[Register]:
    """The groups of rows that suit arrays, checked."""
    study, own = sites.plan.study, sites.reader.values
    shared, suited = sites.model_keys.get("lifetime", {}), _BY_MODEL.get(str(study.model.get("kind")))
    usual = study.solver.name == "auto" and study.solver.budget is None and not study.solver.model_extra
    if not suited or not usual or study.minimize not in (None, "cost_rate") or study.maximize:
        return []
    if not isinstance(shared, dict) or "data" in shared or any(key.startswith("decisions.") for key in own):
        return []
    families, found = _texts(sites, "lifetime.distribution", str(shared.get("distribution"))), []
    for family in set(np.atleast_1d(families)) & set(ARRAY_FAMILIES):
        suits = np.broadcast_to(families == family, len(sites)).copy()
        for key in own.keys() - {f"lifetime.{each}" for each in ("distribution", *checks.keys_of(FAMILIES[family]))}:
            if key.startswith(("lifetime.", "use_duration")):  # a cell that arrays cannot use, or a file to fit
                suits &= (
                    np.isnan(own[key])
                    if isinstance(own[key], np.ndarray)
                    else np.array([not each for each in own[key]])
                )
        inherited = shared if shared.get("distribution") in (family, None) else {}
        keys = study.model | {f"lifetime.{key}": each for key, each in inherited.items()}

        def column(key: str, default: float | None, keys: dict[str, Any] = keys) -> FloatArray:
            return sites.column(key, keys.get(key, default), np.arange(len(sites)))

        for kind, rows in suited(sites, family, column):
            found += [kind(sites, family, inherited, places)] if len(places := np.flatnonzero(suits & rows)) else []
    return sorted(found, key=lambda register: register.places[0])


def _texts(sites: Sites, key: str, default: str) -> np.ndarray:
    own = sites.reader.values
    return np.array([each or default for each in own[key]] if key in own else default, dtype=object)


def _has_ordinary_costs(column: Column) -> np.ndarray:
    return np.abs(np.log(column("cost_failure", None) / column("cost_preventive", None))) <= np.log(_FARTHEST_APART)


def _ages(sites: Sites, family: str, column: Column) -> Suited:
    on_failure = _texts(sites, "on_failure", str(sites.plan.study.model.get("on_failure", "replace")))
    discounted = column("discount_rate", 0) > 0
    # An infinite mean has no closed form.
    replaced = (on_failure == "replace") & (column("lifetime.shape", None) > 1 if family == "loglogistic" else True)
    yield AgeRegister, replaced & discounted
    yield AgeRegister, replaced & ~discounted
    yield RepairRegister, (on_failure == "minimal-repair") & ~discounted & _has_ordinary_costs(column)


def _blocks(sites: Sites, family: str, column: Column) -> Suited:
    study = sites.plan.study
    interval = study.decisions.get("interval")
    if family not in SHAPED_FAMILIES or "use_duration" in study.model:
        return
    keys, shortest = SHAPED_FAMILIES[family], interval.get("min", 0) if isinstance(interval, dict) else 0
    if isinstance(shortest, int | float):
        shape, units = column(f"lifetime.{keys.shape}", None), column("units", 1)
        plain = (shape >= keys.least) & (shape <= keys.most) & (column("lifetime.location", 0) == 0) & (units % 1 == 0)
        # The scan ends some lives out.
        yield BlockRegister, plain & (shortest <= column(f"lifetime.{keys.scale}", None)) & _has_ordinary_costs(column)


_BY_MODEL = {"age": _ages, "block": _blocks}
