"""What the model-guided searches of a black box share: their archive of evaluations, and the models fitted to it."""
