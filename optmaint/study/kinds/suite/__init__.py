"""Racing solvers over many problems."""
