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


@dataclass
class LeftOut:
    row: int
    reason: str


@dataclass
class GroupTest:
    """The log-rank test."""

    statistic: float
    p_value: float
    differ: bool


@dataclass
class Trend:
    """The statistic is standard normal if repairs renew, and positive if the gaps between failures shrink."""

    statistic: float
    p_value: float
    shrinking: bool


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
    groups: "dict[str, FitSummary] | None" = None
    group_test: GroupTest | None = None
    modes: "dict[str, FitSummary] | None" = None
    coefficients: dict[str, float] | None = None
    reference: dict[str, float] | None = None  # the covariates at which `lifetime` holds
    restoration: float | None = None
    trend: Trend | None = None
    skipped: list[LeftOut] | None = None
    left_out: list[LeftOut] | None = None
    time_unit: str | None = None
    data: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class MeanCumulative:
    """The failures per asset up to each age."""

    ages: FloatArray
    failures: FloatArray


@dataclass
class FitPlot:
    """The estimate that assumes no family, and the fitted curve with its band."""

    ages: FloatArray
    failed: FloatArray
    curve: FloatArray
    fitted: FloatArray
    band: FloatArray
    parts: "dict[str, FitPlot] | None" = None  # groups or modes
    mean_cumulative: MeanCumulative | None = None
