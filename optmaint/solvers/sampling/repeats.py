"""Whether the differences between a noisy function's policies repeat from one stream of random numbers to the next."""

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import FORMULA_ERROR

_LEAST_CHECKS, _LATEST_CHECKS = 3, 4
_MOST_FAR_ERROR = 0.25  # of the difference between the leader and a poor trial
# The most error in the difference between two good trials, as a share of the best trials' spread. Noise that is nearly
# all common bends the response smoothly, and so misleads far less than independent noise does.
_MOST_NEAR_ERROR, _MOST_NEAR_ERROR_IF_COMMON = 0.4, 3.0
_COMMON = 0.15  # the errors of differences, as a share of a level's, below which the noise is nearly all common
_OUTLIER, _OUTLIER_AMONG_FEW = 8, 40  # median deviations of a rare event: the first, plus the second over the count


class Repeats:
    """Weighs the checks. One that fails settles the matter, since skewed noise often passes a few in a row."""

    def __init__(self) -> None:
        self.have_failed = self.show_rare_events = False
        self._near_errors, self._errors, self._levels = list[float](), list[float](), list[float]()

    @property
    def hold(self) -> bool:
        return not self.have_failed and len(self._near_errors) >= _LEAST_CHECKS

    def add_levels(self, levels: FloatArray) -> None:
        """Take in how far replications of the leader fell from its first value."""
        self._levels += levels[np.isfinite(levels)].tolist()

    def check(self, earlier: FloatArray, now: FloatArray, spread: float) -> None:
        """Take in the objective at the leader, at a good trial and a poor one, and the best trials' `spread`."""
        if len(now) < 3 or np.isnan(now).any():
            return
        self.add_levels(now[:1] - earlier[:1])
        near, far = np.abs((now[1:] - now[0]) - (earlier[1:] - earlier[0])).tolist()
        self._near_errors.append(near)
        self._errors += [near, far]
        self.have_failed |= far > _MOST_FAR_ERROR * max(abs(earlier[2] - earlier[0]), spread)
        if len(self._near_errors) < _LEAST_CHECKS:
            return
        is_common = _root_mean_square(self._errors) < _COMMON * np.std(self._levels)
        most = spread * (_MOST_NEAR_ERROR_IF_COMMON if is_common else _MOST_NEAR_ERROR)
        self.have_failed |= _root_mean_square(self._near_errors[-_LATEST_CHECKS:]) > most
        # A function that is declared noisy, and shows no noise at all, has not yet had its rare event.
        self.have_failed |= np.ptp(self._levels) <= FORMULA_ERROR * abs(now[0])
        if has_jumps(np.array([0.0, *self._levels])[:, None]):
            self.have_failed, self.show_rare_events = True, bool(is_common)


def has_jumps(blocks: FloatArray) -> bool:
    """Whether a rare event has hit all policies of some block. A row has a block's lowest and highest value."""
    middle = np.median(blocks)
    jump = max(blocks[:, 0].max() - middle, middle - blocks[:, -1].min())
    return bool(jump > (_OUTLIER + _OUTLIER_AMONG_FEW / len(blocks)) * np.median(np.abs(blocks - middle)))


def _root_mean_square(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
