"""Solvers for a model made of parts. Each part is tabulated alone, and one option is then picked from each table.

Read in this order:

- `goals`: the problem over the tables, and its plans.
- `tabulation`, `simulated`, `range_ends`: how the tables are filled, and widened beyond the default ranges.
- `planner`: which search runs, and what may be claimed for its answer.
- `series`, `branch_and_bound`: the two searches that give a bound. `local` has the heuristics that both use.
- `ties`: the cheapest of the plans that are equally good.
- `methods`: the entry points for one objective and for a front. `formulation` exports the problem to Pyomo.
- `whole_model`: what follows a search that could not take the model apart.
"""
