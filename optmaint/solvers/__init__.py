"""The optimizers. Each sees a `Problem` through a `Search`, and knows no model by name."""
