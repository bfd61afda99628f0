"""A program rewritten so that, within a box, every term is about 1 in size.

The engines' tolerances are absolute: they drop a coefficient below 1e-9, and take a row that is missed by less for
met. So each variable is shifted and divided by its unit, each operation's argument is divided by its size, and each row
by its coefficients. All factors are powers of two, which change no digit.

A term that barely varies, such as a reliability of 0.999999999, is split into a constant and a small remainder.
Products are then multiplied out and functions expanded in Taylor series, so that the constants cancel here and not
within the engine's tolerance. What is still too small to see is left out in a way that only relaxes the program, so
the engine's bound holds for the original.
"""

import math
from dataclasses import replace

import numpy as np

from optmaint.numerics.arrays import FloatArray
from optmaint.numerics.tolerances import TINY
from optmaint.problem.algebra.graph import Form, Graph, combination
from optmaint.problem.algebra.operations import Exp, Function, Log, Operation, Power, Product, Sum
from optmaint.problem.algebra.program import Box, Program, Row, Rows
from optmaint.problem.algebra.propagation import forward

_FAR = 16  # a variable is shifted if it lies so many times its range from zero
_PADDING = 0.01  # of an implied bound, so that a solution lies on the row that implies it and not on its rounding
_COLLAPSED = 1e-11  # a linear variable whose range is this share of its values is one number, and is not magnified
_NEARLY_CONSTANT = 1e-2  # a share of its value, or of 1 for the argument of an exponential or a sine
_TAYLOR_ORDER = 6  # leaves an error of 1e-12 of the variation
_NEGLIGIBLE = 1e-12  # of the largest coefficient in a row or a series
_ROW_SPREAD = 1e4  # the largest coefficient that a row is given, for the sake of its smallest
_WIDE_ROW, _WIDE_OBJECTIVE = 1e6, 1e8  # the largest coefficient over the smallest
_VISIBLE = 1e-11  # rounding in a scaled row matters from about a hundredth of the engines' finest tolerance
_FAR_OUT = 1e6  # for a scaled variable; out there a slope below SCIP's tolerance still adds up
_NEAR_A_POLE = 1e-6  # for a scaled argument; SCIP looks no nearer than 1e-9
# The largest coefficient of an objective lies between these, and the engines' bounds on it hold to `_RESOLUTION`.
_LINEAR_OBJECTIVE, _NONLINEAR_OBJECTIVE, _RESOLUTION = (1e4, 1e7), (1e2, 1e2), 1e-6


def power_of_two(size: FloatArray | float) -> FloatArray:
    return np.exp2(np.round(np.log2(size)))


class Scaled:
    """The `program` for an engine. `limits` is the box to search, and `implied` what propagation leaves of it.

    `sizes` are those that the variables are expected to have, and `reference` is an evaluated point of interest.
    """

    def __init__(
        self, original: Program, limits: Box, implied: Box, sizes: FloatArray, reference: FloatArray | None = None
    ) -> None:
        self._original, self._implied, self._reference = original, implied, reference
        self._graph, self._links = Graph(), list[Row]()
        self.forms: dict[int, Form] = {}  # each original term, in the new ones
        self.near_a_pole: list[int] = []  # the original terms that the engine cannot follow all the way
        self._poles: dict[int, float] = {}  # the size of each term that is the argument of a function with a pole
        with np.errstate(all="ignore"):
            self._typical = self._add_variables(limits, sizes)
            for term, operation in original.operations.items():
                self.forms[term] = self._rewritten(term, operation)
            self._graph.variable(0.0, 0.0)  # an engine takes no program without variables
            self._finish()

    def original_point(self, point: FloatArray) -> FloatArray:
        """The variables' values at a solution of the scaled program. An unused one is as near zero as it can be."""
        values = np.where(self._original.is_used, self._offsets + self._substitution @ point, 0.0)
        return np.where(self._original.is_variable, values, 0.0)

    def original_bound(self, bound: float) -> float:
        return self._objective_offset + self.objective_unit * bound

    @property
    def resolution(self) -> float:
        """The engine cannot tell two values of the original objective apart that differ by less."""
        return _RESOLUTION * self.objective_unit

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether the coefficients of a row or of the objective still differ so much that an engine may go wrong."""

        def spread(rows: Rows) -> float:
            return float((rows.largest(sizes := np.abs(rows.coefficient)) / rows.smallest(sizes)).max(initial=0))

        return spread(self.program.rows) > _WIDE_ROW or spread(self.program.objective) > _WIDE_OBJECTIVE

    def variation(self, term: int) -> float:
        """About how much an original term varies."""
        return max(map(abs, self.forms[term].terms.values()), default=0.0)

    def is_out_of_sight(self, point: FloatArray) -> bool:
        """Whether an evaluated point is so near a pole, or so far out, that SCIP's bounds around it do not hold."""
        if any(abs(point[term]) < _NEAR_A_POLE * size for term, size in self._poles.items()):
            return True
        distances = np.abs(point - np.clip(0.0, *self._implied))
        is_far = (distances > _FAR_OUT * self.units) & (self.units > 0) & ~self._original.is_discrete
        return bool(self.program.operations) and bool(is_far.any())

    def with_margin(self, share: float) -> Program:
        """The program, with each inequality tightened by a share of its largest coefficient."""
        rows = self.program.rows
        margin = share * rows.largest(np.abs(rows.coefficient))
        margin[rows.high - rows.low < 4 * margin] = 0.0
        return replace(self.program, rows=replace(rows, low=rows.low + margin, high=rows.high - margin))

    def _add_variables(self, limits: Box, sizes: FloatArray) -> Box:
        """Give each variable its form. The box that is returned has the values that every term will usually take."""
        original, (low, high) = self._original, self._implied
        magnitude = self._implied.magnitude
        is_collapsed = high - low < _COLLAPSED * magnitude
        is_collapsed[[term for each in original.operations.values() for term in each.arguments]] = False
        width = np.where(is_collapsed & ~original.integer, magnitude, high - low)
        nearest = np.clip(0.0, low, high)
        sizes = np.maximum(sizes, np.abs(nearest))
        units = np.where(original.integer, 1.0, power_of_two(np.minimum(sizes, width)))
        origins = np.where(np.abs(nearest) > _FAR * width, np.round(nearest / units) * units, 0.0)
        padding = np.where(original.is_discrete, 0.0, _PADDING * np.minimum(width, np.abs(self._implied)))
        least = (np.fmax(low - padding[0], limits.low) - origins) / units
        most = (np.fmin(high + padding[1], limits.high) - origins) / units
        for term in np.flatnonzero(original.is_variable & original.is_used).tolist():
            if low[term] == high[term]:
                self.forms[term] = Form(low[term])
            elif term in original.choices:
                self.forms[term] = self._one_of(original.choices[term], low[term], high[term])
            else:
                new = self._graph.variable(least[term], most[term], integer=original.integer[term])
                self.forms[term] = Form(origins[term], {new: units[term]})
        self.units = np.where((width > 0) & original.is_variable & original.is_used, units, 0.0)
        reach = np.where(original.is_variable, np.abs(nearest) + sizes, math.inf)
        typical = Box(np.maximum(low, -reach), np.minimum(high, reach))
        forward(original, typical)
        return typical

    def _one_of(self, values: FloatArray, low: float, high: float) -> Form:
        """A choice among the listed values within bounds, as binaries that sum to 1."""
        picks = {self._graph.variable(0, 1, integer=True): each for each in values if low <= each <= high}
        self._links.append(Row(Form(0.0, dict.fromkeys(picks, 1.0)), 1, 1))
        origin = min(picks.values(), key=abs)
        return Form(origin, {pick: each - origin for pick, each in picks.items() if each != origin})

    def _rewritten(self, term: int, operation: Operation) -> Form:
        if isinstance(operation, Sum):
            parts = zip(operation.coefficients, (self.forms[each] for each in operation.terms), strict=True)
            return combination(parts).plus(operation.constant)
        if isinstance(operation, Product):
            return self._product(operation)
        assert isinstance(operation, Function)
        argument = self.forms[operation.argument]
        if not argument.terms:
            return Form(float(operation.of(argument.constant)))
        centre, radius = self._centre_and_radius(operation.argument)
        if radius < _NEARLY_CONSTANT * (abs(centre) if isinstance(operation, Power | Log) else 1.0):
            return self._series(operation, centre, radius)
        return self._function(term, operation)

    def _centre_and_radius(self, term: int) -> tuple[float, float]:
        low, high = self._implied.low[term], self._implied.high[term]
        return (low + high) / 2, (high - low) / 2

    def _deviation(self, term: int) -> Form:
        """A nearly constant term's distance from its centre, in radii. A variable stands in for a formula."""
        centre, radius = self._centre_and_radius(term)
        deviation = self.forms[term].plus(-centre)
        if len(deviation.terms) == 1 and deviation.terms.keys().isdisjoint(self._graph.operations) and radius:
            return deviation.times(1 / radius)
        stand_in = Form(0.0, {self._graph.variable(-1 - _PADDING, 1 + _PADDING): 1.0})
        rounding = 4 * np.spacing(abs(centre))
        self._links.append(Row(combination([(1.0, deviation), (-radius, stand_in)]), -rounding, rounding))
        return stand_in

    def _product(self, product: Product) -> Form:
        """(a + αu)(b + βv), where a is 0 unless the factor is nearly constant."""
        forms = [self.forms[each] for each in product.arguments]
        if not all(form.terms for form in forms):
            return self._graph.product(*forms)
        factors = []
        for term, form in zip(product.arguments, forms, strict=True):
            centre, radius = self._centre_and_radius(term)
            if radius < _NEARLY_CONSTANT * abs(centre):
                factors.append((centre, radius, self._deviation(term)))
            else:
                factors.append((0.0, size := self._size(term), form.times(1 / size)))
        (a, alpha, u), (b, beta, v) = factors
        return combination([(alpha * b, u), (a * beta, v), (alpha * beta, self._graph.product(u, v))]).plus(a * b)

    def _series(self, function: Function, centre: float, radius: float) -> Form:
        """The Taylor series of a function whose argument stays within a `radius` of the `centre`."""
        orders = range(1, _TAYLOR_ORDER + 1)
        if isinstance(function, Power | Log):  # taken at ±1, where no power of the centre overflows
            factor = abs(centre) ** function.exponent if isinstance(function, Power) else 1.0
            at, step = math.copysign(1.0, centre), radius / abs(centre)
        else:
            factor, at, step = 1.0, centre, radius
        series = [factor * function.derivative(n, at) * step**n / math.factorial(n) for n in orders]
        deviation, least = self._deviation(function.argument), _NEGLIGIBLE * max(map(abs, series))
        kept = ((each, n) for each, n in zip(series, orders, strict=True) if abs(each) > least)
        return combination((each, self._graph.power(deviation, n)) for each, n in kept).plus(function.of(centre))

    def _function(self, term: int, function: Function) -> Form:
        """The function of an argument of about 1, and the factor or the constant that makes up for that."""
        argument = self.forms[function.argument]

        def applied(to: Form) -> Form:
            return self._graph.function(lambda new: replace(function, argument=new), to)

        if isinstance(function, Exp):
            size = self._size(term)
            return applied(argument.plus(-math.log(size))).times(size)
        if not isinstance(function, Power | Log):
            return applied(argument)
        size = self._size_at_a_pole(function.argument) if function.has_pole else self._size(function.argument)
        scaled = applied(argument.times(1 / size))
        if isinstance(function, Power):
            return scaled.times(np.power(size, function.exponent))
        return scaled.plus(math.log(size))

    def _size(self, term: int) -> float:
        """A term's usual magnitude, or failing that its magnitude at the reference."""
        typical = max(abs(self._typical.low[term]), abs(self._typical.high[term]))
        if self._typical.low[term] > self._typical.high[term]:
            typical = max(abs(self._implied.low[term]), abs(self._implied.high[term]))
        sizes = (typical, 0.0 if self._reference is None else abs(self._reference[term]), 1.0)
        return float(power_of_two(next(each for each in sizes if TINY < each < 1 / TINY)))

    def _size_at_a_pole(self, term: int) -> float:
        """The unit of an argument that must stay clear of zero: the geometric mean of its least and its usual size."""
        low, high = self._implied.low[term], self._implied.high[term]
        least, most = abs(np.clip(0.0, low, high)), max(abs(low), abs(high))
        size = self._size(term)
        if least > 0:
            size = float(power_of_two(math.sqrt(least) * math.sqrt(max(min(most, size), least))))
            if least < _NEAR_A_POLE * size:
                self.near_a_pole.append(term)
        self._poles[term] = size
        return size

    def _finish(self) -> None:
        """Write the rows and the objective in the new terms, and normalise them into the `program`."""
        original, terms = self._original, len(self._graph.low)
        forms = Rows.of([Row(self.forms.get(term, Form())) for term in range(len(original.integer))])
        self._offsets, self._substitution = forms.constant, forms.matrix(terms)
        box = Box(np.array(self._graph.low, dtype=float), np.array(self._graph.high, dtype=float))
        rows, errors = self._substituted(original.rows)
        rows, errors = rows + Rows.of(self._links), np.append(errors, np.zeros(len(self._links)))
        rows = _with_tight_coefficients(rows, box, np.array(self._graph.integer))
        rows, dropped_rows = _normalised(rows, errors, box)
        objective, dropped_costs = self._normalised_objective(self._substituted(original.objective)[0], box)
        self.is_relaxed = dropped_rows or dropped_costs
        self.program = Program.of(self._graph, rows, objective)

    def _substituted(self, rows: Rows) -> tuple[Rows, FloatArray]:
        """The rows in the new terms, and the rounding errors of their constants."""
        entries = (rows.matrix(len(self._offsets)) @ self._substitution).tocoo()
        shifts = rows.coefficient * self._offsets[rows.term]
        errors = rows.rounding * np.maximum(rows.sums(np.abs(shifts)) + np.abs(rows.constant), rows.bound)
        constant = rows.constant + rows.sums(shifts)
        # Sums of integers are exact, as long as their rounding error would be below 1.
        fractions = rows.sums(rows.coefficient % 1 + self._offsets[rows.term] % 1) + rows.constant % 1 + rows.bound % 1
        errors[(fractions == 0) & (errors < 1)] = 0.0
        row, term = entries.row.astype(int), entries.col.astype(int)
        return Rows(row, term, entries.data, constant, rows.low, rows.high), errors

    def _normalised_objective(self, objective: Rows, box: Box) -> tuple[Rows, bool]:
        sizes = np.abs(objective.coefficient)
        least, most = _NONLINEAR_OBJECTIVE if self._graph.operations else _LINEAR_OBJECTIVE
        self.objective_unit = 0.0
        if len(sizes):
            self.objective_unit = float(power_of_two(np.clip(sizes.min(), sizes.max() / most, sizes.max() / least)))
        is_lost = sizes < _NEGLIGIBLE * sizes.max(initial=0)
        self._objective_offset = float(objective.constant[0] + objective.extremes(box)[0][is_lost].sum())
        costs = objective.coefficient[~is_lost] / self.objective_unit
        form = Form(0.0, dict(zip(objective.term[~is_lost].tolist(), costs, strict=True)))
        return Rows.of([Row(form)]), bool(is_lost.any())


def _with_tight_coefficients(rows: Rows, box: Box, integer: np.ndarray) -> Rows:
    """The same inequalities, with each big-M cut down to what it must cover, and with their constants moved right.

    See Savelsbergh, "Preprocessing and probing techniques for mixed integer programming problems" (1994).
    """
    low, high = rows.low - rows.constant, rows.high - rows.constant
    least, most = rows.extremes(box)
    is_upper, is_lower = low == -math.inf, high == math.inf
    worst = np.where(is_upper[rows.row], most, least)
    bound, sign = np.where(is_upper, high, low), np.where(is_upper, 1.0, -1.0)
    rounding = 4 * rows.rounding * (rows.sums(np.abs(worst)) + rows.bound + np.abs(rows.constant))
    overshoot = sign * (rows.sums(worst) - bound)  # the most by which the row can be broken
    # A round coefficient, since HiGHS can go wrong on one that misses an integer by about its tolerance.
    enough = power_of_two(2 * (overshoot + rounding))
    needed = np.where((is_upper != is_lower) & (overshoot > 0), enough, math.inf)[rows.row]
    # Only a coefficient that is far too large is worth the rounding that this brings.
    is_cut = integer[rows.term] & (np.abs(rows.coefficient) > _ROW_SPREAD * needed)
    share = np.where(is_cut, needed / np.abs(rows.coefficient), 1.0)
    shift = rows.sums(np.where(is_cut, (share - 1) * worst, 0.0))
    shift += np.where(shift != 0, sign * rounding, 0.0)
    return Rows(rows.row, rows.term, share * rows.coefficient, np.zeros(len(rows)), low + shift, high + shift)


def _normalised(rows: Rows, errors: FloatArray, box: Box) -> tuple[Rows, bool]:
    """The rows with coefficients of about 1, without those that cannot bind; and whether an entry was left out."""
    sizes, (least, most) = np.abs(rows.coefficient), rows.extremes(box)
    largest = rows.largest(sizes)
    is_lost = sizes < _NEGLIGIBLE * largest[rows.row]
    units = power_of_two(np.clip(rows.smallest(sizes), largest / _ROW_SPREAD, largest))
    errors = np.where(errors > _VISIBLE * units, errors, 0.0)
    low = np.where(rows.sums(least) >= rows.low, -math.inf, rows.low - errors - rows.sums(np.where(is_lost, most, 0)))
    high = np.where(rows.sums(most) <= rows.high, math.inf, rows.high + errors - rows.sums(np.where(is_lost, least, 0)))
    can_bind = (largest > 0) & ((low > -math.inf) | (high < math.inf))
    kept = ~is_lost & can_bind[rows.row]
    place = np.cumsum(can_bind) - 1
    entries = place[rows.row[kept]], rows.term[kept], (rows.coefficient / units[rows.row])[kept]
    normalised = Rows(*entries, rows.constant[can_bind], (low / units)[can_bind], (high / units)[can_bind])
    return normalised, bool(is_lost.any())
