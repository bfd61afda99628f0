"""The numbers in a user's Pyomo model that the engines' absolute tolerances would lose."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import numeric_expr
from pyomo.repn import generate_standard_repn

# HiGHS drops a coefficient below 1e-9, and SCIP takes an argument below that for zero.
_SMALL, _WIDEST, _NEAR_ZERO = 1e-3, 1e9, 1e-8


def coefficients(expression: Any) -> tuple[list[float], float]:
    """The sizes of the linear ones, and the constant. An expression that is not linear has none."""
    form = generate_standard_repn(expression, quadratic=False)
    return [abs(each) for each in form.linear_coefs if each] if form.is_linear() else [], form.constant


def factor(sizes: list[float]) -> float:
    """What brings the coefficients to where the engines see them all, as far as any factor can."""
    if not sizes or (min(sizes) >= _SMALL and max(sizes) <= _WIDEST):
        return 1.0
    return min(1 / min(sizes), _WIDEST / 1e3 / max(sizes)) if not too_wide(sizes) else 1 / max(sizes)


def too_wide(sizes: list[float]) -> bool:
    return bool(sizes) and max(sizes) > _WIDEST * min(sizes)


def nears_a_pole(expressions: Iterable[Any]) -> bool:
    """Whether a logarithm, a quotient or a negative power can have an argument that is tiny, and yet not zero."""
    for argument in (each for expression in expressions for each in _delicate_arguments(expression)):
        with suppress(Exception):  # Pyomo has no bounds for some functions
            if any(end and abs(end) < _NEAR_ZERO for end in compute_bounds_on_expr(argument)):
                return True
    return False


def _delicate_arguments(expression: Any) -> Iterator[Any]:
    nodes = [expression]
    while nodes:
        if not hasattr(node := nodes.pop(), "is_expression_type") or not node.is_expression_type():
            continue
        nodes += node.args
        if isinstance(node, numeric_expr.DivisionExpression):
            yield from [node.args[1]] * hasattr(node.args[1], "is_expression_type")
        elif isinstance(node, numeric_expr.PowExpression):
            yield from [node.args[0]] * (isinstance(node.args[1], int | float) and node.args[1] < 0)
        elif isinstance(node, numeric_expr.UnaryFunctionExpression) and node.getname().startswith("log"):
            yield node.args[0]
