"""Racing solvers."""
