"""Models whose first decision is a count without a natural end, such as the overhauls before a replacement."""

from abc import abstractmethod

from optmaint.numerics.arrays import FloatArray
from optmaint.problem.model import Metrics, Model


class Counted(Model):
    """Inherit it. Its decisions are a count and then a time.

    The count's default range holds the usual values, and its `beyond` says how far a search may go on.
    """

    @abstractmethod
    def bounds_from(self, count: int, times: FloatArray) -> tuple[Metrics, Metrics]:
        """A lower and an upper bound on each metric at the `times`, which hold for `count` and every higher count."""
