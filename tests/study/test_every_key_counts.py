"""Every input has an effect, or the user is told: changing a key that was given changes the result or gives a warning.

The studies between them give every key of every model and section, where it counts and where it cannot.
"""

import copy
import math
import tomllib
import warnings

import pytest

import optmaint as om
from optmaint import checks
from optmaint.models import MODELS
from optmaint.records.options import OPTIONS
from optmaint.study.file import spec
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.catalogue import job_for
from tests.known import ROOT

STUDIES = tomllib.loads((ROOT / "tests/study/every_key.toml").read_text(encoding="utf-8"))
FILES, OTHER_WORDS = STUDIES.pop("files"), STUDIES.pop("other_words")
# These name a thing, choose a file or are the question itself, so they have no neighbouring value to try.
NOT_VARIED = ("kind", "distribution", "name", "data", "table", "source", "subsystem", "choice", "problems", "solvers")
# Limits on the work act only when they are reached, and the seed only where something is drawn.
ONLY_IF_NEEDED = ("time_limit", "gap", "seed")


def leaves(value, path=()):
    """The path to each key's value. A list of tables is entered, and any other list is one value."""
    if isinstance(value, dict) and value:
        return [leaf for key, each in value.items() for leaf in leaves(each, (*path, key))]
    if isinstance(value, list) and isinstance(value[0], dict):
        return leaves(value[0], (*path, 0))
    return [(path, value)]


def another(key, value):
    if key in OTHER_WORDS:
        return next(each for each in OTHER_WORDS[key] if each != value)
    if isinstance(value, bool):
        return not value
    if isinstance(value, list):
        return [another(key, each) for each in value]
    return value + 1 if isinstance(value, int) else value * 0.7


def changed(study, path, value):
    table = study = copy.deepcopy(study)
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = another(str(path[-1]).rpartition(".")[2], value)
    return study


def without_seconds(value):
    if isinstance(value, dict):
        return {key: without_seconds(each) for key, each in value.items() if key != "seconds"}
    return list(map(without_seconds, value)) if isinstance(value, list) else value


def run(study):
    """The result, and all that the user is warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", om.InputWarning)
        result = om.run_study(study)
    told = [str(each.message) for each in caught] + [each["findings"].get("warning", "") for each in result.entries]
    return without_seconds([result.fields, list(result.entries)]), "\n".join(told)


@pytest.fixture
def with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.usefixtures("with_files")
def test_a_changed_key_changes_the_result_or_is_warned_of(name):
    """A study's `idle` lists the words that its warnings must have. Every other key must change the result."""
    study = dict(STUDIES[name])
    idle, only = study.pop("idle", []), study.pop("vary", None)
    result, told = run(study)
    assert [key for key in idle if key not in told] == []
    assert told.strip() == "" or idle
    silent = []
    for path, value in leaves(study):
        dotted = ".".join(map(str, path))
        is_chosen = only is None or dotted.startswith(tuple(only))
        if is_chosen and path[-1] not in (*NOT_VARIED, *ONLY_IF_NEEDED) and not any(key in dotted for key in idle):
            try:
                silent += [dotted] * (run(changed(study, path, value))[0] == result)
            except om.InputError:  # a refusal is an effect too
                continue
    assert silent == []


def test_the_studies_give_every_key():
    paths = [[str(each) for each in path] for study in STUDIES.values() for path, _ in leaves(study)]
    for kind, maker in MODELS.items():
        given = {
            key for study in STUDIES.values() if study.get("model", {}).get("kind") == kind for key in study["model"]
        }
        assert set(checks.keys_of(maker)) <= given, kind
    assert set(checks.keys_of(om.Block)) <= {key for path in paths if path[:2] == ["model", "blocks"] for key in path}
    sections = {"solver": spec.SolverSection, "simulation": spec.SimulationSection, "compare": spec.CompareSection}
    sections |= {"forecast": spec.ForecastSection, "uncertainty": spec.UncertaintySection}
    for name, section in sections.items():
        assert set(section.model_fields) <= {path[1] for path in paths if path[0] == name}, name


@pytest.mark.parametrize("path", sorted((ROOT / "studies").rglob("*.toml")), ids=lambda path: path.stem)
def test_no_shipped_study_has_an_unused_key(path):
    plan = Plan.load(path)
    assert job_for(plan).unused_inputs(plan) == {}


@pytest.mark.usefixtures("with_files")
def test_a_key_that_is_set_and_swept_or_misspelt_is_named():
    study = {"model": {"kind": "python", "source": "own.py:priced", "prices": {"steel": 2}}}
    with pytest.warns(om.InputWarning, match="model.prices.steal: is no key .* did you mean 'steel'"):
        om.run_study(study, values={"model.prices.steal": 3})
    with pytest.warns(om.InputWarning, match="the sweep sets it too"):
        om.run_study(study | {"sweep": {"model.prices.steel": [1, 2]}}, values={"model.prices.steel": 3})


def test_solving_from_python_warns_too():
    pump = om.AgeReplacement(om.Weibull(4, 300), 500, 30)
    with pytest.warns(om.InputWarning, match="precision: has no effect"):
        om.solve(pump, precision=0.01)
    diesel = om.System({"diesel": om.Block(om.Exponential(1000), 24, start_failure=0.5, resources={"price": 1})})
    with pytest.warns(om.InputWarning, match="diesel.start_failure"):
        om.pareto_front(diesel, {"diesel.units": [1, 2]}, minimize=["price", "unavailability"])
    with pytest.warns(om.InputWarning, match="diesel.start_failure"):
        om.compare(om.Problem(diesel, {"diesel.units": [1, 2]}), ["auto"], repeats=1)


@pytest.mark.parametrize("seconds", [0, 0.003], ids=["cheap", "stored"])
@pytest.mark.parametrize("kind", ["single", "front", "race"])
def test_a_random_function_that_is_not_declared_noisy(kind, seconds, cli, write):
    write(FILES["own.py"], "own.py")
    extra = {"single": "", "front": 'minimize = ["a", "b"]', "race": 'compare = { solvers = ["auto"], repeats = 1 }'}
    study = write(f'{extra[kind]}\n[model]\nkind = "python"\nsource = "own.py:secretly_random"\nseconds = {seconds}')
    ran = cli("run", study, "--json")
    assert "declare it noisy" in ran.err
    assert {each["status"] for each in ran.json["solutions"]} == {"feasible"}


def test_a_function_with_a_generator_that_is_not_declared_noisy():
    with pytest.warns(om.InputWarning, match="noisy=True"):
        om.FunctionModel(lambda x, rng=None: x, {"x": [1, math.pi]})


@pytest.mark.parametrize("header", ["failure rate", "Failure rate (1/h)", "lambda", "FIT", "failures per year"])
def test_a_failure_rate_in_a_sheet_is_no_resource(header, cli, write):
    write(f"block,{header},mttr\nbreaker,2e-05,12\ncable,7e-05,30\n", "blocks.csv")
    ran = cli("run", write('[model]\nkind = "system"\nblocks = "blocks.csv"'))
    assert (ran.status, "in a column mttf" in ran.err) == (2, True)


def test_a_decision_that_is_given_both_flat_and_nested():
    plant = om.System({"pumps": om.Block(availability=0.9)})
    with pytest.warns(om.InputWarning, match=r"pumps\.units: is given twice"):
        result = om.run_study({"model": plant, "decisions": {"pumps.units": 2, "pumps": {"units": 3}}})
    assert result.solutions[0].decisions["pumps.units"] == 3


AGES = {"age": [3, 5, 8, 13]}
DATES = {"installed": ["2020-01-01"] * 3, "removed": ["2020-03-01", "2020-05-01", "2021-01-01"]}
LOG = {"pump": list("AAABBB"), "day": [f"2020-{day}" for day in ("01-01", "03-05", "04-01", "01-09", "02-03", "05-07")]}
RECORDS = {
    "ages": (AGES, {}),
    "hours": ({"hours": ["3.5", "5+", "8", "13"]}, {}),
    "intervals": ({"lower": [1, 3, 5, 2], "upper": [2, 6, 9, 4]}, {}),
    "survey": ({"age": [5, 10, 15], "inspected": [50, 70, 40], "failed": [2, 9, 14]}, {}),
    "curve": ({"age": [1, 2, 3], "cdf": [0.1, 0.4, 1]}, {"distribution": "best"}),
    "removed": (DATES, {}),
    "in service": (
        DATES | {"removed": ["03/04/2020", "05/06/2020", ""]},
        {"dates": "month-first", "end": "2022-01-01"},
    ),
    "log": (LOG, {"asset": "pump", "date": "day"}),
    "ended log": (LOG | {"event": ["failed", "failed", "sold"] * 2}, {"asset": "pump", "date": "day", "shape": 3}),
    "meter": ({"pump": list("ABAB"), "hours": [3, 4, 8, 13]}, {"asset": "pump", "time": "hours"}),
}
FIT_OPTIONS = {"distribution": "lognormal", "shape": 2, "sigma": 0.5, "failed": "F", "survived": "S", "by": "other"}
FIT_OPTIONS |= {"start": "2020-02-01", "end": "2024-12-31", "time_unit": "years", "repair": "minimal"}
FIT_OPTIONS |= {"decimal": ",", "dates": "day-first", "sheet": "Pumps", "encoding": "cp1250", "covariates": "other"}
FIT_OPTIONS |= {"where": {"other": 1}, "assets": {"pump": list("ABC"), "installed": ["2019-01-01"] * 3}}


@pytest.mark.parametrize("name", RECORDS)
def test_an_option_of_a_fit_changes_it_or_is_warned_of(name):
    """The roles are each given a column that the fit has no other use for."""
    columns, given = RECORDS[name]
    given, size = {"distribution": "weibull", **given}, len(next(iter(columns.values())))
    plain = om.fit(columns, **given)
    assert "no effect" not in str(plain.summary["warnings"])
    silent = []
    for key in set(OPTIONS) - {"skip_bad_rows"}:  # which acts only if a row is bad
        value = FIT_OPTIONS.get(key, "other")
        cells = ["2020-07-01", "2020-09-01", ""] if key == "removed" else [1, 1, 2, 2]
        other = {"other": (cells * size)[:size]} if "other" in str(value) else {}
        try:
            fit = om.fit(columns | other, **given | {key: value})
        except om.InputError:  # a refusal is an effect too
            continue
        is_changed = fit.lifetime != plain.lifetime or any(each in fit.summary for each in ("groups", "modes"))
        is_told = any(each.startswith(f"{key}: has no effect") for each in fit.summary["warnings"])
        silent += [key] * (is_changed == is_told)
    assert silent == []


def test_an_option_of_a_fit_may_count_for_its_assets_alone(write):
    assets = write("pump;installed\nA;03/04/2019\nB;05/06/2019\n", "assets.csv")
    options = {"asset": "pump", "date": "day", "end": "2020-06-01", "dates": "day-first", "encoding": "cp1250"}
    fit = om.fit(LOG, "weibull", assets={"table": assets, "sheet": "Pumps"}, **options)
    assert [each.partition(":")[0] for each in fit.summary["warnings"] if "no effect" in each] == ["assets.sheet"]


@pytest.mark.parametrize("option", [{"sheet": "Sites"}, {"decimal": ","}])
def test_an_option_that_cannot_apply_to_a_fleets_table(option, write):
    table = write("name,cost_failure\na,400\nb,600\n", "sites.csv")
    model = {"kind": "age", "lifetime": om.Weibull(4, 300), "cost_preventive": 30}
    with pytest.warns(om.InputWarning, match=f"sites.csv: {min(option)}: has no effect"):
        om.run_study({"model": model, "fleet": {"table": str(table), **option}})
