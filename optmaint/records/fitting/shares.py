"""A manufacturer's table of the share failed, as it is or with Dekker's smoothing."""

import numpy as np

from optmaint.errors import InputError, in_place
from optmaint.lifetimes import Lifetime
from optmaint.lifetimes.families import BoundedExponential
from optmaint.lifetimes.tabulated import PiecewiseLinear
from optmaint.numerics import minimize
from optmaint.numerics.arrays import FloatArray
from optmaint.records.options import Options
from optmaint.records.reading.columns import Column
from optmaint.records.reading.roles import Roles
from optmaint.records.summary import FitSummary
from optmaint.tables import Table

# The paper compares the curves every tenth of a year, over five years.
_STEPS = 50
FAMILIES = ("bounded-exponential", "piecewise-linear")
# The curve fits closely if it is nowhere further than this from the table. The paper's own is within 0.054.
_CLOSE = 0.06


def smoothed(table: PiecewiseLinear) -> BoundedExponential:
    """The bounded exponential nearest to the table, by least squares."""
    limit = float(table.kinks[-1])
    ages = np.linspace(0, limit, _STEPS + 1)

    def squares(logs: FloatArray) -> FloatArray:
        curves = (BoundedExponential(np.exp(each), limit) for each in logs)
        return np.array([((curve.cdf(ages) - table.cdf(ages)) ** 2).sum() for curve in curves])

    best_log = minimize.global_minimum(squares, np.linspace(-60, 14, 75), minimize.zoom)[0]
    return BoundedExponential(float(np.exp(best_log)), limit)


def fit_shares(table: Table, roles: Roles, options: Options) -> tuple[Lifetime, FitSummary, PiecewiseLinear]:
    """The lifetime of a table with the columns age and cdf, its summary, and the table itself."""
    if not {"time", "cdf"} <= roles.keys() or options.distribution not in ("best", *FAMILIES):
        cause = f"{' and '.join(FAMILIES)} need the columns age and cdf; other families need failure records"
        raise table.error(None, None, cause)
    for key in {"by", "mode", "covariates", "repair", "asset", "failed", "survived"} & options.given.keys():
        raise InputError("needs failure records, and not a table of the share failed", key)
    ages, shares = Column(table, roles["time"]).ages.values, table.amounts(roles["cdf"])
    table.refuse(~(np.diff(ages, prepend=-1e-300) > 0), roles["time"], "must be zero or more, and rise from row to row")
    table.refuse(~(np.diff(shares, prepend=0) >= 0) | (shares > 1), roles["cdf"], "must rise from 0 to 1, or 100%")
    with in_place(table.name):
        lines = PiecewiseLinear(ages.tolist(), shares.tolist())
    read = {table.headers[roles["time"]]: "age", table.headers[roles["cdf"]]: "share failed"}
    report = FitSummary(
        lifetime={"distribution": "piecewise-linear", "ages": ages.tolist(), "cdf": shares.tolist()},
        largest_deviation=0.0,
        columns=dict.fromkeys(table.headers.values(), "not used") | read,
    )
    unused = [key for key in ("shape", "sigma", "start", "end") if key in options.given]
    report.warnings += [f"{key}: has no effect, since the table gives the share failed at each age" for key in unused]
    if options.distribution == "piecewise-linear":
        return lines, report, lines
    curve = smoothed(lines)
    deviation = float(np.abs(curve.cdf(lines.ages) - lines.shares).max())
    if deviation > _CLOSE and options.distribution == "best":
        report.notes.append(f"The table is used as it is, since a bounded exponential is off by up to {deviation:.2f}.")
        return lines, report, lines
    report.lifetime = {"distribution": curve.distribution, "a": curve.a, "limit": curve.limit}
    report.largest_deviation = deviation
    if deviation > _CLOSE:
        report.warnings.append(f"the bounded exponential fits badly: it is off by up to {deviation:.2f}")
    return curve, report, lines
