"""Solvers for a model made of parts. Each is tabulated by itself, and one policy is then picked from each table."""
