"""When to replace equipment, how much redundancy to build in, and which optimizer to trust."""

import importlib
from typing import Any

__version__ = "0.3.0"

# The whole public API. Each name is imported at its first use, so that `import optmaint` is instant.
# `__init__.pyi` lists the same names for editors and type checkers.
_HOMES = {
    "errors": "InputError InputWarning",
    "lifetimes": "BoundedExponential Competing Discrete Exponential Fixed Gamma Gompertz Lifetime LogLogistic "
    "Lognormal Mixture Normal PiecewiseLinear Uniform Weibull",
    "lifetimes.renewal": "renewal_function",
    "models": "AgeReplacement Block BlockReplacement CommandModel Component ComponentGroup Degradation FunctionModel "
    "Inspection MFailureReplacement OpportunisticReplacement Overhaul RedundancyAllocation System",
    "problem": "Choice Continuous Integer Labels Problem Solution",
    "records.fit": "Fit fit",
    "report.contents": "figures",
    "report.page": "write_report",
    "running": "run_study",
    "solvers.export": "from_pyomo to_pyomo",
    "solvers.solve": "solve",
    "study.kinds.fleet.in_memory": "solve_register",
    "study.kinds.front.job": "pareto_front",
    "study.kinds.race.race": "compare",
    "study.result": "Result load_result",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'optmaint' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"optmaint.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
