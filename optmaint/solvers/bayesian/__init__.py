"""Searching an exact black box on a small budget, where each evaluation is worth a model's advice."""
