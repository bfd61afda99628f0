"""What is simulated, and what is measured."""

from typing import NamedTuple

from optmaint.numerics.arrays import Numbers


class System(NamedTuple):
    units: int
    burning: int  # after a visit; the others rest
    trigger: int
    rule: str
    rest_oldest: bool

    @property
    def cold(self) -> bool:
        return self.burning < self.units


class Rates(NamedTuple):
    """Long-run averages of one system."""

    visits: Numbers
    replacements: Numbers
    failures: Numbers
    failed: Numbers  # the units that are waiting for a visit
