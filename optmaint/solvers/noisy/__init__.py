"""Simulation optimization with Gaussian-process metamodels."""
