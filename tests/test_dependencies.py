"""What can be known offline of the lower bounds. Only installing them shows that they pass the tests."""

import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
LOWEST = {
    canonicalize_name(each.name): next((Version(end.version) for end in each.specifier if end.operator == ">="), None)
    for each in map(Requirement, [*PROJECT["dependencies"], *EXTRAS["cluster"], *EXTRAS["test"]])
    if each.name != "optmaint"
}


def test_every_dependency_has_a_lower_bound():
    assert [name for name, version in LOWEST.items() if version is None] == []


def is_at_its_bound(name):
    """Of any other, the installed release may ask for more than the lowest does."""
    return LOWEST[name] and Version(metadata.version(name)).release[:2] == (*LOWEST[name].release, 0)[:2]


@pytest.mark.parametrize("name", list(filter(is_at_its_bound, LOWEST)))
def test_a_dependency_at_its_lower_bound_allows_the_others_at_theirs(name):
    for needed in map(Requirement, metadata.requires(name) or []):
        if (lowest := LOWEST.get(canonicalize_name(needed.name))) and (not needed.marker or needed.marker.evaluate()):
            assert lowest in needed.specifier, f"{name} needs {needed}"
