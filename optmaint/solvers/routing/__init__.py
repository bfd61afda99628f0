"""From a problem to the method that solves it: its traits are found once, and an ordered table picks the route."""
