"""The policy families. A new model is one file and one line in `MODELS`."""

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
