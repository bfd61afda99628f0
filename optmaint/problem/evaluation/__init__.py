"""How a model is evaluated: a built-in one directly, and a user's through one guarded door."""
