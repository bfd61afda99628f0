"""One block against known answers, plain simulations, and the compiled simulator."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import optmaint as om
from optmaint import Block, Exponential, Fixed, Gamma, InputError, Lognormal, System, Uniform, Weibull
from optmaint.models.system import mission
from optmaint.models.system.long_run.simulator import simulated_alone
from optmaint.problem import Run
from optmaint.simulation.jackknife import value_and_error
from tests import plain
from tests.models.system.plants import of_one, plain_block

TWO_OF_THREE = Block(Exponential(1000), 48, required=2, dormancy=0.2)
ORDERED = Block(Exponential(2000), 24, lead_time=500)


def metrics(block, system=None, **decisions):
    return System({"p": block}, **system or {}).metrics(of_one(**decisions))


@pytest.mark.parametrize(
    ("block", "decisions", "known"),
    [
        (TWO_OF_THREE, {"units": 3, "crews": 1, "standby": "cold"}, 1 - 0.99126460),
        (TWO_OF_THREE, {"units": 3, "crews": 1, "standby": "warm"}, 1 - 0.99048202),
        (TWO_OF_THREE, {"units": 3, "crews": 1}, 1 - 0.98749443),
        (TWO_OF_THREE, {"units": 3, "crews": 2, "standby": "cold"}, 1 - 0.99571317),
        (
            Block(Exponential(1000), 48, required=2, start_failure=0.05),
            {"units": 3, "crews": 1, "standby": "cold"},
            0.01322492,
        ),
        (ORDERED, {"units": 2, "spares": 0}, 0.04310066),
        (ORDERED, {"units": 2, "spares": 1}, 0.00716352),
        (ORDERED, {"units": 2, "spares": 2}, 0.00102825),
        (ORDERED, {"units": 2}, 0.00014061),
        (Block(Exponential(2e5), hidden=True, common_cause=0.1), {"units": 2, "test_interval": 8760}, 2.688103e-3),
        (
            Block(Exponential(2e5), hidden=True, common_cause=0.1, required=2),
            {"units": 3, "test_interval": 8760},
            3.66158e-3,
        ),
        (Block(Weibull(2, 10), hidden=True), {"units": 2, "test_interval": 1}, 3.803549e-3),
    ],
)
def test_known_unavailabilities(block, decisions, known):
    assert metrics(block, **decisions)["unavailability"] == pytest.approx(known, abs=6e-9)


@pytest.mark.parametrize(
    ("units", "capacity", "known"), [(2, 100, 0.99984758), (3, 50, 0.99977232), (2, 50, 0.98765432)]
)
def test_known_production(units, capacity, known):
    found = metrics(Block(Exponential(4000), 50, capacity=capacity), {"demand": 100, "cost_downtime": 7}, units=units)
    assert found["production"] == pytest.approx(known, abs=6e-9)
    assert found["cost_rate"] == pytest.approx(7 * found["shortfall"])


def test_a_chain_keeps_the_digits_of_a_rare_state():
    # With one crew, the chance of each further unit down is ρ times that of the one before.
    found = metrics(Block(Exponential(1000), 1), units=6, standby="cold", crews=1)
    assert found["unavailability"] == pytest.approx(1e-18 / sum(1e-3**count for count in range(7)), rel=1e-12, abs=0)


def test_capacities_add_across_blocks_as_within_one():
    unit, demand = (
        Block(Weibull(2, 100), 9, capacity=100 / 3),
        [{"level": 100, "share": 0.3}, {"level": 50, "share": 0.7}],
    )
    mixed = Block(Weibull(2, 100), 9, capacity=100 / 3, choices={"x": {}, "y": {}}, mixing=True)
    whole = metrics(unit, {"demand": demand}, units=4)
    apart = System(dict.fromkeys("abc", unit), "parallel(a, parallel(b, c))", demand=demand).metrics({"a.units": 2})
    assert apart == pytest.approx(whole)
    assert metrics(mixed, {"demand": demand}, **{"units": 4, "x.units": 1, "y.units": 3}) == pytest.approx(whole)
    down = 9 / (9 + unit.lifetime.mean_life)
    assert whole["unavailability"] == pytest.approx(np.dot([0.3, 0.7], stats.binom(4, 1 - down).cdf([2, 1])))


def compiled(block, run, **decisions):
    part = System({"p": block}).parts[0]
    below, falls, *rates = simulated_alone(part.design(of_one(**decisions)), part.needs(block), run)
    return [value_and_error(each) for each in (below[0], falls[0], *rates)]


def four_rates(found):
    failures = found["failure_frequency"]
    return [found["unavailability"], found["outage_frequency"], failures, found["replacement_frequency"] - failures]


@pytest.mark.parametrize(
    ("block", "decisions"),
    [
        (Block(Weibull(3, 100), Lognormal(20, 0.5), Fixed(5), required=2), {"units": 3, "age": 70.0}),
        (Block(Weibull(3, 100), 20, lead_time=Fixed(30)), {"units": 2, "age": 70.0, "spares": 0}),
        (Block(Exponential(100), Uniform(20, 60), dormancy=0.4), {"units": 3, "standby": "warm"}),
        (
            Block(Exponential(100), 20, lead_time=60, start_failure=0.2, common_cause=0.2, dormancy=0.5),
            {"units": 3, "standby": "warm", "crews": 1, "spares": 1},
        ),
        (Block(Exponential(100), lead_time=90), {"units": 2, "standby": "cold", "spares": 1}),
        (Block(Weibull(2, 100), Fixed(13), hidden=True), {"units": 2, "test_interval": 30.0}),
        (Block(Weibull(0.7, 100), 2, hidden=True, required=2), {"units": 3, "test_interval": 0.3}),
        (Block(Weibull(3, 100), 2, hidden=True), {"units": 2, "test_interval": 25.0, "age": 80.0}),
        (Block(Exponential(100), 1, hidden=True, test_coverage=0.7), {"units": 2, "test_interval": 10.0, "age": 50.0}),
        (Block(Exponential(100), 15, hidden=True, common_cause=0.3), {"units": 3, "test_interval": 20.0, "crews": 1}),
    ],
)
def test_every_formula_agrees_with_the_simulator(block, decisions):
    plain.agree(four_rates(metrics(block, **decisions)), compiled(block, Run(effort=60), **decisions))


@pytest.mark.parametrize(
    ("block", "decisions"),
    [
        (
            Block(Weibull(3, 100), Lognormal(40, 0.5), 25, start_failure=0.1),
            {"units": 2, "standby": "cold", "crews": 1, "age": 80.0},
        ),
        (
            Block(Gamma(2, 50), 20, 9, dormancy=0.3, lead_time=Fixed(70), required=2),
            {"units": 3, "standby": "warm", "spares": 1, "age": 90.0},
        ),
    ],
)
def test_the_simulator_agrees_with_a_plain_one(block, decisions):
    own = {key: each for key, each in decisions.items() if key != "standby"}
    found = om.Problem(System({"p": block}), of_one(**decisions)).evaluate(of_one(**decisions), Run(effort=100))
    plain.agree(
        four_rates(found.metrics), plain_block(block, running=block.required, dormancy=block.dormancy or 0, **own)
    )


@pytest.mark.parametrize("repair", [100, 15])
def test_95_percent_intervals_cover_a_cold_pair_with_a_fixed_repair(repair):
    """The shorter repair leaves about a dozen outages in a run."""
    system, policy = System({"p": Block(Exponential(1000), Fixed(repair))}), of_one(units=2, standby="cold", crews=1)
    known = 1 - 1 / (math.exp(-repair / 1000) + repair / 1000)
    runs = [system.simulate(policy, Run(seed, effort=0.08)) for seed in range(300)]
    scores = np.array([(each.metrics["unavailability"] - known) / each.stderr["unavailability"] for each in runs])
    assert 0.91 <= np.mean(np.abs(scores) < 1.96) <= 0.995
    assert np.mean([each.metrics["unavailability"] for each in runs]) == pytest.approx(known, rel=0.05)


def test_the_control_variate_narrows_the_error_and_adds_no_bias():
    system, policy = System({"p": Block(Exponential(1000), Fixed(100))}), of_one(units=2, standby="cold", crews=1)
    runs = [system.simulate(policy, Run(seed, effort=31)) for seed in range(25)]
    errors = np.array([each.metrics["availability"] - 1 / (math.exp(-0.1) + 0.1) for each in runs])
    stated = np.mean([each.stderr["availability"] for each in runs])
    assert stated < system.simulate(policy, Run(effort=29)).stderr["availability"] / 3
    assert abs(errors.mean()) < 3.5 * stated / math.sqrt(len(runs))
    assert 0.6 < errors.std() / stated < 1.4


def test_a_failure_that_was_never_seen_still_has_an_error():
    unit = Block(Weibull(3, 1000), Fixed(1))
    policy = {"a.units": 3, "a.standby": "cold", "b.units": 3, "b.standby": "cold"}
    found = System({"a": unit, "b": unit}, "parallel(a, b)").simulate(policy, Run())
    assert found.metrics["unavailability"] == 0
    assert min(found.stderr[name] for name in ("unavailability", "availability", "outage_frequency")) > 0


def test_simulated_blocks_are_combined_exactly():
    unit, policy = Block(Exponential(1000), Fixed(20)), {"*.units": 2, "*.standby": "cold", "*.crews": 1}
    found = om.solve(System(dict.fromkeys("abcde", unit), "parallel(a, b, c, d, e)"), policy, precision=0.05)
    known = (1 - 1 / (math.exp(-0.02) + 0.02)) ** 5
    assert known < 1e-18
    assert abs(found.metrics["unavailability"] - known) < 4 * found.stderr["unavailability"] < 0.21 * known


def test_shared_crews_by_chain_and_by_simulation():
    def plant(repair):
        blocks = {
            "a": Block(Exponential(100), repair, cost_failure=3),
            "b": Block(Exponential(60), 10),
            "c": Block(availability=0.99),
        }
        return System(blocks, "series(c, parallel(a, b))", crews=1, cost_downtime=10)

    policy = {"a.units": 2, "b.units": 2, "b.standby": "cold"}
    exact = plant(30).metrics(policy)
    # A gamma time of a shape just above 1 is as good as exponential, but must be simulated.
    simulated = plant(Gamma(1 + 1e-9, 30)).simulate(policy, Run(effort=100))
    plain.agree(exact.values(), [(simulated.metrics[name], simulated.stderr[name]) for name in exact])
    assert simulated.stderr["cost_rate"] > 0


def test_shared_crews_for_like_units_are_a_blocks_own():
    unit = Block(Exponential(100), 20)
    shared = System(dict.fromkeys("abc", unit), "at_least(2, a, b, c)", crews=1).metrics({})
    assert shared == pytest.approx(metrics(Block(Exponential(100), 20, required=2), units=3, crews=1))


def test_a_mission_in_cold_standby_by_quadrature():
    life, time = Weibull(2.5, 100), 40
    second = integrate.quad(lambda first: life.pdf(first) * life.cdf(time - first), 0, time, epsrel=1e-12)[0]
    found = metrics(Block(life, switch_reliability=0.99), {"mission_time": time}, units=2, standby="cold")
    assert found["unreliability"] == pytest.approx(0.01 * life.cdf(time) + 0.99 * second, rel=1e-8)


@pytest.mark.parametrize(
    ("life", "standby"),
    [(Weibull(2, 100), "cold"), (Lognormal(70, 1), "cold"), (Exponential(100), "warm"), (Fixed(50), "cold")],
)
def test_missions_agree_with_their_simulation(life, standby):
    block = Block(life, required=2, dormancy=0.4, start_failure=0.15, switch_reliability=0.95)
    design = System({"p": block}, mission_time=110).parts[0].design(of_one(units=6, standby=standby))
    plain.agree(
        mission.lost(design, (2,), 110), [value_and_error(mission.simulated(design, (2,), 110, Run(effort=40))[0])]
    )


@pytest.mark.parametrize(
    ("keys", "system", "decisions", "message"),
    [
        ({"repair_time": 3}, {}, {}, "blocks.p.lifetime: is missing"),
        ({"lifetime": Weibull(2, 9), "availability": 0.9}, {}, {}, "availability: cannot go with a lifetime"),
        ({"lifetime": Weibull(2, 9), "common_cause": 0.1}, {}, {}, "common_cause: needs an exponential"),
        ({"lifetime": Weibull(2, 9), "cost_test": 1}, {}, {}, "cost_test: needs hidden"),
        ({"lifetime": Weibull(2, 9), "capacity": 1}, {}, {}, "capacity: needs the model's demand"),
        ({"lifetime": Weibull(2, 9), "switch_reliability": 0.9}, {}, {}, "needs a mission_time"),
        ({"lifetime": Weibull(2, 9)}, {}, {"standby": ["hot", "warm"]}, '"warm" needs a dormancy'),
        ({"lifetime": Weibull(2, 9), "hidden": True}, {}, {"standby": "cold"}, "cannot go with hidden"),
        ({"lifetime": Weibull(2, 9)}, {}, {"spares": 2}, "p.spares: needs a lead_time"),
        ({"lifetime": Weibull(2, 9)}, {}, {"test_interval": 2}, "needs hidden = true"),
        ({"lifetime": Weibull(2, 9), "required": 3}, {}, {"units": 2}, "at least required"),
        ({"lifetime": Weibull(2, 9)}, {}, {"unit": 2}, "did you mean 'p.units'"),
        ({"availability": 0.9}, {}, {"standby": "cold"}, "needs a lifetime"),
        ({"availability": 0.9}, {"cost_outage": 1}, {}, "cost_outage: cannot be charged"),
        ({"availability": 0.9}, {"mission_time": 1}, {}, "reliability: is missing"),
        ({"reliability": 0.9}, {"cost_downtime": 1}, {}, "has only a reliability"),
        ({"availability": 0.9, "resources": {"cost_rate": 1}}, {}, {}, "is a metric already"),
        (
            {"lifetime": Exponential(9), "repair_time": 1, "lead_time": 5},
            {},
            {"units": 60, "spares": 60},
            "limit is 3,000",
        ),
    ],
)
def test_what_cannot_be_evaluated_is_refused_by_name(keys, system, decisions, message):
    with pytest.raises(InputError, match=message):
        om.Problem(System({"p": keys}, **system), of_one(**decisions))


def test_tested_blocks_that_back_each_other_up_are_warned_of():
    blocks, policy = dict.fromkeys("ab", Block(Exponential(100), hidden=True)), {"*.test_interval": 5}
    assert "back each other up" in om.solve(System(blocks, "parallel(a, b)"), policy).findings["warning"]
    assert "warning" not in om.solve(System(blocks), policy).findings


def test_a_policy_that_is_handed_to_the_model_is_checked():
    system = System({"p": Block(Weibull(2, 9), 1)})
    assert system.metrics({"*.units": 2, "p": {"age": "never"}}) == system.metrics({"p.units": 2})
    for policy in ({"q.units": 2}, {"p.units": 0}, {"p.standby": "Cold"}, {"p.standby": "warm"}, {"p.age": "soon"}):
        with pytest.raises(InputError):
            system.metrics(policy)


def test_a_choice_can_put_a_key_back_to_its_default():
    block = Block(Exponential(100), 5, cost_ownership=3, choices={"x": Block(cost_ownership=0)})
    assert (metrics(block)["cost_rate"], metrics(block)["unavailability"]) == (0, pytest.approx(5 / 105))


def test_a_demand_that_cannot_be_met_is_warned_of():
    system = System({"p": Block(availability=0.9, capacity=50)}, demand=100)
    assert "cannot meet the peak demand" in om.solve(system).findings["warning"]
    assert "warning" not in om.solve(system, {"p.units": 2}).findings


def test_a_test_is_one_moment_whatever_the_unit_of_time():
    def outages(unit):
        block = Block(Weibull(2.5, 100 * unit), hidden=True, preventive_time=Fixed(unit))
        policy = of_one(units=2, test_interval=50 * unit, age=100 * unit)
        return unit * System({"p": block}).simulate(policy, Run(effort=10)).metrics["outage_frequency"]

    # From a separate simulation that handles each test as a whole.
    assert [outages(1.0), outages(1.001)] == pytest.approx([0.003184] * 2, rel=0.04)
