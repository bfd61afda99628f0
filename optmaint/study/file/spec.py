"""The shape of a study file. The model's own keys are checked by the model."""

import copy
import tomllib
from collections.abc import Mapping
from typing import Annotated, Any, get_args

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from optmaint import checks, spelling
from optmaint.errors import InputError
from optmaint.models import keys_declaring
from optmaint.problem import Labels
from optmaint.serialization import flat

Keys = dict[str, Any]
Label = Annotated[str, Field(max_length=40)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


class SolverSection(Section):
    # The other keys are the solver's options, which it checks itself.
    model_config = ConfigDict(extra="allow")

    name: Any = "auto"
    budget: float | None = None
    start: Any = None


class SimulationSection(Section):
    horizon: float | None = None
    precision: float | None = None


class CompareSection(Section):
    solvers: Any
    problems: list[str] | None = None
    start: Any = None
    optimum: Any = None
    relative_to: str = "optimum"
    budget: float | None = None
    repeats: int = 30
    tolerance: float = 1e-3
    scoring: float | None = None
    options: dict[str, Keys] = {}


class FleetSection(Section):
    table: Any
    gap: float | None = None
    time_limit: float = 120
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None


class ForecastSection(Section):
    periods: Annotated[int, Field(ge=1, le=1000)] = 10
    period: Annotated[float, Field(gt=0, le=1e100)] = 1.0


class UncertaintySection(Section):
    draws: Annotated[int, Field(ge=0, le=5000)] | None = None


class LabelsSection(Section):
    time: Label = ""
    money: Label = ""
    energy: Label = ""

    def labels(self) -> Labels:
        return Labels(self.time, self.money, self.energy)


class Study(Section):
    name: Annotated[str, Field(max_length=300)] = ""
    seed: int = 0
    minimize: Any = None
    maximize: Any = None
    depends_on: list[str] = []
    model: Keys = {}
    decisions: Keys = {}
    constraints: Keys = {}
    baseline: Keys | None = None
    solver: SolverSection = Field(default_factory=SolverSection)
    simulation: SimulationSection = Field(default_factory=SimulationSection)
    labels: LabelsSection = Field(default_factory=LabelsSection)
    sweep: Keys = {}
    switches: bool = False
    fleet: FleetSection | None = None
    forecast: ForecastSection | None = None
    uncertainty: UncertaintySection = Field(default_factory=UncertaintySection)
    compare: CompareSection | None = None
    files: dict[str, str] = {}


def parse_toml(text: str) -> Keys:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None


def as_toml(keys: Keys) -> str:
    """tomli-w writes long tables last, which would reorder a sweep, so there it is written in line."""
    text, sweep = tomli_w.dumps(keys), keys.get("sweep", {})
    if list(flat(tomllib.loads(text).get("sweep", {}))) == list(flat(sweep)):
        return text
    lines = [_assignment(key, values) for key, values in sweep.items()]
    return "\n".join(
        [tomli_w.dumps({key: each for key, each in keys.items() if key != "sweep"}), "[sweep]", *lines, ""]
    )


def _assignment(key: str, value: Any) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _in_line(value)


def _in_line(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignment(*pair) for pair in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_in_line, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()


def checked(keys: Keys) -> Study:
    try:
        study = Study.model_validate(keys)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        error = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
        path = [str(part) for part in error["loc"]]
        if error["type"] == "extra_forbidden":
            cause = f"unknown key; {checks.suggestion(path[-1], _section_at(path[:-1]).model_fields)}"
        elif error["type"] == "missing":
            cause = "is missing"
        else:
            wanted = (
                error["msg"]
                .replace("Input should", "must")
                .replace("a valid ", "a ")
                .replace("a integer", "a whole number")
            )
            wanted = "must be a table" if error["type"] in ("model_type", "dict_type") else wanted
            cause = f"{wanted}, not {error['input']!r:.80}"
        raise InputError(cause, ".".join(path)) from None
    if "model" not in keys and not (study.compare and study.compare.problems is not None):
        raise InputError("is missing", "model")
    return study


def _section_at(path: list[str]) -> Any:
    section: Any = Study
    for key in path:
        annotation = section.model_fields[key].annotation
        section = (get_args(annotation) or (annotation,))[0]
    return section


def with_values(keys: Keys, values: Mapping[str, Any]) -> Keys:
    """A copy of the keys with the dotted keys in `values` set. An entry of a list goes by its name, or place from 1."""
    keys = copy.deepcopy(keys)
    for dotted, value in values.items():
        *path, last = _path_to(keys, dotted)
        if path[:1] == ["sweep"]:
            path, last = ["sweep"], dotted.removeprefix("sweep.").strip("\"'")
        table: Any = keys
        for part in path:
            if isinstance(table, dict) and isinstance(table.get(part), str) and part in keys_declaring("columns"):
                table[part] = {"table": table[part]}  # beside which a part's keys override the file's
            table = _entry(table, part, dotted) if isinstance(table, list) else table.setdefault(part, {})
            if not isinstance(table, dict | list):
                raise InputError(f"cannot be set, because {part} is {table!r} and not a table", dotted)
        if isinstance(table, list):
            raise InputError("names an entry of a list; set the whole list, or a key of the entry", dotted)
        table[last] = copy.deepcopy(value)
    return keys


def _path_to(keys: Keys, dotted: str) -> list[str]:
    """The keys on the way. One that the study has may hold dots itself, as "pumps.units" does."""
    parts, path, table = dotted.replace('"', "").split("."), list[str](), keys
    while parts:
        names = [".".join(parts[:count]) for count in range(len(parts), 0, -1)]
        name = next((known for each in names if (known := spelling.as_in(each, table)) in table), parts[0])
        path, parts = [*path, name], parts[name.count(".") + 1 :]
        table = table[name] if isinstance(table.get(name), dict) else {}
    return path


def _entry(entries: list[Any], part: str, dotted: str) -> Any:
    named = {str(place): each for place, each in enumerate(entries, 1)}
    named |= {str(each["name"]): each for each in entries if isinstance(each, dict) and "name" in each}
    return named[checks.one_of(dotted, spelling.as_in(part, named), named)]


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. The value is TOML, and else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key or not value:
        raise InputError(f"must be KEY=VALUE, such as model.cost_visit=400, not {text!r}", "--set")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError as error:
        if value.startswith(("[", "{")):
            raise InputError(f"{value!r} is not valid TOML ({error}); text in a list needs quotes", key) from None
        return key, value
