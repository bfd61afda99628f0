"""The examples in the README and the manual run, and their links lead somewhere."""

import doctest
import re
import shlex
import tomllib

import pytest

import optmaint as om
from tests.known import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("pycon")
def test_python_examples(page):
    assert (
        doctest.testfile(str(page), module_relative=False, encoding="utf-8", optionflags=doctest.ELLIPSIS).failed == 0
    )


@pages_with("toml")
def test_study_examples(cli, page):
    cli("init", ".")
    whole = {}
    for keys in map(tomllib.loads, blocks(page, "toml")):
        whole = keys if "model" in keys else whole
        assert om.run_study(whole | keys).is_feasible


COMMANDS = {
    page.name: lines
    for page in PAGES
    # The cluster's example is run against a real one in test_runner.py.
    if (
        lines := [
            line
            for block in blocks(page, "sh")
            for line in block.splitlines()
            if re.match("optmaint (?!.*--scheduler)", line)
        ]
    )
}


@pytest.mark.parametrize("page", COMMANDS)
def test_command_examples(cli, page):
    cli("init", ".")
    for line in COMMANDS[page]:
        ran = cli(*shlex.split(line)[1:])
        assert ran.status == 0, ran.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        headings = re.findall("^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
        assert not anchor or anchor in [each.lower().replace(" ", "-") for each in headings]


def test_the_manual_names_the_whole_public_api():
    table = (ROOT / "docs/python.md").read_text(encoding="utf-8").split("## Solving")[0]
    assert {name for name in om.__all__ if getattr(om, name) and f"`{name}`" not in table} == set()
