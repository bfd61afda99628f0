"""One option for each row under shared limits: the multiple-choice knapsack problem.

Fleets, redundancy allocation, systems in series and fronts all come to this problem. From the bottom up:

- `knapsack` is the formulation, and the only module here that builds a program of options for an engine.
- `lagrangian` bounds it without a MILP, and `scaling` brings a user's numbers into a solver's range.
- `core.select` solves a `Knapsack`. It hands blends to `curves`, and fine steps along curves to `two_stage`.
- `allocation` chooses from a table of options, which it refines until the bound holds between the options too.
- `limits` says what each limit costs, or why they cannot all be met, and `export` gives users the Pyomo model.

A new problem of this kind needs only to be stated as a `Knapsack`, or by its model as a `Selection`, with any number
of limits. A product is a sum of logarithms. A set-up that several rows share is a row of its own, whose options are
"off" and "on", with the limit (jobs that need it) − (their number) × "on" ≤ 0.
"""
