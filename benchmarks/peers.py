"""optmaint against ReLife, RePyability and `reliability`, on the same inputs, for accuracy and for time."""

import math
import subprocess
import sys
import warnings

import numpy as np
import relife.lifetime_models as relife_lives
import surpyval
from reliability.Repairable_systems import optimal_replacement_time
from relife.policies import AgeReplacementPolicy, NonHomogeneousPoissonAgeReplacementPolicy
from relife.stochastic_processes import NonHomogeneousPoissonProcess, RenewalProcess
from repyability import NonRepairable, Repairable, RepairableRBD
from timing import report, seconds, timed

import optmaint
from optmaint.lifetimes.renewal import renewals_of

JIA = {"family": "weibull", "shape": 4, "scale": 300, "location": 0, "failure": 500, "preventive": 30, "repair": False}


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
        raise NotImplementedError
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
        raise NotImplementedError
    return optimal_replacement_time(preventive, failure, scale, shape, False, False, False, q=int(repair)).ORT


TOOLS = {"optmaint": by_optmaint, "ReLife": by_relife, "RePyability": by_repyability, "reliability": by_reliability}

# Changes to Jia's example, and the answers by plain quadrature.
HARD = {
    "shape 0.8": ({"shape": 0.8}, math.inf),
    "shape 1": ({"shape": 1}, math.inf),
    "equal costs": ({"failure": 30}, math.inf),
    "costs 1e6 and 1": ({"failure": 1e6, "preventive": 1}, 7.208),
    "scale 1e-3": ({"scale": 1e-3}, 0.382126e-3),
    "scale 1": ({"scale": 1}, 0.382126),
    "scale 1e7": ({"scale": 1e7}, 0.382126e7),
    "lognormal": ({"family": "lognormal", "shape": 1}, 62.96),
    "log-logistic": ({"family": "loglogistic", "shape": 1.5}, math.inf),
    "location 100, shape 4": ({"location": 100}, 191.53),
    "location 100, shape 1": ({"location": 100, "shape": 1}, 100),
    "location 100, shape 0.8": ({"location": 100, "shape": 0.8}, 100),
    "minimal repair": ({"repair": True}, 112.82),
}


def verdict(answer, expected, tolerance=1e-3):
    try:
        found = np.ravel(answer())
    except NotImplementedError:
        return "not offered"
    except Exception:
        return "error"
    wrong = ~np.isclose(found, expected, rtol=tolerance, atol=0)
    return "right" if not wrong.any() else f"{found[0]:.4g}" if len(found) == 1 else f"{wrong.sum()} wrong"


def many_assets():
    """10,000 mixed assets in one call. The reference is each one's cost rate on a fine grid."""
    random = np.random.default_rng(0)
    shape, scale, failure = (
        random.uniform(0.8, 6, 10_000),
        10 ** random.uniform(-2, 5, 10_000),
        random.uniform(2, 50, 10_000),
    )
    models = [
        optmaint.AgeReplacement(optmaint.Weibull(*each[:2]), each[2], 1)
        for each in zip(shape, scale, failure, strict=True)
    ]
    least = [
        model.cost_rate(model.lifetime.scale * np.append(np.geomspace(0.01, 50, 2000), math.inf)).min()
        for model in models
    ]
    calls = {
        "optmaint": lambda: optmaint.solve_register(
            {"shape": shape, "scale": scale, "cost_failure": failure}, cost_preventive=1
        )["age"],
        "ReLife": lambda: AgeReplacementPolicy(relife_lives.Weibull(shape, 1 / scale)).compute_optimal_ar(
            cf=failure, cp=np.ones(10_000)
        ),
    }

    def costs(call):
        return [model.cost_rate(age) for model, age in zip(models, np.ravel(call()), strict=True)]

    return {name: verdict(lambda call=call: costs(call), least, 1e-4) for name, call in calls.items()}


def renewal_by_repyability(lifetime, times):
    instant = surpyval.ExactEventTime.from_params([0])
    return RepairableRBD(
        [("in", "unit"), ("unit", "out")], {"unit": NonRepairable(lifetime, instant)}
    ).expected_failures(times)


def hard_inputs():
    rows = {
        name: {
            tool: verdict(lambda solve=solve, change=change: solve(**JIA | change), age)
            for tool, solve in TOOLS.items()
        }
        for name, (change, age) in HARD.items()
    }
    rows["10,000 assets at once"] = many_assets()
    renewals = {
        "optmaint": lambda: optmaint.renewal_function(optmaint.Weibull(2, 1), 20),
        "ReLife": lambda: RenewalProcess(relife_lives.Weibull(2, 1)).renewal_function(20, 4001)[1][-1],
        "RePyability": lambda: renewal_by_repyability(surpyval.Weibull.from_params([1, 2]), 20),
    }
    rows["renewal function at 20"] = {tool: verdict(call, 22.204203, 1e-5) for tool, call in renewals.items()}
    print(f"| Input | {' | '.join(TOOLS)} |\n" + "|---" * (len(TOOLS) + 1) + "|")
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(row.get(tool, 'not offered') for tool in TOOLS)} |")
    counts = (sum(row.get(tool) == "right" for row in rows.values()) for tool in TOOLS)
    print(f"| **Right, of {len(rows)}** | {' | '.join(map(str, counts))} |\n")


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


def start_up():
    def process(*arguments):
        return min(
            timed(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))[0]
            for _ in range(3)
        )

    quickest = min(process("-c", f"import {module}") for module in ("relife", "repyability", "reliability"))
    report("the quickest peer's import over `import optmaint`", quickest / process("-c", "import optmaint"), at_least=1)
    report(
        "the quickest peer's import over `optmaint --help`", quickest / process("-m", "optmaint", "--help"), at_least=1
    )


def main():
    warnings.simplefilter("ignore")
    for part in (hard_inputs, one_solve, renewal_function, start_up):
        part()


if __name__ == "__main__":
    main()
