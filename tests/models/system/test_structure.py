import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from optmaint import Block, Exponential, InputError, System
from optmaint.models.system.structure import gates, network
from optmaint.models.system.structure.expression import Gate, blocks_in, parse
from tests.models.system.plants import bridge

NAMES = st.sampled_from(["a", "b", "c", "d", "P-101 A", "x.y", "é", "(odd, name)", "series"])


def gates_of(members):
    return st.lists(members, min_size=2, max_size=4).flatmap(
        lambda its: st.integers(1, len(its)).map(lambda k: Gate(k, tuple(its)))
    )


TREES = st.recursive(NAMES, gates_of, max_leaves=14)


def written(tree, space=" "):
    if isinstance(tree, str):
        return f'"{tree}"' if "(" in tree else tree
    head = "series(" if tree.is_series else "parallel(" if tree.needed == 1 else f"at_least({tree.needed},"
    return head + space + f",{space}".join(written(each, space) for each in tree.members) + space + ")"


def works(tree, up):
    return tree in up if isinstance(tree, str) else sum(works(each, up) for each in tree.members) >= tree.needed


def by_enumeration(names, is_up, seed):
    """The blocks, and the unavailability and outage frequency that their states add up to."""
    lives, repairs = np.random.default_rng(seed).uniform(1, 9, (2, len(names)))
    down = outages = 0.0
    for state in itertools.product([True, False], repeat=len(names)):
        up, chance = (
            set(itertools.compress(names, state)),
            math.prod(np.where(state, lives, repairs) / (lives + repairs)),
        )
        down += chance * (not is_up(up))
        outages += sum(
            chance / life for name, life in zip(names, lives, strict=True) if is_up(up) and not is_up(up - {name})
        )
    return {name: Block(Exponential(life), repair) for name, life, repair in zip(names, lives, repairs, strict=True)}, [
        down,
        outages,
    ]


def risks(system):
    return [system.metrics({})[name] for name in ("unavailability", "outage_frequency")]


@given(TREES, st.sampled_from(["", " ", "\n\t"]))
def test_what_is_written_is_read(tree, space):
    assert parse(written(tree, space)) == tree


@given(TREES, st.data())
def test_a_slip_is_read_or_named(tree, data):
    text = written(tree)
    place = data.draw(st.integers(0, len(text)))
    slipped = text[:place] + data.draw(st.text("(),'\" 0a", max_size=2)) + text[place + data.draw(st.integers(0, 2)) :]
    try:
        found = parse(slipped)
    except InputError as error:
        assert "character" in str(error)
    else:
        assert all(name in slipped for name in blocks_in(found))


@given(TREES)
def test_gates_agree_with_enumeration(tree):
    blocks, expected = by_enumeration(list(dict.fromkeys(blocks_in(tree))), lambda up: works(tree, up), 1)
    assert risks(System(blocks, written(tree))) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_directed_networks_agree_with_enumeration(seed):
    random, names, junctions = np.random.default_rng(seed), list("abcdef"), ["j", "k"]
    order = ["start", *random.permutation(names + junctions).tolist(), "end"]
    links = [*itertools.pairwise(order), *random.choice(order[1:-1], (9, 2)).tolist(), ["start", "a"], ["b", "end"]]

    def is_up(up):
        reached = {"start"}
        for _ in order:
            reached |= {head for tail, head in links if tail in reached and head in {*up, *junctions, "end"}}
        return "end" in reached

    blocks, expected = by_enumeration(names, is_up, seed)
    if is_up(set()):
        with pytest.raises(InputError, match="through no block"):
            System(blocks, links=links, junctions=junctions)
    else:
        assert risks(System(blocks, links=links, junctions=junctions)) == pytest.approx(expected, rel=1e-10)


def grid(side):
    names = {(0, 0): "start", (side - 1, side - 1): "end"}
    nodes = {each: names.get(each, str(each)) for each in itertools.product(range(side), repeat=2)}
    edges = [(nodes[i, j], nodes[other]) for i, j in nodes for other in ((i + 1, j), (i, j + 1)) if other in nodes]
    links = [pair for at, ends in enumerate(edges) for end in ends for pair in ([end, f"e{at}"], [f"e{at}", end])]
    blocks = {f"e{at}": Block(availability=0.9) for at in range(len(edges))}
    return System(blocks, links=links, junctions=list(nodes.values())[1:-1])


@pytest.mark.parametrize(("side", "known"), [(3, 0.9725021714), (6, 0.9756449953), (10, 0.9756616231)])
def test_square_grids(side, known):
    assert grid(side).metrics({})["availability"] == pytest.approx(known, abs=1e-10)


@pytest.mark.parametrize(
    "keys", [{}, {"structure": "parallel(series(a, d), series(b, e), series(a, c, e), series(b, c, d))"}]
)
def test_the_bridge(keys):
    metrics = bridge(**keys).metrics({})
    assert [*risks(bridge(**keys)), metrics["cost_rate"]] == pytest.approx(
        [1.02061879e-3, 8.5504705e-5, 9.3289753], 1e-8
    )


def test_a_tiny_unavailability_keeps_its_digits():
    blocks = dict.fromkeys("abcd", Block(Exponential(999_999), 1))
    system = System(blocks, "series(parallel(a, b, c), d)")
    assert system.metrics({"d.units": 3})["unavailability"] == pytest.approx(2e-18, rel=1e-12, abs=0)


def test_a_long_series_within_a_series():
    names = [f"b{place}" for place in range(1500)]
    system = System(dict.fromkeys(names, Block(availability=0.9999)), f"series(series({','.join(names[1:])}), b0)")
    assert system.metrics({})["availability"] == pytest.approx(0.9999**1500)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"structure": "series(a, bb)"}, "names 'bb', which is no block; did you mean 'b'"),
        ({"structure": "a"}, "does not use the block 'b'"),
        ({"structure": "series(a, b"}, "the '\\)' of the series at character 1"),
        ({"structure": "serie(a, b)"}, "unknown gate 'serie'"),
        ({"structure": "at_least(3, a, b)"}, "must need 1 to its 2 members"),
        ({"structure": "__import__('os').system('a')"}, "unknown gate"),
        ({"structure": "series(" * 5000 + "a, b" + ")" * 5000}, "deeper than the limit of 50"),
        ({"links": [["start", "a"], ["b", "end"]]}, "no path from start to end"),
        ({"links": [["start", "a"], ["a", "end"], ["a", "b"]]}, "do not use 'b'"),
        ({"links": [["start", "a"], ["a", "x"]]}, "link 2 names 'x'"),
        ({"links": [["start", "a"]], "structure": "a"}, "cannot go with structure"),
        ({"structure": "parallel(a, series(a, b))", "demand": 5}, "appears twice"),
    ],
)
def test_a_bad_structure_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        System(dict.fromkeys("ab", Block(availability=0.9)), **keys)


def test_diagrams_past_their_limits_are_refused():
    xs, ys = ([f"{letter}{place}" for place in range(22)] for letter in "xy")
    pairs = ", ".join(f"series({x}, {y})" for x, y in zip(xs, ys, strict=True))
    with pytest.raises(InputError, match=f"{gates.MOST_NODES:,} nodes"):
        System(dict.fromkeys(xs + ys, Block(availability=0.9)), f"series(parallel({', '.join(xs)}), parallel({pairs}))")
    with pytest.raises(InputError, match=f"{network.MOST_NODES:,} nodes"):
        grid(14)
