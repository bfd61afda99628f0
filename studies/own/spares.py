"""A store of spare parts under an (s, S) rule, simulated week by week. The figures are made up."""

import optmaint

WEEKS = 520


def build(failures_a_week=3.0, lead_weeks=4, cost_order=400, cost_holding=6, cost_waiting=250):
    def simulate(reorder_at, order_size, rng):
        stock = position = reorder_at + order_size
        arrivals, cost, short = [0] * (WEEKS + lead_weeks + 1), 0.0, 0
        for week, failures in enumerate(rng.poisson(failures_a_week, WEEKS).tolist()):
            stock, position = stock + arrivals[week] - failures, position - failures
            if position <= reorder_at:
                arrivals[week + lead_weeks + 1] = reorder_at + order_size - position
                position, cost = reorder_at + order_size, cost + cost_order
            cost += cost_holding * max(stock, 0) + cost_waiting * max(-stock, 0)
            short += stock < 0
        return {"cost_rate": cost / WEEKS, "weeks_short": short / WEEKS}

    decisions = {"reorder_at": optmaint.Integer(0, 80), "order_size": optmaint.Integer(1, 120)}
    return optmaint.FunctionModel(simulate, decisions, noisy=True, metrics=["cost_rate", "weeks_short"])
