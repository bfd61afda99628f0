"""From a study's keys to a model."""

import functools
import os
from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

from optmaint import checks, spelling
from optmaint.errors import InputError, in_place, under_key, warn
from optmaint.lifetimes import COMBINATIONS, FAMILIES, Lifetime, PiecewiseLinear, as_lifetime
from optmaint.lifetimes.scipy_variables import is_variable
from optmaint.models import MODELS, CommandModel
from optmaint.models.schema import (
    column_aliases,
    declared,
    file_keys,
    lifetime_keys,
    names_a_file,
    record_class,
    source_of,
)
from optmaint.problem import Choice, Model, Range
from optmaint.records import fit, wear
from optmaint.records.fitting.shares import smoothed
from optmaint.records.options import OPTIONS
from optmaint.serialization import plain
from optmaint.study.file import own_models
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.objects import Held, unheld
from optmaint.study.file.rows import RowReader
from optmaint.study.file.spec import Keys
from optmaint.tables.table import READ_OPTIONS, Table


def kind_of(keys: Keys) -> str:
    kinds = [*MODELS, "python", "command"]
    if "kind" not in keys:
        raise InputError(f"is missing; choose from {', '.join(kinds)}", "kind")
    return checks.one_of("kind", keys["kind"], kinds)


def maker_of(keys: Keys, inputs: Inputs) -> Any:
    """The class or function whose arguments the model's keys are."""
    if (kind := kind_of(keys)) == "python":
        return own_models.builder_of(own_models.origin_of(keys, inputs))
    return MODELS.get(kind, CommandModel)


def build_model(keys: Keys, inputs: Inputs) -> Model:
    kind, rest = kind_of(keys), {key: value for key, value in keys.items() if key != "kind"}
    if kind in MODELS:
        return _build(MODELS[kind], rest, inputs)
    if kind == "command":
        return own_models.command_model(rest, inputs)
    origin, arguments = own_models.origin_of(keys, inputs), {key: rest[key] for key in rest if key != "source"}
    builder = own_models.builder_of(origin)
    spelt = spelling.argument_names(builder, arguments)
    arguments = {spelt.get(key, key): each for key, each in arguments.items()}
    for key in arguments.keys() & lifetime_keys(builder):
        with under_key(key):
            arguments[key] = build_lifetime(unheld(arguments[key]), inputs)
    return own_models.python_model(origin, arguments)


def model_as_keys(model: Any) -> Keys:
    """A built-in model by its keys, so that they can be swept and stored; any other as it is."""
    kinds = {each: kind for kind, each in MODELS.items()}
    maker: Any = type(model)
    writers = declared(maker, "write")
    if maker not in kinds or any(key not in writers for key in file_keys(maker)):
        return {"kind": "python", "source": model}
    given = {key: getattr(model, key) for key in checks.keys_of(maker)}
    for write in writers.values():
        given |= write(model)
    return {"kind": kinds[maker]} | {key: each for key, each in given.items() if each is not None}


def holding_objects(value: Any) -> Any:
    """A study's keys from Python, with all that no file could hold, but for lifetimes, wrapped up."""
    if isinstance(value, Mapping):
        return {key: holding_objects(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(holding_objects, value))
    plain_types = str | int | float | range | date | os.PathLike | Choice | Range | Held | None
    return value if isinstance(value, plain_types) or hasattr(value, "tolist") or _is_lifetime(value) else Held(value)


def _build(maker: Any, keys: Keys, inputs: Inputs) -> Any:
    """A model, or a record within one, from its keys. Its fields say how each is read: see `models/schema.py`."""
    checks.known_keys(keys, checks.keys_of(maker))
    built, reader = dict(keys), _Reader(inputs)
    for key, value in keys.items():
        with under_key(key):
            if read := declared(maker, "read").get(key):
                built[key] = read(unheld(value), reader)
            elif key in lifetime_keys(maker):
                built[key] = reader.time(maker, key, value)
                if (caution := declared(maker, "if_fitted").get(key)) and isinstance(value, dict) and "data" in value:
                    warn(f"{key} is fitted to {value['data']}; {caution}")
            elif wear.WearFit in checks.types_of(maker).get(key, ()):
                built[key] = _wear_fit(unheld(value), inputs)
            elif record := record_class(maker, key):
                make = functools.partial(_records, record, value, reader)
                # Unlike lifetimes can print alike, so those from Python are not looked up by how they print.
                built[key] = make() if _holds_a_lifetime(value) else inputs.once((record, value), make)
    return checks.construct(maker, built)


class _Reader:
    """The study's files and units, as the `KeyReader` that a model is given."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.once = inputs, inputs.once

    def table(self, source: Keys, known: Collection[str]) -> Table:
        options = {key: each for key, each in source.items() if key != "table"}
        return self.inputs.table("", source.get("table"), known.__contains__, options)

    def rows(self, table: Table, known: Mapping[str, str], maker: Any, names: Collection[str] = ()) -> RowReader:
        return RowReader(table, known, maker, self.inputs, names=names)

    def time(self, maker: Any, key: str, given: Any) -> Any:
        takes_a_number = float in checks.types_of(maker)[key] and not isinstance(given, dict)
        return given if takes_a_number else build_lifetime(given, self.inputs)


def _records(record: type, given: Any, reader: _Reader) -> list[Any]:
    """Instances of the dataclass `record`, from a list of tables in the study or from a file with a row for each."""
    found = []
    if isinstance(given, list):
        for place, entry in enumerate(given, 1):
            with in_place(f"{record.__name__.lower()} {place}"):
                found.append(_build(record, checks.table("", entry), reader.inputs))
        return found
    known = column_aliases(record)
    rows = reader.rows(reader.table(source_of(given), known), known, record)
    for place in range(len(rows.table)):
        with rows.at(place):
            found.append(_build(record, rows.keys(place), reader.inputs))
    return found


def _wear_fit(given: Any, inputs: Inputs) -> Any:
    """A file of readings, perhaps with options. Anything else is for the model itself."""
    if not names_a_file(given):
        return given
    options = given if isinstance(given, dict) else {"table": given}
    reading = {key: each for key, each in options.items() if key in READ_OPTIONS}

    def fitted() -> wear.WearFit:
        table = inputs.table("", options["table"], wear.is_expected, reading)
        return wear.fit_table(table, {key: each for key, each in options.items() if key != "table"}, inputs.labels.time)

    return inputs.once((wear.WearFit, options), fitted)


def build_lifetime(given: Any, inputs: Inputs) -> Lifetime:
    if _is_lifetime(given):
        return as_lifetime(given, "")
    if not isinstance(given, dict):
        raise InputError(f'must be like {{ distribution = "weibull", shape = 4, scale = 300 }}, not {given!r}')
    keys = dict(given)
    if "data" in keys:
        return _fitted(keys, inputs)
    if keys.get("distribution") == "bounded-exponential" and "cdf" in keys:
        del keys["distribution"]
        return smoothed(checks.construct(PiecewiseLinear, keys))
    if (combination := COMBINATIONS.get(str(keys.get("distribution")))) is not None:
        return _combined(combination, keys, inputs)
    if "distribution" not in keys:
        checks.known_keys(keys, {"distribution", "data"}.union(*map(checks.keys_of, FAMILIES.values())))
        raise InputError(f"is missing; choose from {', '.join(FAMILIES)}", "distribution")
    family = FAMILIES[checks.one_of("distribution", keys.pop("distribution"), FAMILIES | COMBINATIONS)]
    return inputs.once(given, lambda: checks.construct(family, keys))


def _combined(combination: type[Lifetime], keys: Keys, inputs: Inputs) -> Lifetime:
    del keys["distribution"]
    for key in keys.keys() & {"modes", "parts"}:
        with under_key(key):
            if not isinstance(keys[key], list | tuple):
                raise InputError(f"must be a list of lifetimes, not {keys[key]!r}")
            keys[key] = [build_lifetime(each, inputs) for each in keys[key]]
    return checks.construct(combination, keys)


def _is_lifetime(value: Any) -> bool:
    return isinstance(value, Lifetime) or hasattr(value, "logsf") or is_variable(value)


def _holds_a_lifetime(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_a_lifetime, value.values() if isinstance(value, dict) else value))
    return _is_lifetime(value)


def lifetimes_as_keys(value: Any, *, exactly: bool) -> Any:
    """A study from Python with its lifetime objects as a file gives them, or, unless `exactly`, only named."""
    if isinstance(value, dict):
        return {key: lifetimes_as_keys(each, exactly=exactly) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [lifetimes_as_keys(each, exactly=exactly) for each in value]
    if not _is_lifetime(value):
        return value
    if (family := type(lifetime := as_lifetime(value))) in (FAMILIES | COMBINATIONS).values():
        keys = {key: lifetimes_as_keys(getattr(lifetime, key), exactly=exactly) for key in checks.keys_of(family)}
        return {"distribution": family.distribution, **plain(keys)}
    if exactly:
        raise InputError("has a lifetime that a study file cannot hold; leave `out` out, or use optmaint.solve")
    return "a lifetime from Python"


def _fitted(keys: Keys, inputs: Inputs) -> Lifetime:
    return inputs.draw(repr(keys)) if inputs.draw else fit_of(keys, inputs).lifetime


def fit_of(keys: Keys, inputs: Inputs) -> fit.Fit:
    if (request := repr(keys)) not in inputs.fits:
        checks.known_keys(keys, ("data", *OPTIONS))
        options = {key: value for key, value in keys.items() if key != "data"}
        inputs.fits[request] = fit.fit_source(keys["data"], options, inputs.read)
    return inputs.fits[request]
