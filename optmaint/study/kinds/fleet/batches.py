"""What the two ways of solving a fleet's rows have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from optmaint.numerics.arrays import FloatArray, IntArray, with_limits
from optmaint.problem import Problem
from optmaint.problem.goals import Objective

Columns = dict[str, FloatArray]


@dataclass(frozen=True)
class Menu:
    """The policies that rows can choose from, one entry an option.

    Equal rows share one `kind`. An option is the value `point` of the last decision, under the kind's `design`.
    """

    kind: IntArray
    design: IntArray
    point: FloatArray
    refinable: np.ndarray  # whether there are exact policies between this option and its refinable neighbours
    whole: np.ndarray  # whether those are at whole numbers only
    metrics: Columns
    sd: Columns

    @cached_property
    @with_limits
    def open_cells(self) -> np.ndarray:
        """Whether there are policies between each option and the next."""
        inside = np.diff(self.point) > np.where(self.whole[1:], 1, 1e-12 * self.point[:-1])
        return np.append(self._alike & self.refinable[:-1] & self.refinable[1:] & inside, False)

    @property
    def _alike(self) -> np.ndarray:
        return (np.diff(self.kind) == 0) & (np.diff(self.design) == 0)

    def usable(self) -> "Menu":
        """Each option once, if its metrics are finite."""
        first = np.append(True, ~(self._alike & (self.point[1:] == self.point[:-1])))
        return self.taking(first & np.all([np.isfinite(values) for values in self.metrics.values()], axis=0))

    def taking(self, places: Any) -> "Menu":
        return self._mapped(lambda column: column[0][places], [self])

    @classmethod
    def joined(cls, menus: Sequence["Menu"], in_order: bool = True) -> "Menu":
        """All the options; in order of kind, design and point, unless told otherwise."""
        menu = cls._mapped(np.concatenate, menus)
        return menu.taking(np.lexsort((menu.point, menu.design, menu.kind))) if in_order else menu

    @classmethod
    def _mapped(cls, function: Callable[[list[Any]], Any], menus: Sequence["Menu"]) -> "Menu":
        def mapped(parts: list[Any]) -> Any:
            if isinstance(parts[0], dict):
                return {key: function([part[key] for part in parts]) for key in parts[0]}
            return function(parts)

        return cls(*(mapped([getattr(menu, field.name) for menu in menus]) for field in fields(cls)))


@dataclass(frozen=True)
class Plans:
    """The policies of a group's rows, in the order of its `places`."""

    metrics: Columns
    stderr: Columns
    entry: Callable[[int], dict[str, Any]]
    practice: Columns | None  # the metrics under current practice
    last: FloatArray  # the last decision, where it is a number


class Group(ABC):
    """Some rows of a fleet. `kinds` says which of them are equal."""

    places: IntArray
    kinds: IntArray
    problem: Problem  # of one of the rows
    doubt: str | None = None  # why the answers or the menu may lack a better policy

    @abstractmethod
    def solve_alone(self) -> Plans:
        """Each row's own optimum."""

    @abstractmethod
    def menu(self, goals: Sequence[Objective]) -> Menu:
        """Options that cover the trade-offs between the goals."""

    @abstractmethod
    def evaluate(self, options: Menu, points: FloatArray) -> Columns:
        """The exact metrics at each option's row of `points`."""

    @abstractmethod
    def adopt(self, options: Menu) -> Plans:
        """The plans when each row takes its option."""
