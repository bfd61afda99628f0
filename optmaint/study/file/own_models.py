"""The kinds "python" and "command": from a study's keys to the user's own model."""

import inspect
import os
import re
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from optmaint import checks, pickling, sources
from optmaint.errors import InputError, cause_of, under_key
from optmaint.models import CommandModel
from optmaint.problem import Model
from optmaint.problem.algebra.pyomo_model import as_model, is_model
from optmaint.problem.evaluation.calls import at_home
from optmaint.sources import Source
from optmaint.study.file.inputs import Inputs
from optmaint.study.file.objects import unheld
from optmaint.study.file.spec import Keys

# A command may write files like these, so they are not copied with the study. `study/sameness/` watches them.
_DATA = (".csv", ".dat", ".db", ".err", ".json", ".jsonl", ".lock", ".log", ".out", ".pid", ".tmp", ".tsv", ".txt", "")
_INTERPRETER = re.compile(
    r"(python|pypy|bash|dash|sh|zsh|pwsh|perl|ruby|node|java|julia|rscript|octave|matlab)[\d.]*(\.exe)?"
)


def origin_of(keys: Keys, inputs: Inputs) -> Any:
    """A `Source`, or the object itself."""
    with under_key("source"):
        if "source" not in keys:
            raise InputError('is missing; give it like "plant.py:build"')
        if isinstance(given := unheld(keys["source"]), str) and given.startswith("<"):
            raise InputError("was an object in a Python program, so only that program can run this study")
        return given if is_model(given) or callable(given) else inputs.source(given)


def builder_of(origin: Any) -> Callable[..., Any]:
    with under_key("source"):
        found = origin.load() if isinstance(origin, Source) else origin
        if is_model(found):
            return lambda: found
        if not callable(found):
            raise InputError(f"must name a model, or a function that returns one, not {found!r:.80}")
    return found


def python_model(origin: Any, arguments: Keys) -> Model:
    arguments = {key: unheld(each) for key, each in arguments.items()}
    return pickling.built(_built, origin, arguments) if isinstance(origin, Source) else _built(origin, arguments)


def _built(origin: Any, arguments: Keys) -> Model:
    builder = builder_of(origin)
    parameters = inspect.signature(builder).parameters.values()
    named = [each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    if all(each.kind != each.VAR_KEYWORD for each in parameters):
        checks.known_keys(arguments, [each.name for each in named])
    if missing := [each.name for each in named if each.default is each.empty and each.name not in arguments]:
        raise InputError(
            "is missing; the source must be a function that returns a model, and this is its argument", missing[0]
        )
    try:
        with origin.running() if isinstance(origin, Source) else nullcontext():
            model = builder(**arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"raised {cause_of(error)}", "source") from error
    with under_key("source"):
        if not is_model(model):
            raise InputError(f"returned {model!r:.80}, and not a model such as optmaint.FunctionModel(...)")
        model = as_model(model)
    return at_home(model, origin.folder) if isinstance(origin, Source) else model


def command_model(keys: Keys, inputs: Inputs) -> Model:
    checks.known_keys(keys, [key for key in checks.keys_of(CommandModel) if key != "folder"])
    model = checks.construct(CommandModel, {**keys, "folder": inputs.working_folder})
    for before, word in zip(["", *model.command], model.command, strict=False):
        name = word.partition("=")[2] if word.startswith("-") else word
        if before == "-m":
            sources.package_files(word, inputs.read_code)
        elif name in inputs.files or not _is_local(name, inputs):
            continue
        elif (
            not before
            or Path(name).suffix.lower() not in _DATA
            or is_interpreter(before)
            or is_script(inputs.place_of(name))
        ):
            text = inputs.read_code(name) or b""
            sources.with_neighbours(name, text if name.endswith(".py") else b"", inputs.read_code)
    return model


def _is_local(name: str, inputs: Inputs) -> bool:
    """A file of the user's, and not an installed program."""
    with suppress(OSError, RuntimeError):  # most words are no names of files
        path = inputs.place_of(name)
        return path.is_file() and (not Path(name).is_absolute() or not os.access(path, os.X_OK) or _has_shebang(path))
    return False


def is_interpreter(word: str) -> bool:
    """Whether a word of a command is a language's interpreter, which is known by its name alone."""
    return bool(_INTERPRETER.fullmatch(Path(word).name.lower()))


def is_script(path: Path) -> bool:
    """Whether a file is marked as one to run. Some file systems mark them all, so a suffix counts against it."""
    return _has_shebang(path) or (not path.suffix and os.access(path, os.X_OK))


def _has_shebang(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(2) == b"#!"
    return False
