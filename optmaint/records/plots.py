"""The points and curves of a fit's figures."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from optmaint.lifetimes import Lifetime, PiecewiseLinear
from optmaint.records.fitting import nonparametric
from optmaint.records.fitting.families import Choice
from optmaint.records.fitting.likelihood import CONFIDENCE, Estimate
from optmaint.records.records import Records
from optmaint.records.summary import FitPlot, MeanCumulative

_POINTS, _DRAWS, MOST_PARTS = 300, 200, 7


@dataclass(frozen=True)
class Plotter:
    source: Records | PiecewiseLinear
    lifetime: Lifetime
    estimate: Estimate | None = None  # gives the band
    parts: Mapping[str, Choice] = field(default_factory=dict)
    mean_cumulative: MeanCumulative | None = None

    def __call__(self) -> FitPlot:
        if isinstance(self.source, PiecewiseLinear):
            ages, failed, last = np.array(self.source.ages[1:]), np.array(self.source.shares[1:]), self.source.ages[-1]
        elif self.source.failures:
            (ages, failed), last = nonparametric.share_failed(self.source.informative), 1.5 * self.source.oldest
        else:
            ages, failed, last = np.array([self.source.oldest / 3]), np.array([np.nan]), 3 * self.source.oldest
        shown = np.union1d(*(spread(1, len(ages), _POINTS).astype(int) for spread in (np.geomspace, np.linspace))) - 1
        curve = np.geomspace(ages[0] / 1.5, last, 80)
        draws = self.estimate.draws(_DRAWS, np.random.default_rng(0)) if self.estimate else [self.lifetime]
        band = np.quantile([each.cdf(curve) for each in draws], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
        largest = sorted(self.parts, key=lambda name: -self.parts[name].records.failures)[:MOST_PARTS]
        choices = {name: each for name, each in self.parts.items() if name in largest}
        parts = {name: Plotter(each.records, each.estimate.lifetime)() for name, each in choices.items()}
        fitted = self.lifetime.cdf(curve)
        return FitPlot(ages[shown], failed[shown], curve, fitted, band, parts or None, self.mean_cumulative)
