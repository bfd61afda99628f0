"""The optimizers. Each sees a `Problem` through a `Search`, and knows no model by name.

Start at `solve.py`. These words are used throughout:

- A *policy* is a value for every decision. A *design* is one combination of the discrete ones.
- A *branch* is a design with the ranges that it leaves to search. One such range is a *line*, and two are a *plane*.
- A *plan* is many choices that a MILP makes together, such as an option for each asset or part.
- A *limit* is a constraint on a metric. Its *excess* is positive where it is broken.
- A *goal* is the objective or a limited metric, signed so that less is better.
- A *score* is the one number to minimise: the objective within the limits, and beyond them a huge penalty.
- The *effort* of a simulation is its length, in units of the budget.
- A *finding* is a named fact that is reported with the answer.
- `is_own` marks a model or a solver that the user wrote.
"""
