"""The policy families. A new model is one file or folder, and one line in `MODELS`."""

from typing import Any

from optmaint.models.age.model import AgeReplacement
from optmaint.models.block.model import BlockReplacement
from optmaint.models.degradation import Degradation
from optmaint.models.group import Component, ComponentGroup
from optmaint.models.inspection import Inspection
from optmaint.models.m_failure import MFailureReplacement
from optmaint.models.opportunistic import OpportunisticReplacement
from optmaint.models.overhaul import Overhaul
from optmaint.models.own.command import CommandModel
from optmaint.models.own.function import FunctionModel
from optmaint.models.redundancy import RedundancyAllocation
from optmaint.models.schema import declared, file_keys
from optmaint.models.system import Block, System
from optmaint.problem import Model
from optmaint.problem.model import built_in

MODELS: dict[str, type[Model]] = {
    "age": AgeReplacement,
    "component-group": ComponentGroup,
    "opportunistic": OpportunisticReplacement,
    "block": BlockReplacement,
    "m-failure": MFailureReplacement,
    "inspection": Inspection,
    "degradation": Degradation,
    "overhaul": Overhaul,
    "redundancy-allocation": RedundancyAllocation,
    "system": System,
}
for _model in MODELS.values():
    built_in(_model)


def kinds_with(ability: type) -> dict[str, Any]:
    """The built-in models that have an ability, by their kinds."""
    return {kind: model for kind, model in MODELS.items() if issubclass(model, ability)}


def keys_declaring(entry: str) -> list[str]:
    """The keys, of any built-in model, whose `KeyFormat` has this entry."""
    return [key for model in MODELS.values() for key in declared(model, entry)]


def keys_naming_files() -> list[str]:
    """The keys, of any built-in model, whose value may be the name of a file."""
    return [key for model in MODELS.values() for key in file_keys(model)]
