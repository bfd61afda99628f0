"""A Pyomo model as arrays and elementary operations, which can be evaluated, bounded and rescaled without Pyomo."""
