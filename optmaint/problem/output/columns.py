"""The columns of a table of policies, in which a user's names meet each other's and ours.

Our own columns keep their names. A decision or a metric whose name is taken becomes `decisions.NAME` or `metrics.NAME`.
"""

from collections.abc import Collection, Mapping
from typing import Any

Row = dict[str, Any]


def columns_of(decisions: Mapping[str, Any], metrics: Mapping[str, Any], ours: Collection[str] = ()) -> Row:
    """The decisions and then the metrics, under names that differ from each other and from `ours`."""
    row = {**decisions, **metrics}
    if len(row) == len(decisions) + len(metrics) and row.keys().isdisjoint(ours):
        return row
    row = {f"decisions.{name}" if name in ours else name: each for name, each in decisions.items()}
    return row | {f"metrics.{name}" if name in ours or name in row else name: each for name, each in metrics.items()}


def decision_in(row: Row, name: str) -> Any:
    """A decision's value in a row of `columns_of`, or None."""
    return row.get(f"decisions.{name}", row.get(name))


def metric_in(row: Row, name: str, default: Any = None) -> Any:
    """A metric's value in a row of `columns_of`."""
    return row.get(f"metrics.{name}", row.get(name, default))


def after(ours: Row, row: Row, metrics: Collection[str]) -> Row:
    """More columns of ours, such as a race's solver, followed by a row of `columns_of` that has these `metrics`."""
    if ours.keys().isdisjoint(row):
        return ours | row

    def renamed(name: str) -> str:
        return f"{'metrics' if name in metrics and f'metrics.{name}' not in row else 'decisions'}.{name}"

    return ours | {renamed(name) if name in ours else name: each for name, each in row.items()}
