import math

import numpy as np
import pytest

from optmaint.solvers.options import CONTINUOUS, INTEGER, ISOLATED, OptionTable


def rate(points):
    """Least at 2, where it is 4. It tends to 5."""
    return 5 - 4 / points + 4 / points**2


def table_of(points, spacing=CONTINUOUS, formula=rate, **more):
    points = np.array(points, dtype=float)
    return OptionTable.of(points, formula(points)[None], spacing, **more)


def evaluate(options, points):
    return rate(points.ravel())[None]


@pytest.mark.parametrize(
    ("points", "spacing", "is_open"),
    [
        ([1, 2, 4, math.inf], CONTINUOUS, [True, True, True, False]),
        ([1, 2, 4, math.inf], INTEGER, [False, True, True, False]),
        ([1, 2, 4, math.inf], ISOLATED, [False, False, False, False]),
        ([1, 2, 4, math.inf], [CONTINUOUS, CONTINUOUS, CONTINUOUS, ISOLATED], [True, True, False, False]),
        ([1, 1 + 1e-14, 2], CONTINUOUS, [False, True, False]),
        ([1, 1e14, math.inf], CONTINUOUS, [True, False, False]),
    ],
)
def test_a_cell_is_open_if_a_different_policy_fits_inside(points, spacing, is_open):
    assert table_of(points, spacing).is_open.tolist() == is_open


def test_options_are_sorted_and_no_cell_joins_two_curves_or_rows():
    table = table_of([3, 1, 3, 5, 4, 6], row=[0, 0, 0, 0, 0, 1], curve=[0, 0, 0, 1, 1, 1])
    assert table.point.tolist() == [1, 3, 4, 5, 6]
    assert table.is_open.tolist() == [True, False, True, False, False]
    assert OptionTable.stacked([table, table]).row.tolist() == [0, 0, 0, 0, 1, 2, 2, 2, 2, 3]


def test_ruling_an_option_out_closes_its_cells_but_an_undefined_one_leaves_them_open():
    table = table_of([1, 2, 3, 4], formula=lambda points: np.where(points == 2, math.nan, points))
    assert table.taking(table.point != 2).is_open.tolist() == [False, True, False]
    assert table.finite().is_open.tolist() == [True, True, False]


def test_splitting_closes_the_envelope_on_a_minimum_between_the_options():
    table, errors = table_of([0.5, 0.8, 1.3, 2.9, 4.7, 9, math.inf]), []
    for _ in range(4):
        errors.append(4 - table.floors(table.values).min())
        table = table.split(np.flatnonzero(table.is_open), evaluate)
    assert errors == sorted(errors, reverse=True)
    assert 0 <= errors[-1] < 1e-3 < errors[0]


@pytest.mark.parametrize("twice", [False, True])
def test_a_wide_cell_is_split_in_order(twice):
    table = table_of([1, 20]).split(np.array([0]), evaluate, twice=twice)
    assert (np.diff(table.point) > 0).all()
    assert table.is_open[:-1].all()
    assert table.values[0] == pytest.approx(rate(table.point))


def test_splitting_an_integer_curve_ends_with_every_integer():
    table = table_of([1, 30], INTEGER)
    for _ in range(6):
        table = table.split(np.flatnonzero(table.is_open), evaluate)
    assert table.point.tolist() == list(range(1, 31))
    assert not table.is_open.any()
