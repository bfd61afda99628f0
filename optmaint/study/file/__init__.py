"""From a study file to a plan: its shape, overrides, data files, and the models that its keys describe."""
