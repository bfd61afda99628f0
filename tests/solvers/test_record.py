"""What a search remembers of its evaluations."""

import datetime
import math
import tracemalloc

import numpy as np

import optmaint as om
from optmaint.solvers.search import Search
from optmaint.solvers.search.policy_keys import PolicyKeys

VALUES = [1, 1.0, True, "1", 0.0, -0.0, math.inf, 5e-324, 2**63, 2**63 + 1, -7, None, (1, 2), [1, 2], {"a": 1.5}]


def test_a_key_tells_policies_apart_and_gives_them_back():
    values, keys = [*VALUES, np.float64(1), datetime.date(2020, 1, 2)], PolicyKeys()
    policies = [{}, *({"a": each} for each in values), *({"b": each} for each in values)]
    policies += [{"a": one, "b": other} for one in values for other in values]
    packed = list(map(keys.key_of, policies))
    assert len(set(packed)) == len(policies)
    assert [keys.key_of(dict(each)) for each in policies] == packed
    assert repr(list(map(keys.policy_of, packed))) == repr(policies)


def test_a_search_recalls_what_it_measured():
    model = om.FunctionModel(lambda x, fuel: 1 / x, {"x": om.Continuous(0, 4), "fuel": ["gas", "oil"]})
    search, policies = Search(om.Problem(model)), [{"fuel": "oil", "x": x} for x in (2.0, 0.0, 4.0)]
    first, again = search.measure_all(policies), search.measure_all(policies)
    assert (search.spent, again, list(search.measured())) == (3, first, list(zip(policies, first, strict=True)))
    assert (again[0].metrics, again[0].stderr) == ({"value": 0.5}, {"value": 0.0})
    assert "ZeroDivisionError" in search.latest(policies[1]).failures[0]
    assert [search.knows(each) for each in (policies[2], {"fuel": "gas", "x": 4.0})] == [True, False]


def test_a_search_holds_little_more_than_the_numbers_of_its_policies():
    size, count, rng = 400, 1000, np.random.default_rng(0)
    search = Search(om.Problem(om.FunctionModel(lambda x: x.sum(), {"x": om.Continuous(0, 1, size=size)})))

    def measure(count):
        for row in rng.random((count, size)):
            search.measure(dict(zip(search.problem.space.names, row.tolist(), strict=True)))

    measure(1500)  # which fills the table of trials
    tracemalloc.start()
    try:
        measure(count)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert len(list(search.measured())) == 1500 + count
    assert held < 1.5 * 8 * size * count
