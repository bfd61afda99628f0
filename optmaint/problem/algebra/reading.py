"""Reading Pyomo's variables, expressions and constraints into a `Graph`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.core import expr as nodes

from optmaint.errors import InputError, cause_of
from optmaint.problem.algebra.graph import Form, Graph, combination
from optmaint.problem.algebra.operations import Abs, Exp, Log, Sine
from optmaint.problem.algebra.program import INFINITE, Row


def _sinh(graph: Graph, argument: Form, sign: int = -1) -> Form:
    return combination([(0.5, graph.function(Exp, argument)), (sign / 2, graph.function(Exp, argument.times(-1)))])


def _cos(graph: Graph, argument: Form) -> Form:
    return graph.function(lambda term: Sine(term, quarter_turns=1), argument)


_FUNCTIONS: dict[str, Callable[[Graph, Form], Form]] = {
    "exp": lambda graph, x: graph.function(Exp, x),
    "log": lambda graph, x: graph.function(Log, x),
    "log10": lambda graph, x: graph.function(Log, x).times(1 / math.log(10)),
    "sqrt": lambda graph, x: graph.power(x, 0.5),
    "abs": lambda graph, x: graph.function(Abs, x),
    "sin": lambda graph, x: graph.function(Sine, x),
    "cos": _cos,
    "tan": lambda graph, x: graph.product(graph.function(Sine, x), graph.power(_cos(graph, x), -1)),
    "sinh": _sinh,
    "cosh": lambda graph, x: _sinh(graph, x, sign=1),
    "tanh": lambda graph, x: graph.power(graph.function(Exp, x.times(2)).plus(1), -1).times(-2).plus(1),
}


def number(given: Any) -> float:
    """The value of a number, a Param, a fixed Var or an expression of such."""
    if not hasattr(given, "is_expression_type"):
        return float(given)
    if given.is_expression_type():
        for argument in given.args:  # so that the error names the one that has no value
            if getattr(argument, "is_potentially_variable", bool)() is False:
                number(argument)
    elif given(exception=False) is None:
        kind = "fixed Var" if given.is_variable_type() else "Param"
        raise InputError(f"the Pyomo model's {kind} {given.name} has no value; give it one")
    try:
        return float(given())
    except (ArithmeticError, ValueError, TypeError) as error:
        raise InputError(f"the Pyomo model's {given!s:.80} is not a number: {cause_of(error)}") from error


def bounds(low: Any, high: Any, name: Callable[[], str]) -> tuple[float, float]:
    """Pyomo's bounds on a variable or a constraint, as numbers."""
    low, high = -math.inf if low is None else number(low), math.inf if high is None else number(high)
    if math.isnan(low) or math.isnan(high):
        raise InputError(f"a bound of the Pyomo model's {name()} is not a number")
    return low, high


class Reader:
    """A variable gets a term when it is first met, wherever it is declared. A fixed one is read as its value.

    A function that the solvers lack is read as a variable, and listed in `unsupported`.
    """

    def __init__(self) -> None:
        self.graph = Graph()
        self.variables: dict[int, Any] = {}  # Pyomo's, by term
        self.unsupported: dict[int, Any] = {}  # Pyomo's expressions, by term
        self._terms: dict[int, int] = {}  # by the variable's id
        self._named: dict[int, Form] = {}  # by the named expression's id
        self._walker = nodes.StreamBasedExpressionVisitor(
            initializeWalker=self._visit,
            beforeChild=lambda node, child, place: self._visit(child),
            exitNode=self._combine,
        )

    def term(self, variable: Any) -> int:
        if (term := self._terms.get(id(variable))) is None:
            if variable.fixed:
                low = high = number(variable)
            else:
                low, high = bounds(variable.lower, variable.upper, variable.getname)
                low, high = (-math.inf if low <= -INFINITE else low), (math.inf if high >= INFINITE else high)
            integer = variable.is_integer() and not variable.fixed
            term = self._terms[id(variable)] = self.graph.variable(low, high, integer=integer)
            self.variables[term] = variable
        return term

    def form(self, expression: Any, owner: Any) -> Form:
        """An expression of the component `owner`."""
        form = self._walker.walk_expression(expression)
        if not all(map(math.isfinite, (form.constant, *form.terms.values()))):
            raise InputError(f"the Pyomo model's {owner.name} holds a number that is infinite or undefined")
        return form

    def row(self, constraint: Any) -> Row:
        try:
            low, body, high = constraint.to_bounded_expression()
        except ValueError as error:
            raise InputError(
                f"the Pyomo model's {constraint.name} has a variable as a bound; split it in two"
            ) from error
        return Row(self.form(body, constraint), *bounds(low, high, lambda: constraint.name))

    def _visit(self, node: Any) -> tuple[bool, Form | None]:
        """Whether to descend into a node; and if not, its form."""
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return False, Form(number(node))
        if node.is_variable_type():
            term = self.term(node)
            return False, Form(self.graph.low[term]) if node.fixed else Form(0.0, {term: 1.0})
        if node.is_named_expression_type() and node.expr is None:
            raise InputError(f"the Pyomo model's {node.name} has no expression; give it one")
        return id(node) not in self._named, self._named.get(id(node))

    def _combine(self, node: Any, forms: Sequence[Form]) -> Form:
        graph = self.graph
        if node.is_named_expression_type():
            return self._named.setdefault(id(node), forms[0])
        if isinstance(node, nodes.SumExpression):
            return combination((1.0, form) for form in forms)
        if isinstance(node, nodes.NegationExpression):
            return forms[0].times(-1)
        if isinstance(node, nodes.ProductExpression):
            return graph.product(*forms)
        if isinstance(node, nodes.DivisionExpression):
            return graph.product(forms[0], graph.power(forms[1], -1))
        if isinstance(node, nodes.PowExpression) and (power := self._power(*forms)):
            return power
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            return _FUNCTIONS[node.getname()](graph, forms[0])
        if isinstance(node, nodes.Expr_ifExpression) and not forms[0].terms:
            return forms[1] if forms[0].constant else forms[2]
        if not any(form.terms for form in forms):
            return Form(number(node))
        self.unsupported[term := graph.variable()] = node
        return Form(0.0, {term: 1.0})

    def _power(self, base: Form, exponent: Form) -> Form | None:
        """A variable exponent needs a base that is sure to be positive."""
        graph = self.graph
        if not exponent.terms:
            return graph.power(base, exponent.constant)
        if not graph.interval(base)[0] > 0:
            return None
        return graph.function(Exp, graph.product(exponent, graph.function(Log, base)))
