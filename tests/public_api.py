"""Describes the public API of the optmaint that is imported: its names, their members and their signatures.

At a release, `python tests/public_api.py > tests/released/api-VERSION.json` records it for `test_released_api.py`.
"""

import dataclasses
import inspect
import json

import typer.main

import optmaint
import optmaint.cli
import optmaint.problem

WEIBULL = {"distribution": "weibull", "shape": 4, "scale": 300}


def instances():
    """Members that are set in `__init__` show only on an object."""
    pump = optmaint.AgeReplacement(optmaint.Weibull(4, 300), 500, 30)
    study = {"model": {"kind": "age", "lifetime": WEIBULL, "cost_failure": 500, "cost_preventive": 30}}
    found = [
        optmaint.Problem(pump),
        optmaint.InputError("cause"),
        optmaint.FunctionModel(lambda x: x, {"x": [1, 2]}),
        optmaint.fit({"hours": [410, 650, 720, 900], "status": ["F", "F", "S", "F"]}, "weibull"),
        optmaint.run_study(study),
    ]
    if hasattr(optmaint, "System"):
        found += [optmaint.System({"pump": optmaint.Block(pump.lifetime)}), optmaint.CommandModel(["a"], {"x": [1]})]
    return {type(each): each for each in found}


def parameters(function):
    """Each as "name", "name=default", "*name" or "**name". A lone "*" goes before those that need their keyword."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    described = []
    for each in listed:
        if each.kind == each.KEYWORD_ONLY and not any(name.startswith("*") for name in described):
            described.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        default = "<function>" if inspect.isfunction(each.default) else repr(each.default)
        described.append(stars + each.name + ("" if each.default is each.empty else f"={default}"))
    return described


def members(cls, instance):
    """The parameters of each method, and None for each attribute."""
    fields = [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    names = {*dir(cls), *fields, *(vars(instance) if instance is not None else ())}
    found = {"()": parameters(cls.__init__)}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        found[name] = parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    return found


def public_api():
    """A flat table, with keys such as "solve", "Result.write" and "optmaint run"."""
    exported = {name: getattr(optmaint, name) for name in optmaint.__all__}
    exported |= {
        f"problem.{name}": getattr(optmaint.problem, name) for name in ("Model", "Decision", "Estimate", "Run")
    }
    objects, found = instances(), {}
    for name, each in exported.items():
        if inspect.isclass(each):
            found |= {f"{name}.{member}": its for member, its in members(each, objects.get(each)).items()}
        else:
            found[name] = parameters(each)
    for name, command in typer.main.get_command(optmaint.cli.app).commands.items():
        found |= {f"optmaint {name} {flag}": None for each in command.params for flag in each.opts}
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in public_api().items())
    print("{\n" + ",\n".join(lines) + "\n}")
