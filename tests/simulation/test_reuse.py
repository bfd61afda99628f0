import optmaint as om
from optmaint.problem import Run
from optmaint.simulation.reuse import reusable, reusing_simulations

POLICY = {"units": 6, "trigger": 3, "rule": "modified", "standby": "hot", "threshold": 2.0}


def test_a_simulation_is_reused_only_where_that_is_asked_for():
    def simulate(seed):
        return [seed]

    assert reusable(simulate, 1) is not reusable(simulate, 1)
    with reusing_simulations():
        assert reusable(simulate, 1) is reusable(simulate, 1)
        assert reusable(simulate, 2) == [2]


def test_reused_rates_get_each_models_own_prices_and_no_other_lifetimes():
    models = [
        om.MFailureReplacement(lifetime, 4, cost_visit, 10)
        for lifetime in (om.Weibull(3, 4), om.Gamma(3, 4), om.Weibull(3, 5))
        for cost_visit in (50, 500)
    ]
    runs = [Run(), Run(seed=1), Run(stream=(1,)), Run(effort=2), Run(horizon=900)]
    alone = [model.simulate(POLICY, run) for model in models for run in runs]
    with reusing_simulations():
        assert [model.simulate(POLICY, run) for model in models for run in runs] == alone
    assert len({each.metrics["cost_rate"] for each in alone}) == len(alone)
