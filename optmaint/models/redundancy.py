"""Redundancy allocation in a series of parallel subsystems (Fyffe, Hines and Lee, 1968)."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks, spelling
from optmaint.errors import InputError, in_place
from optmaint.models.schema import KeyFormat, KeyReader, Keys, is_numeric, source_of
from optmaint.models.system.voting import mixed, mixes
from optmaint.numerics.arrays import IntArray, with_limits
from optmaint.problem import Decision, Decisions, Labels, Metrics
from optmaint.problem.abilities import Structured
from optmaint.problem.structures import Selection
from optmaint.problem.unused import Conditional, Question, Unused, no_effect

MOST_OPTIONS = 1_000_000
COLUMNS = ("subsystem", "choice", "reliability")
_NO_RESOURCES = (*COLUMNS, "required")
_REQUIRED = re.compile(r"k|min(imum)?_units|((min|minimum|units|number|no|k)_)*(required|needed|benötigt)(_units)?")


def checked_row(row: Mapping[str, Any], columns: Sequence[str]) -> dict[str, Any]:
    checks.known_keys(row, [*COLUMNS, "required", *columns])
    for key in (*COLUMNS, *columns):
        if row.get(key, "") == "" and key != "required":
            raise InputError("is missing", key)
    return {
        "subsystem": str(row["subsystem"]),
        "choice": str(row["choice"]),
        "reliability": checks.number("reliability", row["reliability"], at_least=1e-12, at_most=1),
        **{key: checks.number(key, row[key], at_least=0) for key in columns if key not in _NO_RESOURCES},
        **{key: checks.whole(key, row[key], at_least=1) for key in ["required"] if row.get(key, "") != ""},
    }


def _read_components(given: Any, reader: KeyReader) -> list[Keys]:
    """A list of tables, or a spreadsheet with a row for each choice. Its other columns of numbers are resources."""

    def read() -> list[Keys]:
        table = reader.table(source_of(given), COLUMNS)
        table.require(*COLUMNS)
        numeric = [each for each in table.columns if is_numeric(table, each, table.numbers, ("cost", "required"))]
        known = {column: "required" if _REQUIRED.fullmatch(column) else column for column in (*COLUMNS, *numeric)}
        rows, components = reader.rows(table, known, RedundancyAllocation, names=["subsystem"]), []
        for place in range(len(table)):
            with rows.at(place):
                components.append(checked_row(rows.keys(place), list(rows.columns)))
        return components

    is_at_hand = isinstance(given, list) or hasattr(given, "to_dict")  # the latter is a DataFrame
    return given if is_at_hand else reader.once((RedundancyAllocation, given), read)


def _name_key(name: str) -> str:
    return " ".join(spelling.composed(name).casefold().split())


def _required(choices: Sequence[Mapping[str, Any]]) -> int:
    return max(row.get("required", 1) for row in choices)


@dataclass(frozen=True)
class RedundancyAllocation(Structured, Conditional):
    """Choose the parallel units of each subsystem in a series, for the highest reliability.

    The decision is `allocation`. The metrics are `reliability`, which is maximised by default, and the total use of
    each resource, on which you can put constraints.

    Parameters
    ----------
    components : sequence of dict, or DataFrame
        A row for each type of unit, with its `subsystem`, its name as `choice`, and its `reliability`. Any other
        numeric column is a resource, such as `cost`, and gives the use of one unit. An optional column `required`
        gives the k of a k-out-of-n subsystem, which is otherwise 1.
    max_units : int
        The most units in one subsystem.
    mixing : bool, default False
        Whether a subsystem may combine units of different types.

    Examples
    --------
    >>> import optmaint as om
    >>> rows = [
    ...     {"subsystem": "pump", "choice": "basic", "reliability": 0.8, "cost": 2},
    ...     {"subsystem": "valve", "choice": "basic", "reliability": 0.9, "cost": 1},
    ... ]
    >>> best = om.solve(om.RedundancyAllocation(rows, max_units=3), constraints={"cost": {"max": 6}})
    >>> round(best.metrics["reliability"], 4)  # two of each: 0.96 × 0.99
    0.9504
    """

    components: Sequence[Mapping[str, Any]] = field(metadata=KeyFormat(read=_read_components))
    max_units: int
    mixing: bool = False

    decision_names = ()
    COLUMNS, checked_row = COLUMNS, staticmethod(checked_row)  # members that version 0.2 had

    def __post_init__(self) -> None:
        checks.native_fields(self, "mixing")
        given = self.components
        rows = checks.native(given.to_dict("records") if hasattr(given, "to_dict") else given)
        if not isinstance(rows, list | tuple) or not rows:
            raise InputError(f"must be a table with the columns {', '.join(COLUMNS)}", "components")
        clean: dict[tuple[str, str], dict[str, Any]] = {}
        spellings: dict[str, str] = {}
        for place, keys in enumerate(rows, 1):
            with in_place(f"component {place}"):
                row = checked_row(checks.table("", keys), list(checks.table("", rows[0])))
                row["subsystem"] = spellings.setdefault(_name_key(row["subsystem"]), row["subsystem"])
                if clean.setdefault((row["subsystem"], spelling.composed(row["choice"])), row) is not row:
                    raise InputError(f"subsystem {row['subsystem']} has choice {row['choice']} twice", "choice")
        object.__setattr__(self, "components", tuple(clean.values()))
        object.__setattr__(self, "max_units", checks.whole("max_units", self.max_units, at_least=1, at_most=1000))
        if not isinstance(self.mixing, bool):
            raise InputError(f"must be true or false, not {self.mixing!r}", "mixing")
        for choices in self._subsystems:
            name, stated = choices[0]["subsystem"], {row["required"] for row in choices if "required" in row}
            if len(stated) > 1:
                raise InputError(f"differs between the choices of subsystem {name}", "required")
            if _required(choices) > self.max_units:
                raise InputError(f"must be at least the {_required(choices)} units that {name} requires", "max_units")
        sizes = [len(choices) for choices in self._subsystems]
        counts = (
            math.comb(size + self.max_units, size) - 1 if self.mixing else size * self.max_units for size in sizes
        )
        options = sum(counts)
        if options > MOST_OPTIONS:
            raise InputError(
                f"allows {options:,} ways to fit the subsystems, and the limit is {MOST_OPTIONS:,}; "
                "lower it, list fewer choices, or set mixing = false",
                "max_units",
            )

    @cached_property
    def _subsystems(self) -> list[list[Mapping[str, Any]]]:
        subsystems = defaultdict(list)
        for row in self.components:
            subsystems[row["subsystem"]].append(row)
        return list(subsystems.values())

    @property
    def metric_names(self) -> Sequence[str]:
        return ("reliability", *(key for key in self.components[0] if key not in _NO_RESOURCES))

    @property
    def default_objective(self) -> tuple[str, int]:
        return "reliability", -1

    def decision(self, name: str, earlier: Decisions) -> Decision:
        raise KeyError(name)

    def unused_keys(self, question: Question) -> Unused:
        if self.mixing and (self.max_units == 1 or all(len(choices) == 1 for choices in self._subsystems)):
            return {"model.mixing": no_effect("no subsystem can have units of two choices")}
        return {}

    def has_structure(self, earlier: Decisions) -> bool:
        return True

    def _fittings(self, choices: int, required: int) -> IntArray:
        """Every allowed count of each choice, one way a row."""
        sizes = range(required, self.max_units + 1)
        by_size = [mixes(choices, size) if self.mixing else size * np.eye(choices, dtype=int) for size in sizes]
        return np.concatenate(by_size)

    @with_limits
    def _amounts(self, choices: Sequence[Mapping[str, Any]], counts: IntArray) -> Metrics:
        """The logarithm of a subsystem's reliability, and its resources."""
        shares, failed = [1 / _required(choices)] * len(choices), [1 - row["reliability"] for row in choices]
        fails = mixed(shares, counts.T, failed, [0.0] * len(choices)).below[-1].reshape(counts.shape[:-1])
        resources = {name: counts @ [row[name] for row in choices] for name in self.metric_names[1:]}
        return {"reliability": np.log1p(-np.minimum(fails, 1 - 1e-16)), **resources}

    def structure(self, earlier: Decisions) -> Selection:
        fittings = [self._fittings(len(choices), _required(choices)) for choices in self._subsystems]
        amounts = [self._amounts(*pair) for pair in zip(self._subsystems, fittings, strict=True)]
        starts = np.cumsum([0, *map(len, fittings)])

        def policy(picks: IntArray) -> Decisions:
            return {
                "allocation": [
                    {"subsystem": row["subsystem"], "choice": row["choice"], "units": int(units)}
                    for choices, ways, pick, start in zip(self._subsystems, fittings, picks, starts, strict=False)
                    for row, units in zip(choices, ways[pick - start], strict=True)
                    if units
                ]
            }

        return Selection(
            rows=np.repeat(np.arange(len(fittings)), np.diff(starts)),
            amounts={name: np.concatenate([each[name] for each in amounts]) for name in self.metric_names},
            logarithmic=frozenset(["reliability"]),
            policy=policy,
        )

    def metrics(self, decisions: Decisions) -> Metrics:
        fitted = {(each["subsystem"], each["choice"]): each["units"] for each in decisions["allocation"]}
        parts = [
            self._amounts(choices, np.array([fitted.get((row["subsystem"], row["choice"]), 0) for row in choices]))
            for choices in self._subsystems
        ]
        totals = {name: math.fsum(part[name] for part in parts) for name in self.metric_names}
        return totals | {"reliability": math.exp(totals["reliability"])}

    def advice(self, decisions: Decisions, labels: Labels) -> str:
        units = sum(each["units"] for each in decisions["allocation"])
        return f"Fit {units:,} units in the {len(self._subsystems):,} subsystems, as the allocation lists."
