import os
import subprocess
import sys

import numpy as np
import pytest

import optmaint as om
from optmaint.simulation.sampling import sampler_of
from optmaint.simulation.ticks import MOST_TICKS, draw_lives, longest_life, tick_table


@pytest.mark.parametrize(
    "lifetime",
    [om.BoundedExponential(0.049, 5), om.Weibull(3, 1e4), om.PiecewiseLinear([1, 5, 6], [0.3, 0.3, 1])],
    ids=repr,
)
def test_a_life_is_the_quantile_of_its_random_number(lifetime):
    per_time, sampler = MOST_TICKS / longest_life(lifetime), sampler_of(lifetime)
    lives, words = np.zeros(2**17, np.int32), np.zeros(2**16, np.uint64)
    randoms, generator = words.view(np.uint32), np.random.SeedSequence(1).generate_state(16, np.uint64)
    draw_lives(lives, len(lives), generator, tick_table(lifetime, per_time, origin := MOST_TICKS // 5), words, randoms)
    errors = (lives + origin) / per_time - np.interp((randoms + 0.5) / 2**32, sampler.starts[:-1], sampler.ages)
    assert len(np.unique(randoms)) > 0.999 * len(lives)
    assert np.median(np.abs(errors)) * per_time < 0.3
    assert np.abs(errors).mean() < 3e-7 * lifetime.mean_life


MOVES = """
import numba, numpy as np
from optmaint.simulation.lanes import compress, expand, load, store

@numba.njit
def move(values, chosen, packed, dealt):
    compress(packed, 1, load(values, 0), chosen)
    store(dealt, 0, expand(packed, 1, chosen))

values, packed, dealt = np.arange(10, 18, dtype=np.int32), np.zeros(9, np.int32), np.zeros(8, np.int32)
for chosen in range(256):
    move(values, chosen, packed, dealt)
    lanes = [lane for lane in range(8) if chosen >> lane & 1]
    assert list(packed[1 : 1 + len(lanes)]) == list(dealt[lanes]) == list(values[lanes])
"""


@pytest.mark.parametrize("processor", [{}, {"NUMBA_CPU_NAME": "generic"}], ids=["this", "generic"])
def test_lanes_are_packed_and_dealt_on_any_processor(processor):
    subprocess.run([sys.executable, "-c", MOVES], env=os.environ | processor, check=True)
