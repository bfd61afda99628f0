"""Solvability profiles (Eckman, Henderson and Shashaani, 2023): the runs solved, by the share of the budget."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.study.kinds.race.significance import Difference, differences

_RESAMPLES = 2000
SHARES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


@dataclass
class ProfilePoint:
    spent: float  # the share of the budget
    solved: float
    interval: list[float]


@dataclass
class Solvability:
    profile: list[ProfilePoint]
    area: float  # the profile's mean height, which rewards being early as well as right
    area_interval: list[float]

    @classmethod
    def of(cls, solved: np.ndarray, seed: int) -> "Solvability":
        """From whether each problem's each repeat was solved at each of the `SHARES`.

        The 95% intervals resample the repeats within each problem, so they hold for these problems, and not for others.
        """
        rng, (problems, repeats, _) = np.random.default_rng(seed), solved.shape
        chances = np.full(repeats, 1 / repeats)
        draws: FloatArray = sum(
            rng.multinomial(repeats, chances, _RESAMPLES) @ each.astype(float) for each in solved
        ) / (problems * repeats)
        heights, bands = solved.mean(axis=(0, 1)), np.quantile(draws, [0.025, 0.975], axis=0).T
        profile = [ProfilePoint(*each) for each in zip(SHARES, heights.tolist(), bands.tolist(), strict=True)]
        return cls(profile, float(heights.mean()), np.quantile(draws.mean(axis=1), [0.025, 0.975]).tolist())


def area_differences(solved: Mapping[str, np.ndarray], order: Sequence[str], seed: int) -> list[Difference]:
    return differences({name: -solved[name].mean(axis=2).ravel() for name in order}, seed)
