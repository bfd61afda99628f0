"""A fleet's table, and the problem that each row poses."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from optmaint import checks
from optmaint.errors import under_key
from optmaint.models import MODELS
from optmaint.models.schema import column_aliases, declared, lifetime_keys, names_a_file
from optmaint.numerics.arrays import FloatArray
from optmaint.problem import Model, Problem
from optmaint.problem.abilities import shares_of
from optmaint.serialization import flat
from optmaint.study.file.building import build_model, fit_of, maker_of
from optmaint.study.file.plan import Plan
from optmaint.study.file.rows import RowReader
from optmaint.study.file.spec import Keys, with_values
from optmaint.tables import Table
from optmaint.tables.layout import Expected, column_key
from optmaint.tables.table import READ_OPTIONS

CURRENT_AGE = "current_age"
_NAME_COLUMNS = ("name", "asset", "asset_id", "asset_name", "site", "site_name", "id", "tag")
_AGE_COLUMNS = (CURRENT_AGE, "age", "age_now")


def known_columns(plan: Plan) -> dict[str, str]:
    """The key that each column of a fleet's table may set, by the column's name."""
    keys = plan.study.model
    with under_key("model"):
        maker = maker_of(keys, plan.inputs)
        if keys["kind"] in MODELS:
            checks.known_keys(keys, ["kind", *checks.keys_of(maker)])
            known = column_aliases(maker)
            for key, columns_of in declared(maker, "columns").items():
                spelt_out = declared(maker, "write")[key](plan.model) if names_a_file(keys.get(key)) else keys
                known |= columns_of(spelt_out.get(key))
            names = maker.decision_names if _lists_its_decisions(maker) else ()
            return known | {f"decisions.{name}": f"decisions.{name}" for name in names}
    return {column_key(alias): key for alias, key in _own_columns(plan, maker).items()}


def _lists_its_decisions(model: type[Model]) -> bool:
    """Whether the class names its decisions. Otherwise they are known only once a row's model is built."""
    return isinstance(model.decision_names, Sequence)


def _own_columns(plan: Plan, maker: Any) -> dict[str, str]:
    """The keys of a user's model that a column may set, by the column's name as the model spells it."""
    keys = plan.study.model
    if keys["kind"] == "command":
        names = keys.get("parameters", {})
        own = {prefix + name: f"parameters.{name}" for name in names for prefix in ("", "parameters.")}
        own |= {f"decisions.{name}": f"decisions.{name}" for name in plan.model.decision_names}
    else:
        plain = [key for key in (*checks.keys_of(maker), *keys) if key not in lifetime_keys(maker)]
        own = column_aliases(maker) | {key: key for key in plain}
    return {alias: key for alias, key in own.items() if key not in ("kind", "source")}


class Sites:
    """Besides keys of the model, a row may have its `name`, its `current_age`, and decisions that are fixed for it."""

    def __init__(self, plan: Plan, table: Table) -> None:
        self.plan, self.table = plan, table
        known, kind = known_columns(plan), plan.study.model["kind"]
        self._is_own, self._maker = kind not in MODELS, maker_of(plan.study.model, plan.inputs)
        if self._is_own:  # two of its keys may differ only in case, as K and k do
            spelt = _own_columns(plan, self._maker)
            headers = {column: table.headers[column].strip() for column in table.columns}
            known |= {column: spelt[header] for column, header in headers.items() if header in spelt}
        if kind == "python" or not (self._is_own or _lists_its_decisions(self._maker)):
            fixing = [column for column in table.columns if column.startswith("decisions.") and column not in known]
            known |= {column: table.headers[column].strip() for column in fixing}
        for key, columns in (("name", _NAME_COLUMNS), (CURRENT_AGE, _AGE_COLUMNS))[: 1 if self._is_own else 2]:
            free = (column for column in columns if column in table.columns and column not in known)
            known.setdefault(next(free, key), key)
        # A row may set a key deep within these, each of which is a table of named parts.
        self._of_parts = () if self._is_own else tuple(f"{key}." for key in declared(self._maker, "columns"))
        for column in table.columns if self._of_parts else ():
            if "." in column and column not in known:
                raise table.error(None, column, f"unknown key; {checks.suggestion(column, known)[:200]}")
        self.model_keys: Keys = dict(plan.study.model)  # what the rows share
        own = self._fitted_lifetimes(known)
        self.reader = RowReader(table, known, self._maker, plan.inputs, own=self._is_own)
        if clash := [key for key in self.reader.columns if own and key.startswith("lifetime.")]:
            raise table.error(None, self.reader.columns[clash[0]], "sets the lifetime, as the fit does for each row")
        self.reader.values |= own

    def _fitted_lifetimes(self, known: dict[str, str]) -> dict[str, Any]:
        """Under a fit with groups or covariates, each row's own lifetime, as if the table had its columns."""
        shared = self.model_keys.get("lifetime")
        if not isinstance(shared, dict) or "data" not in shared or shared.keys().isdisjoint(("by", "covariates")):
            return {}
        with under_key("model"), under_key("lifetime"):
            fit = fit_of(shared, self.plan.inputs)
        assert fit.for_rows
        columns, keys = fit.for_rows(self.table)
        known |= {column: "" for column in columns if column not in known}
        self.model_keys["lifetime"] = {}
        return {f"lifetime.{key}": values for key, values in keys.items()}

    @classmethod
    def read(cls, plan: Plan) -> "Sites":
        assert plan.study.fleet
        options = {key: value for key, value in plan.study.fleet if key in READ_OPTIONS}
        with under_key("fleet"):
            return cls(plan, plan.inputs.table("table", plan.study.fleet.table, cls.expects(plan), options))

    @staticmethod
    def expects(plan: Plan) -> Expected:
        """What tells the columns that a fleet's table may have."""
        return {*known_columns(plan), *_NAME_COLUMNS, *_AGE_COLUMNS}.__contains__

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def _names(self) -> Sequence[str]:
        return self.reader.values.get("name", ())  # type: ignore[return-value]

    def name(self, place: int) -> str:
        return (self._names[place] if len(self._names) else "") or f"row {self.table.rows[place]}"

    def overridden_keys(self) -> list[str]:
        """The study's keys for which every row has a value of its own."""
        study = self.plan.study
        given = {*flat({"model": study.model}), *(f"decisions.{name}" for name in study.decisions)}
        keys = {key if key.startswith("decisions.") else f"model.{key}": key for key in self.reader.columns}
        return [name for name, key in keys.items() if name in given and self.reader.is_filled(key)]

    def own_keys(self, place: int) -> Keys:
        """What makes the row's problem differ from another's."""
        told = ("name",) if self._is_own else ("name", CURRENT_AGE)
        return {key: value for key, value in self.reader.keys(place).items() if key not in told}

    def problem(self, place: int) -> Problem:
        """The row by itself. The study's constraints are on the totals, but for those on a share or a chance."""
        study, own = self.plan.study, self.own_keys(place)
        decisions, keys = study.decisions | own.pop("decisions", {}), self.model_keys | own
        if self._is_own and isinstance(own.get("parameters"), dict):
            keys["parameters"] = self.model_keys.get("parameters", {}) | own["parameters"]
        for key in lifetime_keys(self._maker):
            if key in own and isinstance(shared := self.model_keys.get(key), dict):
                keys[key] = _shared_with(shared, own[key].get("distribution")) | own[key]
        with self.reader.at(place):
            for path in [path for path in own if path.startswith("decisions.")]:
                part = path.removeprefix("decisions.")
                decisions |= {f"{part}.{name}": each for name, each in keys.pop(path).items()}
            deep = {path: keys.pop(path) for path in own if path.startswith(self._of_parts)}
            with under_key("model"):
                model = build_model(with_values(keys, flat(deep)) if deep else keys, self.plan.inputs)
            limits = {name: each for name, each in study.constraints.items() if name in shares_of(model)}
            return self.plan.pose(model, decisions, limits)

    def column(self, key: str, shared: Any, places: np.ndarray) -> FloatArray:
        """A key's value in these rows: their own, else the `shared` one, else NaN."""
        fallback = shared if isinstance(shared, int | float) and not isinstance(shared, bool) else np.nan
        if key not in self.reader.values:
            return np.full(len(places), fallback, dtype=float)
        own = np.asarray(self.reader.values[key])[places]
        return np.where(np.isnan(own), fallback, own)

    def texts(self, key: str, shared: Any) -> np.ndarray:
        """A key's text in every row: its own, else the `shared` one. Without such a column it is that one alone."""
        own, fallback = self.reader.values, str(shared)
        return np.array([each or fallback for each in own[key]] if key in own else fallback, dtype=object)


def _shared_with(shared: Keys, distribution: str | None) -> Keys:
    """The study's lifetime keys that hold for a row. A row of another family must give all its own."""
    return shared if distribution in (None, shared.get("distribution")) or "distribution" not in shared else {}
