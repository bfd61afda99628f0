import shlex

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


def censored_weibull(lives):
    """The Weibull's maximum likelihood estimate from pairs of an age and whether it ended in a failure."""
    ages, failed = map(np.array, zip(*(each for each in lives if each[0] > 0), strict=True))
    logs = np.log(ages / ages.max())

    def score(shape):
        return 1 / shape + logs[failed].mean() - np.average(logs, weights=np.exp(shape * logs))

    shape = optimize.brentq(score, 0.05, 100)
    return shape, ages.max() * (np.exp(shape * logs).sum() / failed.sum()) ** (1 / shape)


def suggested(error):
    """The options of each command that a refusal suggests."""
    commands = (line.partition(": optmaint ")[2] for line in error.splitlines())
    flags = (shlex.split(each)[2:] for each in commands if each)
    return [{flag[2:]: value for flag, value in zip(each[::2], each[1::2], strict=True)} for each in flags]
