"""Inputs from the papers, shared by the tests."""

from pathlib import Path

from optmaint import (
    AgeReplacement,
    BlockReplacement,
    BoundedExponential,
    Component,
    Exponential,
    Gamma,
    MFailureReplacement,
    OpportunisticReplacement,
    Weibull,
)

ROOT = Path(__file__).parent.parent
STUDIES = ROOT / "studies"

LAMP = BoundedExponential(a=0.049, limit=5)
LAMPS = MFailureReplacement(LAMP, 12, 363, 131.5, systems=49, energy_per_unit=288, energy_price=0.105)
JIA = AgeReplacement(Weibull(4, 300), 500, 30)
JIA_COMPONENTS = [
    Component("a", Weibull(4, 300), 500, 30),
    Component("b", Weibull(5, 100), 500, 50),
    Component("c", Weibull(4, 150), 600, 60),
]
YOO = BlockReplacement(Gamma(2, 1), 50, 10, use_duration=Exponential(1))
DOHI = OpportunisticReplacement(Weibull(2.5, 15), 0.1, 5, 1, 0.8)

AGE_STUDY = """
name = "Pump"
[model]
kind = "age"
lifetime = { distribution = "weibull", shape = 4, scale = 300 }
cost_failure = 500
cost_preventive = 30
"""


def lamp_policy(units=15, rule="modified", threshold=None, standby="hot", trigger=None, **more):
    policy = {"units": units, "trigger": trigger or units - 11, "rule": rule, "standby": standby, **more}
    return policy if threshold is None else policy | {"threshold": threshold}
