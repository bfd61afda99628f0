"""Fleets: one policy for each row of a table, with or without limits on the totals."""
