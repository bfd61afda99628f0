"""The relative tolerances that the solvers share, from the finest to the coarsest, each with its reason."""

# Stands in for zero in a logarithm or a divisor. It is near the least number of double precision.
TINY = 1e-300
# A few operations in double precision. Two values this close are the same number.
ROUNDING = 1e-12
# The accuracy of the models' formulas, which rest on quadrature. A smaller gain may be their own error.
FORMULA_ERROR = 1e-9
# What HiGHS and SCIP allow a constraint or an integer to be off by.
SOLVER_TOLERANCE = 1e-6
# The widest gap at which an answer is still called optimal.
OPTIMALITY_GAP = 1e-4
