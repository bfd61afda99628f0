"""The words that models and solvers share: variables, models, problems, estimates and solutions."""

from optmaint.problem.estimate import Estimate, Run
from optmaint.problem.labels import Labels
from optmaint.problem.model import Decision, Decisions, Metrics, Model
from optmaint.problem.problem import Branch, Problem
from optmaint.problem.solution import Solution
from optmaint.problem.variables import Choice, Continuous, Integer, Range, Variable

__all__ = [
    "Branch",
    "Choice",
    "Continuous",
    "Decision",
    "Decisions",
    "Estimate",
    "Integer",
    "Labels",
    "Metrics",
    "Model",
    "Problem",
    "Range",
    "Run",
    "Solution",
    "Variable",
]
