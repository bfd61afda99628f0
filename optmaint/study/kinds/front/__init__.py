"""A Pareto front: found by a solver, measured, cleared of what noise let in, and read for its trade-offs."""
