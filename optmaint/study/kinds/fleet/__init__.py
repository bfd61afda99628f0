"""Fleets: one policy for each row of a table, with or without limits on the totals."""

from optmaint.study.kinds.fleet.job import check, run

__all__ = ["check", "run"]
