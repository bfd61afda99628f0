import numpy as np
from scipy import optimize

import optmaint as om


def weibull(records, **options):
    lifetime = om.fit(records, "weibull", **options).lifetime
    return lifetime.shape, lifetime.scale


def peak(log_likelihood, start):
    """By SciPy alone."""
    with np.errstate(all="ignore"):
        return optimize.fmin(
            lambda point: -log_likelihood(*point),
            start,
            xtol=1e-9,
            ftol=1e-11,
            maxfun=20_000,
            maxiter=20_000,
            disp=False,
        )
