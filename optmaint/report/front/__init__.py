"""Reading a Pareto front: what each step along it costs, and its data for the page."""
