"""The Pareto front of a black box, by an evolution that models and local descents speed up."""
