"""One solver's run on one problem: its budget, its random streams, its record and its outcome."""

from optmaint.solvers.search.budget import OutOfBudgetError
from optmaint.solvers.search.outcome import NO_OPTIMUM, Candidate, Outcome, no_optimum
from optmaint.solvers.search.search import Search, thinned
from optmaint.solvers.search.streams import CONFIRMING, INDEPENDENT, SCORING, SEARCHING
