"""The ordered tables by which `auto` and its relatives choose a method. The first route that applies is taken.

The name of the method that ran is the finding `method`. docs/solvers.md lists the same tables.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from optmaint import checks
from optmaint.errors import InputError
from optmaint.solvers.algebraic.formulation import UntakenError
from optmaint.solvers.algebraic.plans import Engine, solve_structured
from optmaint.solvers.algebraic.pyomo_search import solve_by_pyomo
from optmaint.solvers.bayesian.method import bayesian
from optmaint.solvers.evolutionary.method import evolution
from optmaint.solvers.exact import enumeration
from optmaint.solvers.fronts.formulated import is_linear, solve_formulated
from optmaint.solvers.fronts.methods import DEFAULT_POINTS, by_discretization, by_epsilon_constraint
from optmaint.solvers.fronts.planar import by_global_searches
from optmaint.solvers.heuristic.portfolio import portfolio
from optmaint.solvers.noisy.alternatives import successive_halving
from optmaint.solvers.noisy.multistart import trust_region
from optmaint.solvers.noisy.surrogate import surrogate as by_metamodels
from optmaint.solvers.routing.gaps import with_gaps_told
from optmaint.solvers.routing.objections import not_a_black_box
from optmaint.solvers.routing.traits import MOST_COUPLED, Traits
from optmaint.solvers.search import Outcome, Search

_MOST_BATCH = 256
# Takes a search, the number of points wanted on a continuous front, and the engine for any mathematical program.
Method = Callable[[Search, int, Engine], Outcome]


class Route(NamedTuple):
    name: str
    applies: Callable[[Traits], bool]
    method: Method


def _plainly(method: Callable[[Search], Outcome]) -> Method:
    """A method that needs neither points nor an engine."""
    return lambda search, points, engine: method(search)


def _pyomo_model(search: Search, points: int, engine: Engine) -> Outcome:
    return solve_formulated(search, engine, points)


def _pyomo_model_or_black_box(search: Search, points: int, engine: Engine) -> Outcome:
    """HiGHS if the model is linear, and else SCIP. If that cannot read an expression, the model is a black box."""
    engine = Engine("highs" if is_linear(search.problem) else "scip_direct", engine.time_limit)
    try:
        return solve_formulated(search, engine, points, may_enumerate=True)
    except UntakenError as error:
        if reason := not_a_black_box(search.problem):
            raise InputError(f"{error.cause}; and {reason}") from error
        return _follow(BLACK_BOX, search, points, engine)


def _decomposition(search: Search, points: int, engine: Engine) -> Outcome:
    from optmaint.solvers.modular import methods, planner

    if not planner.is_affordable(search):
        raise InputError("is too small to tabulate every design of every block", "budget")
    several = len(search.problem.objectives) > 1
    return methods.front(search, points, engine) if several else methods.best_policy(search, engine)


def _from_the_uncoupled_optimum(search: Search, points: int, engine: Engine) -> Outcome:
    """Search parts that share crews as a black box, from the policy that is best if they never wait for a crew."""
    from optmaint.solvers.modular import methods, planner

    problem = search.problem
    if not problem.space.start and len(problem.objectives) == 1:
        with search.allowing(search.remaining / 4):
            if planner.is_affordable(search):
                search.problem = problem.starting_from(methods.best_apart(search, engine))
    search.limit_to(search.spent + MOST_COUPLED)
    return _follow(BLACK_BOX, search, points, engine)


def _refined_metamodel(search: Search, points: int, engine: Engine) -> Outcome:
    from optmaint.solvers.modular.whole_model import with_short_time_refined

    return with_short_time_refined(search, by_metamodels)


def _plan(search: Search, points: int, engine: Engine) -> Outcome:
    return solve_structured(search, engine)


def _tabulated_program(search: Search, points: int, engine: Engine) -> Outcome:
    return solve_by_pyomo(search, engine)


def _plane_search(search: Search, points: int, engine: Engine) -> Outcome:
    if not Traits(search).can_scan_planes:
        raise InputError("is too small to scan two continuous decisions", "budget")
    several = len(search.problem.objectives) > 1
    return by_global_searches(search, points) if several else enumeration.global_search(search)


def _evolution(search: Search, points: int, engine: Engine) -> Outcome:
    return evolution(search, points)


# The methods that need only evaluate policies. The last applies to any problem.
BLACK_BOX = (
    Route("evolution", lambda it: it.is_front, _evolution),
    Route("trust-region", lambda it: it.is_noisy, _plainly(trust_region)),
    Route("bayesian", lambda it: it.has_a_small_budget, _plainly(bayesian)),
    Route("portfolio", lambda it: True, _plainly(portfolio)),
)
# The methods that go through the designs one by one.
BY_DESIGN = (
    Route("plane-search", lambda it: it.is_enumerable and it.is_a_plane and it.can_scan_planes, _plane_search),
    Route("discretization", lambda it: it.is_enumerable and it.is_front and it.is_a_line, by_discretization),
    Route("metamodel", lambda it: it.is_enumerable and it.is_noisy and not it.is_front, _plainly(by_metamodels)),
    Route("enumeration", lambda it: it.is_enumerable and it.is_a_line, _plainly(enumeration.global_search)),
)
AUTO = (
    Route("milp", lambda it: it.is_pyomo and it.is_linear, _pyomo_model_or_black_box),
    Route("minlp", lambda it: it.is_pyomo, _pyomo_model_or_black_box),
    Route("decomposition", lambda it: it.has_independent_parts and it.can_tabulate_parts, _decomposition),
    Route("plan-milp", lambda it: it.has_plan and not it.is_front, _plan),
    Route("refined-metamodel", lambda it: it.has_coupled_parts and it.has_simulated_lines, _refined_metamodel),
    Route("successive-halving", lambda it: it.has_noisy_alternatives, _plainly(successive_halving)),
    *BY_DESIGN,
    Route("warm-start", lambda it: it.has_coupled_parts, _from_the_uncoupled_optimum),
    *BLACK_BOX,
)
EXHAUSTIVE = (
    Route("plane-search", lambda it: it.is_a_plane, _plane_search),
    Route("discretization", lambda it: it.is_front, by_discretization),
    Route("exhaustive", lambda it: True, _plainly(enumeration.exhaustive)),
)
PYOMO = (
    Route("milp", lambda it: it.is_pyomo and it.is_linear, _pyomo_model),
    Route("minlp", lambda it: it.is_pyomo, _pyomo_model),
    Route("decomposition", lambda it: it.has_independent_parts, _decomposition),
    Route("plane-search", lambda it: it.is_a_plane and (it.is_front or not it.can_scan_planes), _plane_search),
    Route("epsilon-constraint", lambda it: it.is_front, by_epsilon_constraint),
    Route("plan-milp", lambda it: it.has_plan, _plan),
    Route("tabulated-program", lambda it: True, _tabulated_program),
)


def _follow(
    routes: Sequence[Route], search: Search, points: int, engine: Engine, traits: Traits | None = None
) -> Outcome:
    """Take the first route that applies. If it leads on to another, the finding `method` names that one."""
    traits = traits or Traits(search)
    route = next(route for route in routes if route.applies(traits))
    search.method = route.name
    return route.method(search, points, engine)


def auto(
    search: Search, points: int = DEFAULT_POINTS, time_limit: float = Engine.time_limit, batch: int | None = None
) -> Outcome:
    """The method that does best on this kind of problem."""
    search.batch = _checked_batch(batch)
    return with_gaps_told(search, _follow(AUTO, search, points, Engine(time_limit=time_limit)))


def heuristic(search: Search, batch: int | None = None) -> Outcome:
    """What `auto` does with many decisions, on any problem."""
    search.batch = _checked_batch(batch)
    return with_gaps_told(search, _follow(BLACK_BOX, search, DEFAULT_POINTS, Engine()))


def _checked_batch(batch: int | None) -> int | None:
    return None if batch is None else checks.whole("batch", batch, at_least=1, at_most=_MOST_BATCH)


def surrogate(search: Search, points: int = DEFAULT_POINTS, time_limit: float = Engine.time_limit) -> Outcome:
    """What `auto` does with few designs, on any problem: a metamodel for each if it is noisy, and else a scan."""
    traits = Traits(search)
    traits.is_enumerable = True
    return _follow((*BY_DESIGN, *BLACK_BOX), search, points, Engine(time_limit=time_limit), traits)


def exhaustive(search: Search, points: int = DEFAULT_POINTS) -> Outcome:
    """Every design and every integer, and a scan of each continuous decision."""
    return _follow(EXHAUSTIVE, search, points, Engine())


def highs(search: Search, time_limit: float = Engine.time_limit, points: int = DEFAULT_POINTS) -> Outcome:
    """A MILP over tabulated values, solved by HiGHS."""
    return _follow(PYOMO, search, points, Engine("highs", time_limit))


def scip(search: Search, time_limit: float = Engine.time_limit, points: int = DEFAULT_POINTS) -> Outcome:
    """A MINLP where the metrics are algebra and else the MILP, solved by SCIP."""
    return _follow(PYOMO, search, points, Engine("scip_direct", time_limit))
