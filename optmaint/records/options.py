"""The options of a fit, which are the same on the command line, in Python and in a study."""

import datetime
import os
import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from optmaint import checks
from optmaint.errors import InputError
from optmaint.tables import ReadOptions, Table
from optmaint.tables.units import DAYS_IN


class ColumnKeywords(TypedDict, total=False):
    """The header of the column that has each role."""

    time: str | None
    status: str | None
    count: str | None
    lower: str | None
    upper: str | None
    entry: str | None
    installed: str | None
    removed: str | None
    cdf: str | None
    asset: str | None
    date: str | None
    mode: str | None
    part: str | None
    inspected: str | None


class FitKeywords(ColumnKeywords, total=False):
    """The keywords of `fit`, for editors and type checkers. Its docstring describes them."""

    shape: float | None
    sigma: float | None
    failed: Any
    survived: Any
    start: datetime.date | str | float | None
    end: datetime.date | str | float | None
    time_unit: str | None
    repair: str | None
    assets: Any
    by: str | None
    covariates: str | Sequence[str] | None
    where: Mapping[str, Any] | None
    decimal: str | None
    dates: str | None
    sheet: str | None
    encoding: str | None
    skip_bad_rows: bool


COLUMNS = tuple(ColumnKeywords.__annotations__)
REPAIRS = ("renewal", "minimal", "imperfect")


@dataclass(frozen=True)
class Options:
    distribution: str = "best"
    shape: float | None = None
    sigma: float | None = None
    failed: Any = None  # the status values that mean a failure
    survived: Any = None
    start: Any = None  # the date from which records were kept
    end: Any = None  # the date at which the units without a removal were still working
    time_unit: str | None = None
    repair: str | None = None
    assets: Any = None  # the table of all of a log's assets
    by: str | None = None
    covariates: Sequence[str] = ()
    where: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)  # the header that the user named for each role
    given: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        checks.known_keys(given, OPTIONS)
        given = {key: value for key, value in given.items() if value is not None}
        keys = {key: value for key, value in given.items() if key in _OWN}
        keys |= {key: checks.number(key, keys[key], above=0) for key in ("shape", "sigma") if key in keys}
        for key, allowed in (("time_unit", DAYS_IN), ("repair", REPAIRS)):
            checks.one_of(key, keys.get(key), [*allowed] if key in keys else [None])
        names = keys.get("covariates", ())
        names = names.split(",") if isinstance(names, str) else listed(names)
        keys["covariates"] = [str(each).strip() for each in names]
        keys["where"] = {name: listed(each) for name, each in checks.table("where", keys.get("where", {})).items()}
        splits = [key for key in ("by", "mode", "covariates") if given.get(key)]
        if len(splits) > 1 or (splits and keys.get("repair") == "imperfect"):
            other = splits[1] if len(splits) > 1 else "imperfect repair"
            raise InputError(f"cannot be combined with {other}; choose one group's rows with where", splits[0])
        return cls(**keys, columns={role: str(given[role]) for role in COLUMNS if role in given}, given=given)

    @property
    def fixed(self) -> dict[str, float]:
        return {key: value for key, value in (("shape", self.shape), ("sigma", self.sigma)) if value is not None}

    @property
    def headers(self) -> list[str]:
        """Every column that the user named."""
        return [*self.columns.values(), *self.where, *self.covariates, *([str(self.by)] if self.by else [])]

    @property
    def splits(self) -> list[str]:
        """The columns of groups, failure modes or covariates."""
        return [*self.covariates, *(str(each) for each in (self.by, self.columns.get("mode")) if each)]

    def without(self, headers: Collection[str]) -> "Options":
        """The same, less whatever names one of these columns."""
        return replace(
            self,
            by=None if self.by in headers else self.by,
            covariates=[each for each in self.covariates if each not in headers],
            where={header: values for header, values in self.where.items() if header not in headers},
            columns={role: each for role, each in self.columns.items() if role != "installed" or each not in headers},
        )

    def unclear(self, table: Table, cause: str, readings: Mapping[str, Mapping[str, Any]]) -> InputError:
        """The error for a table that can be read in several ways, with the command for each."""
        error = table.error(None, None, f"{cause}. Say which is meant (in a study or Python, by the same keys):")
        error.remedies = self.commands(table, readings)
        return error

    def commands(self, table: Table, readings: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """For each reading, what it means and the command with its further options."""
        return [f"{meaning}: {self._command(table.name, more)}" for meaning, more in readings.items()]

    def _command(self, name: str, more: Mapping[str, Any]) -> str:
        words = ["optmaint", "fit", name]
        for key, value in {**self.given, **more}.items():
            flag = "--" + key.replace("_", "-")
            if key == "where":
                value = [f"{column}={each}" for column, values in value.items() for each in listed(values)]
            elif key == "covariates":
                value = ",".join(map(str, listed(value)))
            elif key == "assets":
                value = value.get("table", value) if isinstance(value, Mapping) else value
                value = value if isinstance(value, str | os.PathLike) else "FILE"
            if isinstance(value, bool) and key == "skip_bad_rows":
                words += [flag] * value
            elif (key, value) != ("distribution", "best"):
                words += [word for each in listed(value) for word in (flag, str(each))]
        return shlex.join(words)


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


_OWN = [key for key in checks.keys_of(Options) if key not in ("columns", "given")]
# A stored fit lists its options in this order.
_FIRST = ("distribution", "shape", "sigma", *COLUMNS, "failed", "start", "end", "time_unit")
OPTIONS = tuple(dict.fromkeys((*_FIRST, *_OWN, *checks.keys_of(ReadOptions))))
