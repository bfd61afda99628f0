"""optmaint against ReLife, RePyability and `reliability`, on the same inputs, for accuracy and for time."""

import contextlib
import io
import itertools
import math
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import relife.lifetime_models as relife_lives
import surpyval
from reliability.Repairable_systems import optimal_replacement_time
from relife.policies import AgeReplacementPolicy, NonHomogeneousPoissonAgeReplacementPolicy
from relife.stochastic_processes import NonHomogeneousPoissonProcess, RenewalProcess
from repyability import NonRepairable, Repairable, RepairableRBD
from scipy import integrate, optimize, stats
from timing import report, seconds

import optmaint
from optmaint.lifetimes.renewal import renewals_of

JIA = {"family": "weibull", "shape": 4, "scale": 300, "location": 0, "failure": 500, "preventive": 30, "repair": False}
TOLERANCE = 1e-3  # of the least cost rate
VERDICTS = ("right", "wrong", "refused", "not offered")


class NotOfferedError(Exception):
    """The tool has no such model."""


def by_optmaint(family, shape, scale, location, failure, preventive, repair):
    lifetime = {
        "weibull": lambda: optmaint.Weibull(shape, scale, location),
        "lognormal": lambda: optmaint.Lognormal(scale, shape),
        "loglogistic": lambda: optmaint.LogLogistic(shape, scale),
    }[family]()
    model = optmaint.AgeReplacement(lifetime, failure, preventive, on_failure="minimal-repair" if repair else "replace")
    return optmaint.solve(model).decisions["age"]


def by_relife(family, shape, scale, location, failure, preventive, repair):
    if location or family == "lognormal":
        raise NotOfferedError
    lifetime = {"weibull": relife_lives.Weibull, "loglogistic": relife_lives.LogLogistic}[family](shape, 1 / scale)
    if repair:
        return NonHomogeneousPoissonAgeReplacementPolicy(NonHomogeneousPoissonProcess(lifetime)).compute_optimal_ar(
            cr=failure, cp=preventive
        )
    return AgeReplacementPolicy(lifetime).compute_optimal_ar(cf=failure, cp=preventive)


def by_repyability(family, shape, scale, location, failure, preventive, repair):
    if family == "lognormal":
        lifetime = surpyval.LogNormal.from_params([math.log(scale), shape])
    else:
        maker = {"weibull": surpyval.Weibull, "loglogistic": surpyval.LogLogistic}[family]
        lifetime = maker.from_params([scale, shape], **({"gamma": location} if location else {}))
    if repair:
        unit = Repairable(surpyval.CrowAMSAA.from_params([scale, shape]))
        unit.set_repair_and_overhaul_costs(failure, preventive)
        return unit.find_optimal_overhaul_interval()
    unit = NonRepairable(lifetime)
    unit.set_costs_planned_and_unplanned(preventive, failure)
    return unit.find_optimal_replacement()


def by_reliability(family, shape, scale, location, failure, preventive, repair):
    if location or family != "weibull":
        raise NotOfferedError
    # Under minimal repair its formula charges cost_PM for a repair, and cost_CM for the replacement.
    costs = (failure, preventive) if repair else (preventive, failure)
    return optimal_replacement_time(*costs, scale, shape, False, False, False, q=int(repair)).ORT


TOOLS = {"optmaint": by_optmaint, "ReLife": by_relife, "RePyability": by_repyability, "reliability": by_reliability}

# The scale at which each tool does best: ReLife starts its search below 1, and `reliability` starts its grid at 1.
SUITED_SCALES = {"optmaint": 1, "ReLife": 1, "RePyability": 1, "reliability": 1000}

# Changes to Jia's example.
HARD = {
    "shape 0.8": {"shape": 0.8},
    "shape 1": {"shape": 1},
    "equal costs": {"failure": 30},
    "costs 1e6 and 1": {"failure": 1e6, "preventive": 1},
    "scale 1e-3": {"scale": 1e-3},
    "scale 1": {"scale": 1},
    "scale 1e7": {"scale": 1e7},
    "lognormal": {"family": "lognormal", "shape": 1},
    "log-logistic": {"family": "loglogistic", "shape": 1.5},
    "location 100, shape 4": {"location": 100},
    "location 100, shape 1": {"location": 100, "shape": 1},
    "location 100, shape 0.8": {"location": 100, "shape": 0.8},
    "minimal repair": {"repair": True},
    "minimal repair, cheap repairs": {"repair": True, "failure": 30, "preventive": 500},
}


def true_cost_rate(family, shape, scale, location, failure, preventive, repair):
    """The cost rate as a function of age, and its least value, by SciPy's distributions and plain quadrature."""
    life = {"weibull": stats.weibull_min, "lognormal": stats.lognorm, "loglogistic": stats.fisk}[family]
    life = life(shape, loc=location, scale=scale)

    def rate(age):
        if not age > 0:
            return math.inf
        if repair:
            return (preventive - failure * life.logsf(age)) / age if age < math.inf else math.inf  # shapes above 1
        if age == math.inf:
            return failure / life.mean()
        edges = np.unique(np.minimum([0, location, *(location + scale * 4.0 ** np.arange(12)), age], age))
        lived = sum(integrate.quad(life.sf, *ends, epsabs=1e-10 * scale)[0] for ends in itertools.pairwise(edges))
        return (preventive + (failure - preventive) * life.cdf(age)) / lived

    ages = location + scale * np.append(0, np.geomspace(1e-3, 100, 40))
    best = np.argmin(rates := [rate(age) for age in ages])
    bounds = ages[max(best - 1, 0)], ages[min(best + 1, len(ages) - 1)]
    refined = optimize.minimize_scalar(rate, bounds=bounds, options={"xatol": 1e-7 * scale})
    return rate, min(rates[best], refined.fun, rate(math.inf))


def verdict(answer, fault):
    """One of VERDICTS, and a remark. `fault` says what is wrong with an answer, if anything.

    An exception misleads nobody, so it is a refusal, whether of the input or by a search that gave up. So is an answer
    that comes with a warning of the tool's own.
    """
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(io.StringIO()) as printed:
        warnings.simplefilter("always")
        try:
            with np.errstate(all="ignore"):
                found = np.ravel(answer()).astype(float)
        except NotOfferedError:
            return "not offered", ""
        except Exception as error:
            return "refused", "no convergence" if "converge" in str(error) else type(error).__name__
    if not (remark := fault(found)):
        return "right", ""
    warned = "WARNING" in printed.getvalue() or any(
        not issubclass(each.category, DeprecationWarning) for each in caught
    )
    return ("refused", f"warns; {remark}") if warned else ("wrong", remark)


def one_asset(case):
    """Each tool's verdict. A tool that fails in the given unit of time is tried again in the unit that suits it."""
    rate, least = true_cost_rate(**case)

    def fault(ages):
        excess = rate(ages[0]) / least - 1
        return "" if excess <= TOLERANCE else f"age {ages[0]:.4g} costs {excess:.1%} more"

    def judged(tool, unit):
        inputs = case | {"scale": case["scale"] / unit, "location": case["location"] / unit}
        return verdict(lambda: unit * TOOLS[tool](**inputs), fault)

    row = {tool: judged(tool, 1) for tool in TOOLS}
    for tool, (kind, remark) in row.items():
        if kind != "right" and judged(tool, case["scale"] / SUITED_SCALES[tool])[0] == "right":
            row[tool] = "right", f"once rescaled; as given, {remark}"
    return row


def many_assets(count=10_000):
    """Mixed assets in one call. ReLife gets each in its own unit of time, and none that does not wear out."""
    random = np.random.default_rng(0)
    shape, scale, failure = (
        random.uniform(0.8, 6, count),
        10 ** random.uniform(-2, 5, count),
        random.uniform(2, 50, count),
    )
    nodes, weights = np.polynomial.legendre.leggauss(64)

    def rates(ages):
        """In units of each scale. Beyond a cumulative hazard of 40 nothing survives."""
        ages = np.minimum(ages, 40 ** (1 / shape))
        lived = ages / 2 * (weights @ np.exp(-((ages * (nodes[:, None] + 1) / 2) ** shape)))
        return (1 - (failure - 1) * np.expm1(-(ages**shape))) / lived

    least = np.min([rates(age) for age in [*np.geomspace(0.02, 50, 600), math.inf]], axis=0)

    def fault(ages):
        wrong = ~((ages > 0) & (rates(ages / scale) <= least * (1 + TOLERANCE)))
        return f"{wrong.sum():,} ages cost too much" * bool(wrong.any())

    def ours():
        register = {"shape": shape, "scale": scale, "cost_failure": failure}
        return optmaint.solve_register(register, cost_preventive=1)["age"]

    def relife():
        ages, wears = np.full(count, math.inf), shape > 1
        ones = np.ones(wears.sum())
        policy = AgeReplacementPolicy(relife_lives.Weibull(shape[wears], ones))
        ages[wears] = np.ravel(policy.compute_optimal_ar(cf=failure[wears], cp=ones))
        return ages * scale

    return {"optmaint": verdict(ours, fault), "ReLife": verdict(relife, fault)}


def renewal_by_repyability(lifetime, times):
    instant = surpyval.ExactEventTime.from_params([0])
    return RepairableRBD(
        [("in", "unit"), ("unit", "out")], {"unit": NonRepairable(lifetime, instant)}
    ).expected_failures(times)


def hard_inputs():
    rows = {name: one_asset(JIA | change) for name, change in HARD.items()}
    rows["10,000 assets at once"] = many_assets()
    renewals = {
        "optmaint": lambda: optmaint.renewal_function(optmaint.Weibull(2, 1), 20),
        "ReLife": lambda: RenewalProcess(relife_lives.Weibull(2, 1)).renewal_function(20, 4001)[1][-1],
        "RePyability": lambda: renewal_by_repyability(surpyval.Weibull.from_params([1, 2]), 20),
    }

    def fault(values):
        return "" if math.isclose(values[0], 22.204203, rel_tol=TOLERANCE) else f"{values[0]:.6g}"

    rows["renewal function at 20"] = {tool: verdict(call, fault) for tool, call in renewals.items()}
    table = {name: [row.get(tool, ("not offered", "")) for tool in TOOLS] for name, row in rows.items()}
    print(f"| Input | {' | '.join(TOOLS)} |\n" + "|---" * (len(TOOLS) + 1) + "|")
    for name, row in table.items():
        print(f"| {name} | {' | '.join(f'{kind} ({remark})' if remark else kind for kind, remark in row)} |")
    counts = [Counter(kind for kind, _ in column) for column in zip(*table.values(), strict=True)]
    for kind in VERDICTS:
        print(f"| **{kind.capitalize()}, of {len(rows)}** | {' | '.join(str(each[kind]) for each in counts)} |")
    print()


def one_solve():
    times = {tool: seconds(lambda solve=solve: solve(**JIA), 15) for tool, solve in TOOLS.items()}
    for tool, taken in times.items():
        report(f"one age-replacement solve: {tool} (ms)", 1e3 * taken)
    ours = times.pop("optmaint")
    report("the fastest peer's time over ours", min(times.values()) / ours, at_least=10)


def renewal_function():
    def error(times, values):
        return np.abs(np.ravel(values) - (times / 2 - (1 - np.exp(-2 * times)) / 4)).max()

    def ours():
        renewals_of.cache_clear()
        return optmaint.renewal_function(optmaint.Gamma(2, 1), grid)

    grid, process = np.linspace(0, 10, 101), RenewalProcess(relife_lives.Gamma(2, 1))
    steps = next(
        (each for each in 1 + 500 * 2 ** np.arange(7) if error(*process.renewal_function(10, int(each))) <= 1e-7),
        32_001,
    )
    calls = {
        "optmaint": lambda: (grid, ours()),
        f"ReLife, {steps:,} steps": lambda: process.renewal_function(10, int(steps)),
        "RePyability": lambda: (grid, renewal_by_repyability(surpyval.Gamma.from_params([2, 1]), grid)),
    }
    times = {tool: seconds(call, 5) for tool, call in calls.items()}
    for tool, call in calls.items():
        report(
            f"Erlang-2 renewal function: {tool}: error", error(*call()), at_most=1e-9 if tool == "optmaint" else None
        )
        report(f"Erlang-2 renewal function: {tool} (ms)", 1e3 * times[tool])
    mine = times.pop("optmaint")
    report("the faster peer's time over ours", min(times.values()) / mine, at_least=1)


# Jia's example, as a user of each tool would write it.
SCRIPTS = {
    "optmaint": """
from optmaint import AgeReplacement, Weibull, solve
print(solve(AgeReplacement(Weibull(4, 300), 500, 30)).decisions["age"])""",
    "ReLife": """
from relife.lifetime_models import Weibull
from relife.policies import AgeReplacementPolicy
print(AgeReplacementPolicy(Weibull(4, 1 / 300)).compute_optimal_ar(cf=500, cp=30))""",
    "RePyability": """
from repyability import NonRepairable
from surpyval import Weibull
unit = NonRepairable(Weibull.from_params([300, 4]))
unit.set_costs_planned_and_unplanned(30, 500)
print(unit.find_optimal_replacement())""",
    "reliability": """
from reliability.Repairable_systems import optimal_replacement_time
print(optimal_replacement_time(30, 500, 300, 4, False, False, False).ORT)""",
}
STUDY = """[model]
kind = "age"
lifetime = { distribution = "weibull", shape = 4, scale = 300 }
cost_failure = 500
cost_preventive = 30
"""


def first_answer():
    """From the start of a fresh process to its end. The command also writes a results folder, with its report."""

    def process(*arguments):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "study.toml").write_text(STUDY)
            ran = subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        assert b"114.6" in ran.stdout

    commands = {tool: ("-c", script) for tool, script in SCRIPTS.items()}
    commands["`optmaint run`"] = ("-m", "optmaint", "run", "study.toml")
    for tool, arguments in commands.items():
        report(f"a fresh process to its first answer: {tool} (s)", seconds(lambda each=arguments: process(*each)))


def main():
    warnings.simplefilter("ignore")
    for part in (hard_inputs, one_solve, renewal_function, first_answer):
        part()


if __name__ == "__main__":
    main()
