"""What a fit reports."""

from dataclasses import dataclass, field

from optmaint.numerics.arrays import FloatArray
from optmaint.serialization import Json

LifetimeKeys = dict[str, Json]  # as a study file gives them


@dataclass
class RankedFamily:
    lifetime: LifetimeKeys
    log_likelihood: float
    aic: float


@dataclass(kw_only=True)
class FitSummary:
    """A fit to failure records has the fields from `failures` on. One to a maker's table has `largest_deviation`."""

    lifetime: LifetimeKeys
    largest_deviation: float | None = None
    failures: int | None = None
    censored: int | None = None
    oldest: float | None = None
    confidence: float | None = None
    intervals: dict[str, list[float]] | None = None
    log_likelihood: float | None = None
    ranking: list[RankedFamily] | None = None
    not_fitted: dict[str, str] | None = None
    time_unit: str | None = None
    data: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class FitPlot:
    """The estimate that assumes no family, and the fitted curve with its band."""

    ages: FloatArray
    failed: FloatArray
    curve: FloatArray
    fitted: FloatArray
    band: FloatArray
