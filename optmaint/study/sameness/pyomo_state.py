"""What a Pyomo model states, without the marks that solving any model leaves on it."""

import sys
from typing import Any

from optmaint.problem.algebra.pyomo_model import PyomoModel


def contents(item: Any) -> list[Any]:
    """The values that a Pyomo model, or a part of one, rests on; or nothing for another object."""
    if isinstance(item, PyomoModel):
        return [item.formulation]
    if "pyomo.core" not in sys.modules or not hasattr(type(item), "parent_component"):
        return []
    if (model := item.model()) is not item:
        return [item.name, model] if model is not None else []
    return [[each.name, each.ctype, each.active, *_stated(each)] for each in _components(model)]


def _components(model: Any) -> list[Any]:
    blocks = model.block_data_objects(active=None)
    return [each for block in blocks for each in block.component_objects(descend_into=False)]


def _stated(component: Any) -> list[Any]:
    import pyomo.environ as pyo

    kind = component.ctype
    if kind is pyo.Suffix:
        return [(str(key), value) for key, value in component.items()]
    if kind is pyo.ExternalFunction:
        return [{name: each for name, each in vars(component).items() if name != "_parent"}]
    if kind is pyo.Param:
        values = [(index, pyo.value(each, exception=False)) for index, each in component.sparse_items()]
        return [component.default(), values]
    if kind in (pyo.BuildAction, pyo.BuildCheck):  # they have done their work
        return []
    members = component.items() if hasattr(component, "items") else [(None, component)]
    return [[index, *_stated_by_member(kind, each)] for index, each in members]


def _stated_by_member(kind: Any, member: Any) -> list[Any]:
    import pyomo.environ as pyo

    if hasattr(member, "fixed"):
        return [member.value, member.fixed, str(member.domain), getattr(member, "bounds", None)]
    if kind in (pyo.Set, pyo.RangeSet, pyo.SetOf):
        return [list(member) if member.isfinite() else str(member)]
    if kind is pyo.SOSConstraint:
        return [member.active, member.level, [(each.name, weight) for each, weight in member.get_items()]]
    if kind is pyo.Block or not hasattr(member, "expr"):
        return [member.active, [each.name for each in getattr(member, "disjuncts", ())]]
    return [str(member.expr), getattr(member, "active", True), int(getattr(member, "sense", 0))]
