"""From a study's keys to a model."""

import functools
import os
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Any

from optmaint import checks, spelling
from optmaint.errors import InputError, in_place, under_key, warn
from optmaint.lifetimes import COMBINATIONS, FAMILIES, Lifetime, PiecewiseLinear, as_lifetime
from optmaint.lifetimes.scipy_variables import is_variable
from optmaint.models import MODELS, Block, CommandModel, System
from optmaint.problem import Choice, Model, Range
from optmaint.records import fit, wear
from optmaint.records.fitting.shares import smoothed
from optmaint.records.options import OPTIONS
from optmaint.serialization import plain
from optmaint.study.file import own_models
from optmaint.study.file.blocks import names_a_file, read_blocks
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.objects import Held, unheld
from optmaint.study.file.rows import RowReader, column_aliases, lifetime_keys
from optmaint.study.file.spec import Keys
from optmaint.tables.table import READ_OPTIONS, BadRowsError, Table

_REQUIRED = re.compile(r"k|min(imum)?_units|((min|minimum|units|number|no|k)_)*(required|needed|benötigt)(_units)?")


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
    if (maker := type(model)) not in kinds or hasattr(model, "components"):
        return {"kind": "python", "source": model}
    given = {key: getattr(model, key) for key in checks.keys_of(maker)}
    if isinstance(fitted := given.pop("readings", None), wear.WearFit):
        given |= {"mean_rate": fitted.mean_rate, "variance_rate": fitted.variance_rate}
        given["initial"] = fitted.scale(given["limit"], given["initial"]).initial or None
    if isinstance(model, System):
        given["blocks"] = {name: block.given for name, block in model.blocks.items()}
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
    """The annotations of a model's fields say which of its keys are lifetimes, and what its `components` are."""
    checks.known_keys(keys, checks.keys_of(maker))
    built = dict(keys)
    for key, value in keys.items():
        with under_key(key):
            if key in lifetime_keys(maker):
                built[key] = _time(maker, key, value, inputs)
                _caution_if_fitted(maker, key, value)
            elif wear.WearFit in checks.types_of(maker).get(key, ()):
                built[key] = _wear_fit(unheld(value), inputs)
            elif key == "blocks":
                built[key] = _blocks(value, inputs)
            elif key == "components":
                make = functools.partial(_components, value, inputs, maker)
                # Unlike lifetimes can print alike, so those from Python are not looked up by how they print.
                built[key] = make() if _holds_a_lifetime(value) else inputs.once((maker, value), make)
    return checks.construct(maker, built)


def _caution_if_fitted(maker: Any, key: str, given: Any) -> None:
    """A model's field says in its metadata, under "if_fitted", what records could be mistaken for."""
    caution = next(each for each in fields(maker) if each.name == key).metadata.get("if_fitted")
    if caution and isinstance(given, dict) and "data" in given:
        warn(f"{key} is fitted to {given['data']}; {caution}")


def _time(maker: Any, key: str, given: Any, inputs: Inputs) -> Any:
    """A distribution, or a number where the key takes one."""
    takes_a_number = float in checks.types_of(maker)[key] and not isinstance(given, dict)
    return given if takes_a_number else build_lifetime(given, inputs)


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


def _blocks(given: Any, inputs: Inputs) -> Any:
    """A table for each block, or a file with a row for each block or choice."""

    def with_times(keys: Any) -> Any:
        if not isinstance(keys := unheld(keys), dict):
            return keys
        if "failure_rate" in keys:
            wanted = 'lifetime = { distribution = "exponential", mean = ... }'
            raise InputError(f"is no key of a block; give 1 / the rate, its mttf, as {wanted}", "failure_rate")
        built = dict(keys)
        for key in lifetime_keys(Block):
            with under_key(key):
                built |= {key: _time(Block, key, keys[key], inputs)} if key in keys else {}
        with under_key("choices"):
            return built | ({"choices": each_with_times(keys["choices"])} if "choices" in keys else {})

    def each_with_times(tables: Any) -> Any:
        built = {}
        for name, keys in checks.table("", tables).items():
            with under_key(str(name)):
                built[name] = with_times(keys)
        return built

    given = read_blocks(given, inputs, with_times) if names_a_file(given) else given
    if isinstance(given, list):
        return list(map(with_times, given))
    return each_with_times(given) if isinstance(given, dict) else unheld(given)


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


def _is_resource(table: Table, column: str) -> bool:
    """A column of numbers. A word in `cost` is a slip to be named, but elsewhere it shows a column of another kind."""
    try:
        return table.holds_numbers(column) and (column in ("cost", "required") or table.numbers(column).size > 0)
    except BadRowsError:
        return False


def _components(given: Any, inputs: Inputs, model: Any) -> list[Any]:
    """A list of tables in the study, or a file with one component a row. A row of no class may hold any numbers."""
    part = next(filter(is_dataclass, checks.types_of(model)["components"]), None)
    components = []
    if isinstance(given, list):
        for place, entry in enumerate(given, 1):
            with in_place(f"component {place}"):
                components.append(_build(part, checks.table("", entry), inputs) if part else entry)
        return components
    source = dict(given) if isinstance(given, dict) else {"table": given}
    checks.known_keys(source, ("table", *READ_OPTIONS))
    known = column_aliases(part) if part else {key: key for key in model.COLUMNS}
    table = inputs.table("", source.pop("table", None), known.__contains__, source)
    if not part:
        table.require(*known)
        known |= {column: column for column in table.columns if _is_resource(table, column)}
        known |= {column: "required" for column in known if _REQUIRED.fullmatch(column)}
    reader = RowReader(table, known, part or model, inputs)
    for place in range(len(table)):
        with reader.at(place):
            keys = reader.keys(place)
            components.append(_build(part, keys, inputs) if part else model.checked_row(keys, list(reader.columns)))
    return components
