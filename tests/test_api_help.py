"""The public API explains itself: to a type checker by its types, and to a reader by its docstrings."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import optmaint as om
from optmaint.problem import Model
from optmaint.records.options import OPTIONS, FitKeywords
from tests.known import ROOT

EXPORTED = {name: getattr(om, name) for name in om.__all__}
METHODS = {
    om.Lifetime: "cdf sf pdf quantile hazard cumulative_hazard age_at restricted_mean",
    om.Solution: "to_dict to_frame",
    om.Result: "parts to_frame write",
    om.Fit: "draws plot_data",
    Model: "decision metrics advice",
}
DOCUMENTED = EXPORTED | {"Model": Model}
DOCUMENTED |= {f"{cls.__name__}.{name}": getattr(cls, name) for cls in METHODS for name in METHODS[cls].split()}
each_documented = pytest.mark.parametrize("documented", DOCUMENTED.values(), ids=DOCUMENTED)


def sections(documented):
    """The sections of its own numpydoc docstring, by heading."""
    parts = re.split(r"^(.+)\n-{3,}\n", inspect.cleandoc(documented.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    """The type of each name that has a description below it. An entry may name several, as "low, high : float"."""
    found = re.findall(r"^\**(\w[\w, ]*?)(?: : (.+))?\n {4}\S", section, flags=re.MULTILINE)
    return {name: kind for names, kind in found for name in names.split(", ")}


def parameters(documented):
    function = documented.__init__ if inspect.isclass(documented) else documented
    listed = inspect.signature(function).parameters if inspect.isfunction(function) else {}
    return {name: each for name, each in listed.items() if name != "self" and not name.startswith("_")}


@each_documented
def test_every_parameter_is_described_with_its_default(documented):
    described, actual = entries(sections(documented).get("Parameters", "")), parameters(documented)
    assert list(described) == list(actual)
    for name, parameter in actual.items():
        kind, _, stated = described[name].partition(", default ")
        if stated:
            assert eval(stated, {"inf": float("inf")}) == parameter.default, name
        elif parameter.default is None or repr(parameter.default) == "<factory>":
            assert kind.endswith(", optional"), name
        else:
            assert parameter.default is parameter.empty and not kind.endswith(", optional"), name


@each_documented
def test_there_is_an_example_and_a_function_describes_its_result(documented):
    """The examples run as doctests."""
    found = sections(documented)
    assert ">>> import optmaint as om" in found["Examples"]
    assert inspect.isclass(documented) or "Returns" in found or "Yields" in found


def test_fit_types_and_describes_each_option():
    options = set(OPTIONS) - {"distribution"}
    assert set(FitKeywords.__annotations__) == options
    assert set(entries(sections(om.fit)["Other Parameters"])) == options


def test_the_stub_exports_the_names_that_the_package_does():
    stub = ast.parse(Path(om.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = ast.Module([line for line in stub.body if isinstance(line, ast.ImportFrom)], [])
    imported = {}
    exec(ast.unparse(imports), {}, imported)
    assert imported == EXPORTED


def test_importing_the_package_loads_nothing_else():
    code = "import sys, optmaint; print([name for name in sys.modules if name.startswith(('optmaint.', 'numpy'))])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"


SOUND = [
    "import optmaint as om",
    "from optmaint.problem import Decision, Model",
    "pump = om.AgeReplacement(om.Weibull(4, 300), cost_failure=500, cost_preventive=30)",
    "om.solve(pump, {'age': [60, 90]}, budget=10).advice.upper() + om.__version__",
    "om.fit('pumps.csv', end='2024-12-31', where={'Site': 'North'}).lifetime.mean_life + 1",
]
MISTAKES = [
    "om.Weibul",
    "from optmaint import slove",
    "om.Weibull(shape='4', scale=300)",
    "om.solve(pump, budgit=10)",
    "om.solve(pump).decision",
    "om.fit('pumps.csv', time_units='years')",
]
# As strict as a user can be. Other libraries and our function bodies are skipped, which saves most of the time.
MYPY_SETTINGS = """
[mypy]
strict = True
no_site_packages = True
ignore_missing_imports = True
[mypy-optmaint.*]
ignore_errors = True
"""


def test_mypy_knows_every_name_and_finds_mistakes(tmp_path):
    pytest.importorskip("mypy")
    lines = [*SOUND, *MISTAKES, *(f"reveal_type(om.{name})" for name in EXPORTED)]
    (program := tmp_path / "program.py").write_text("\n".join(lines))
    (settings := tmp_path / "mypy.ini").write_text(MYPY_SETTINGS)
    command = [sys.executable, "-m", "mypy", "--config-file", settings, "--cache-dir", tmp_path / "cache", program]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert [lines[int(line) - 1] for line in re.findall(r"program.py:(\d+): error", output)] == MISTAKES, output
    types = dict(zip(EXPORTED, re.findall('Revealed type is "(.*)"', output), strict=True))
    assert [name for name, kind in types.items() if not kind.startswith("def (")] == []
    # The first gives a number or an array. The others give objects of the libraries that were skipped.
    untyped_results = [name for name, kind in types.items() if kind.endswith("-> Any")]
    assert untyped_results == ["renewal_function", "solve_register", "to_pyomo"]
