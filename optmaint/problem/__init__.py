"""The words that models and solvers share: models and their abilities, spaces, problems, estimates and solutions."""

from optmaint.problem.evaluation.estimate import Estimate as Estimate
from optmaint.problem.evaluation.estimate import Run as Run
from optmaint.problem.goals import Limit, Objective
from optmaint.problem.model import Metrics
from optmaint.problem.model import Model as Model
from optmaint.problem.output.labels import Labels
from optmaint.problem.output.solution import Solution, Status
from optmaint.problem.problem import Problem
from optmaint.problem.space.decision import Decision as Decision
from optmaint.problem.space.decision import Decisions
from optmaint.problem.space.variables import Choice, Continuous, Integer, Range, Variable
