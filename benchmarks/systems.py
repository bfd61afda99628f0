"""Whole systems, beside RePyability 0.15, and long series beside grouping.toml."""

import csv
import importlib
import itertools
import math
import sys
import warnings
from pathlib import Path

import numpy as np
import repyability as peer
import surpyval
from timing import report, seconds, timed

import optmaint as om
from optmaint.problem import Run

STUDIES = Path(__file__).parent.parent / "studies"
LIVES = dict(zip("abcde", [(2, 1000), (2, 1000), (3, 2000), (2.5, 1500), (2.5, 1500)], strict=True))
LINKS = [("start", "a"), ("start", "b"), ("d", "end"), ("e", "end"), *map(tuple, ("ad", "be", "ac", "bc", "cd", "ce"))]


def same(ours, theirs, tolerance):
    assert np.allclose(ours, theirs, rtol=tolerance, atol=0), (ours, theirs)


def race(what, ours, theirs, target):
    report(f"{what}: RePyability's {theirs:.3g} s over our {ours:.3g} s", theirs / ours, at_least=target)


def our_bridge():
    return om.System(
        {name: om.Block(om.Weibull(*life), 24, 4, 1000, 200) for name, life in LIVES.items()},
        links=LINKS,
        cost_downtime=5000,
    )


def their_bridge(planned):
    def unit(shape, scale):
        times = {
            "reliability": surpyval.Weibull.from_params([scale, shape]),
            "repairability": surpyval.Exponential.from_params([1 / 24]),
        }
        preventive = {"interval": scale / 2, "duration": surpyval.Exponential.from_params([1 / 4]), "cost": 200.0}
        return times | {"replace_cost": 1000.0} | ({"preventive": preventive} if planned else {})

    return peer.RepairableRBD(LINKS, {name: unit(*life) for name, life in LIVES.items()}, downtime_cost_rate=5000.0)


def bridge():
    system, rbd = our_bridge(), their_bridge(planned=False)

    def ours():
        metrics = system.metrics({})
        return metrics["unavailability"], metrics["outage_frequency"], metrics["cost_rate"]

    def theirs():
        return rbd.mean_unavailability(), rbd.system_failure_frequency(), rbd.expected_cost_rate()

    same(ours(), theirs(), 1e-9)
    own, all_three, one = (
        seconds(lambda each=each: [each() for _ in range(200)], 7) / 200
        for each in (ours, theirs, rbd.mean_unavailability)
    )
    race("a bridge's unavailability, outages and cost", own, all_three, 20)
    race("the same, against its unavailability alone", own, one, None)
    planned, ages = their_bridge(planned=True), np.linspace(400, 800, 50).tolist()

    def ours_anew():
        return [system.metrics({f"{name}.age": age for name in LIVES})["cost_rate"] for age in ages]

    def theirs_anew():
        return [planned.with_intervals(dict.fromkeys(LIVES, age)).expected_cost_rate() for age in ages]

    same(ours_anew(), theirs_anew(), 1e-7)
    race("its cost at five new ages", seconds(ours_anew, 7) / len(ages), seconds(theirs_anew) / len(ages), None)
    same(om.solve(system).metrics["cost_rate"], their_bridge(True).optimal_replacement_intervals().cost_rate, 1e-6)
    race(
        "its five ages",
        seconds(lambda: om.solve(our_bridge()), 7),
        seconds(lambda: their_bridge(True).optimal_replacement_intervals(), 2),
        20,
    )


def coit():
    rows = list(csv.DictReader((STUDIES / "data/coit-components.csv").read_text().splitlines()))
    names, options = list(dict.fromkeys(row["block"] for row in rows)), {}
    for row in rows:
        life = surpyval.Gamma.from_params([float(row["shape"]), 1 / float(row["scale"])])
        uses = {"cost": float(row["cost"]), "weight": float(row["weight"])}
        options.setdefault(row["block"], []).append(peer.ComponentOption(row["choice"], life, uses))
    rbd = peer.NonRepairableRBD(
        list(itertools.pairwise(["start", *names, "end"])), {name: options[name][0].reliability for name in names}
    )
    keys = {"t": 100, "max_units": 6, "strategy": "choose", "switching_probability": 0.99, "mixing": False}
    theirs, found = timed(lambda: rbd.allocate_redundancy(options, budget={"cost": 130, "weight": 170}, **keys))
    same(om.run_study(STUDIES / "systems/coit.toml")["solutions"][0]["metrics"]["reliability"], found.reliability, 1e-6)
    race("Coit's allocation", seconds(lambda: om.run_study(STUDIES / "systems/coit.toml")), theirs, 20)


def grid(side=10):
    ends = {(0, 0): "start", (side - 1, side - 1): "end"}
    nodes = {each: ends.get(each, str(each)) for each in itertools.product(range(side), repeat=2)}
    edges = [(nodes[i, j], nodes[other]) for i, j in nodes for other in ((i + 1, j), (i, j + 1)) if other in nodes]

    def ours():
        links = [pair for at, its in enumerate(edges) for end in its for pair in ([end, f"e{at}"], [f"e{at}", end])]
        blocks = {f"e{at}": om.Block(availability=0.9) for at in range(len(edges))}
        return om.solve(om.System(blocks, links=links, junctions=list(nodes.values())[1:-1])).metrics["availability"]

    def theirs():
        return peer.Network({at: (*its, 0.1) for at, its in enumerate(edges)}, "start", "end").sf()

    same(ours(), theirs(), 1e-10)
    race("the 10 × 10 grid", seconds(ours, 2), seconds(theirs, 2), 1)


def standby():
    """A cold pair with a Weibull life and a lognormal repair, and one crew. Time goes with 1 / error²."""
    system = om.System({"p": om.Block(om.Weibull(2, 1000), om.Lognormal(200, 0.5))})
    policy = {"p.units": 2, "p.standby": "cold", "p.crews": 1}
    system.simulate(policy, Run())
    own, estimate = timed(lambda: system.simulate(policy, Run(effort=1000)))
    unit = {
        "reliability": surpyval.Weibull.from_params([1000, 2]),
        "repairability": surpyval.LogNormal.from_params([math.log(200), 0.5]),
    }
    rbd = peer.RepairableRBD([("start", "p"), ("p", "end")], {"p": unit | {"standby": {"units": 2}}}, repair_crews=1)
    rbd.availability(2e6, mc_samples=200, seed=0, curve_points=2)  # which compiles whatever it can
    for samples in (200, 2000):
        theirs, result = timed(
            lambda samples=samples: rbd.availability(2e6, mc_samples=samples, seed=1, curve_points=2)
        )
        if theirs > 2:
            break
    interval = result.mean_availability_interval(0.95)
    error, our_error = (interval.upper - interval.lower) / (2 * 1.96), estimate.stderr["availability"]
    assert abs((interval.upper + interval.lower) / 2 - estimate.metrics["availability"]) < 5 * error
    race("a standard error of 1e-5 in standby", own * (our_error / 1e-5) ** 2, theirs * (error / 1e-5) ** 2, 20)


def series_of(count):
    random = np.random.default_rng(count)

    def choice(size):
        keys = ("cost_failure", "cost_preventive", "cost_ownership")
        costs = dict(zip(keys, size * random.uniform([3e3, 5e2, 0.3], [1e4, 2e3, 1.5]), strict=True))
        return {"lifetime": om.Weibull(random.uniform(1.5, 4), size * random.uniform(5e3, 2e4)), **costs}

    def block():
        choices = {"small": choice(1), "medium": choice(1.3), "large": choice(1.7)}
        return om.Block(repair_time=random.uniform(8, 48), preventive_time=random.uniform(1, 6), choices=choices)

    model = om.System({f"b{place}": block() for place in range(count)}, cost_downtime=2000)
    return {"model": model, "decisions": {"*.units": {"min": 1, "max": 4}}}


def series():
    # Only its first run is fair, since a second would find its renewal functions in the cache.
    om.run_study(series_of(3))
    importlib.import_module("optmaint.solvers.algebraic.calendars.planner")  # so that its import is not timed
    grouping = timed(lambda: om.run_study(STUDIES / "grouping.toml"))[0]
    for count, target in ((50, 1), (500, 10)):
        own, result = timed(lambda count=count: om.run_study(series_of(count)))
        report(
            f"{count} blocks in series: {own:.3g} s over the {grouping:.3g} s of grouping.toml",
            own / grouping,
            at_most=target,
        )
        report(f"{count} blocks in series: gap", result["solutions"][0]["findings"]["gap"], at_most=1e-4)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (bridge, coit, grid, standby, series):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
