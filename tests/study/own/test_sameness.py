"""Stored work is reused for the same code and values, and for no others."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import optmaint as om
from tests.own import command
from tests.processes import started

PREAMBLE = """
import collections, dataclasses, datetime, enum, functools, io, itertools, logging, threading, types
import numpy as np, pandas as pd, scipy.interpolate, scipy.stats
import optmaint as om
"""
# Each defines `best()`, which gives 3, and then makes it give 5.
CHANGES = {
    "setdefault": ("d = {'a': 3}\nbest = lambda: d.setdefault('a', 0)", "d['a'] = 5"),
    "series": ("s = pd.Series([2])\nbest = lambda: s.add(1)[0]", "s[0] = 4"),
    "frame": ("t = pd.DataFrame({'a': [3], 'b': ['x']})\nbest = lambda: t.a[0]", "t.loc[0, 'a'] = 5"),
    "query": ("t = pd.DataFrame({'a': range(9)}); k = 3\nbest = lambda: t.query('a == @k').a.sum()", "k = 5"),
    "long array": ("a = np.zeros(9999); a[5000] = 3\nbest = lambda: a.sum()", "a[5000] = 5"),
    "records": ("r = [{'a': [n]} for n in range(999)]\nbest = lambda: r[3]['a'][0]", "r[3]['a'][0] = 5"),
    "numpy numbers": ("a = list(np.arange(999.0))\nbest = lambda: a[3]", "a[3] += 2"),
    "long cycle": ("a = [3] * 999; a.append(a)\nbest = lambda: a[0]", "a[0] = 5"),
    "zone": (
        "s = pd.Series(pd.to_datetime(['2020-01-01 03:00Z']))\nbest = lambda: s[0].hour",
        "s = s.dt.tz_convert('Etc/GMT-2')",
    ),
    "periods": ("s = pd.period_range('2020-03', periods=2, freq='M')\nbest = lambda: s[0].month", "s = s + 2"),
    "categories": ("s = pd.Series([3], dtype='category')\nbest = lambda: s[0]", "s = s.cat.rename_categories([5])"),
    "gaps": ("s = pd.Series([2, None], dtype='Int64')\nbest = lambda: s.idxmax() * 2 + 3", "s[:] = [None, 2]"),
    "levels": ("i = pd.MultiIndex.from_tuples([(1, 3)])\nbest = lambda: i[0][1]", "i = i.set_levels([5], level=1)"),
    "mask": ("a = np.ma.array([3, 2], mask=[0, 1])\nbest = lambda: a.sum()", "a.mask[1] = False"),
    "digits": ("a = [3, 55]\nbest = lambda: a[0] % 10", "a[:] = [35, 5]"),
    "rewritten": ("k = 3\ndef best():\n    global k\n    k = int(k)\n    return k", "k = 5"),
    "closure": ("def make(k): return lambda: k\nbest = make(3)", "best = make(5)"),
    "default": ("def best(k=3): return k", "best.__defaults__ = (5,)"),
    "attribute of a function": ("def best(): return best.k\nbest.k = 3", "best.k = 5"),
    "partial": ("best = functools.partial(max, 1, 3)", "best = functools.partial(max, 1, 5)"),
    "class": ("class C:\n    k = 3\nbest = lambda: C.k", "C.k = 5"),
    "special method": ("class C:\n    def __len__(_): return 3\nbest = lambda: len(C())", "C.__len__ = lambda _: 5"),
    "slots": ("class C:\n    __slots__ = ('k',)\nc = C(); c.k = 3\nbest = lambda: c.k", "c.k = 5"),
    "getstate": ("class C:\n    def __getstate__(_): return {}\nc = C(); c.k = 3\nbest = lambda: c.k", "c.k = 5"),
    "dataclass": ("@dataclasses.dataclass\nclass C:\n    j: int\nc = C(1); c.k = 3\nbest = lambda: c.k", "c.k = 5"),
    "enum": ("E = enum.Enum('E', {'A': 3, 'B': 5}); e = E.A\nbest = lambda: e.value", "e = E.B"),
    "module": ("m = types.ModuleType('m'); m.k = 3\nbest = lambda: getattr(m, 'k')", "m.k = 5"),
    "globals": ("k = 3\nbest = lambda: globals()['k']", "k = 5"),
    "date": ("d = datetime.date(2020, 1, 3)\nbest = lambda: d.day", "d = d.replace(day=5)"),
    "deque": ("d = collections.deque([3])\nbest = lambda: d[0]", "d[0] = 5"),
    "factory": (
        "d = collections.defaultdict(lambda: 3)\nbest = lambda: d.default_factory()",
        "d.default_factory = lambda: 5",
    ),
    "bound method": ("d = {0: 3}; get = d.get\nbest = lambda: get(0)", "d[0] = 5"),
    "set": ("s = {'a', 'b', 'c'}\nbest = lambda: len(s)", "s |= {'d', 'e'}"),
    "distribution": ("d = scipy.stats.norm(3)\nbest = lambda: d.mean()", "d = scipy.stats.norm(5)"),
    "spline": ("s = scipy.interpolate.CubicSpline([0, 1], [3, 3])\nbest = lambda: float(s(0))", "s.c[-1] = 5"),
    "lifetime": ("e = om.Exponential(3)\nbest = lambda: e.mean", "e = om.Exponential(5)"),
    "vectorized": ("k = 3; v = np.vectorize(lambda x: k, otypes=[int])\nbest = lambda: int(v(0))", "k = 5"),
    "cached": ("k = 3\n@functools.cache\ndef best(): return k", "k = 5; best.cache_clear()"),
    "memo": ("k = 3; memo = {}\nbest = lambda: memo.setdefault(0, k)", "k = 5; memo.clear()"),
    "lock and log": ("l = threading.Lock(); g = logging.getLogger(); k = 3\nbest = lambda: l and g and k", "k = 5"),
    "deep": (
        "e = d = [3]\nfor _ in range(3000): d = [d]\n"
        "def best(x=d):\n    while x != 3 and x != 5: x = x[0]\n    return x",
        "e[0] = 5",
    ),
    "pyomo": (
        "import pyomo.environ as p\nm = p.ConcreteModel(); m.k = p.Param(initialize=3, mutable=True)\n"
        "best = lambda: m.k.value",
        "m.k = 5",
    ),
}
MODEL = "\nmodel = om.FunctionModel(lambda n: abs(n - best()), {'n': range(9)})\n"


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    """Drawing takes most of a small study's time."""
    monkeypatch.setattr("optmaint.running.write_page", lambda result: None)


@pytest.fixture(autouse=True)
def own_imports(monkeypatch, tmp_path):
    monkeypatch.setattr("sys.path", list(sys.path))
    yield
    for name in [name for name in sys.modules if name.startswith("site_")]:
        del sys.modules[name]


def best(study, out, **options):
    return om.run_study(study, out, **options).solutions[0].decisions["n"]


@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_value_is_seen_and_an_unchanged_one_resumes(name, tmp_path):
    exec(PREAMBLE + CHANGES[name][0] + MODEL, names := {})
    assert best(names["model"], tmp_path) == best(names["model"], tmp_path) == 3
    assert len((tmp_path / "tasks.jsonl").read_text().splitlines()) == 1
    exec(CHANGES[name][1], names)
    with pytest.raises(om.InputError, match="before a change to"):
        best(names["model"], tmp_path)
    assert best(names["model"], tmp_path, overwrite=True) == 5


def test_they_all_resume_in_a_process_with_another_hash_seed(write, tmp_path):
    program = """
import sys, optmaint.running
from tests.study.own.test_sameness import CHANGES, MODEL, PREAMBLE, best
optmaint.running.write_page = lambda result: None
for name, (start, _) in CHANGES.items():
    exec(PREAMBLE + start + MODEL, names := {})
    assert best(names["model"], f"{sys.argv[1]}/{name}") == 3
"""
    for seed in ("1", "2"):
        options = {"env": os.environ | {"PYTHONHASHSEED": seed}, "cwd": Path(om.__file__).parents[1]}
        subprocess.run([sys.executable, "-c", program, tmp_path], check=True, **options)
    assert [len(each.read_text().splitlines()) for each in tmp_path.glob("*/tasks.jsonl")] == [1] * len(CHANGES)


COUNTING = """
import time
calls, memo, target = 0, {}, 3
def cost(n):
    global calls
    calls += 1
    time.sleep(0.003)  # long enough to be stored
    if calls == 4:
        raise KeyboardInterrupt
    return memo.setdefault(n, abs(n - target))
model = om.FunctionModel(cost, {'n': range(9)})
"""


def test_a_function_that_counts_its_calls_resumes_and_a_refusal_names_the_change(tmp_path):
    exec(PREAMBLE + COUNTING, names := {})
    with pytest.raises(KeyboardInterrupt):
        best(names["model"], tmp_path / "first")
    assert best(names["model"], tmp_path / "second") == best(names["model"], tmp_path / "first") == 3
    names["calls"] = 0
    assert (best(names["model"], tmp_path / "first"), names["calls"]) == (3, 0)
    exec(PREAMBLE + COUNTING, anew := {})
    assert (best(anew["model"], tmp_path / "second"), anew["calls"]) == (3, 0)
    anew["memo"][7] = -1
    with pytest.raises(om.InputError, match="before a change to memo;"):
        best(anew["model"], tmp_path / "second")


def test_a_value_that_cannot_be_read_is_never_taken_for_the_same(tmp_path):
    prices = (3 for _ in range(99))
    model = om.FunctionModel(lambda n: abs(n - next(prices)), {"n": range(9)})
    with pytest.warns(om.InputWarning, match="cannot be resumed"):
        best(model, tmp_path)
    with pytest.raises(om.InputError, match="prices holds a generator"):
        best(model, tmp_path)


def test_a_solvers_values_count_too(tmp_path):
    picks = {"n": 3}
    study = {"model": om.FunctionModel(lambda n: n, {"n": range(9)}), "solver": {"name": lambda search: picks}}
    assert best(study, tmp_path) == best(study, tmp_path) == 3
    picks["n"] = 5
    with pytest.raises(om.InputError, match="change to picks"):
        best(study, tmp_path)


IMPORTS = {
    "at the top": "import site_prices\nbest = lambda: site_prices.BEST",
    "lazily": "def best():\n    from site_prices import BEST\n    return BEST",
    "through another": "from site_package.middle import BEST\nbest = lambda: BEST",
    "by a string": "import importlib\nbest = lambda: importlib.import_module('site_prices').BEST",
    "by a computed name": "import importlib\nbest = lambda: importlib.import_module('_'.join(['site', 'prices'])).BEST",
}


@pytest.fixture
def library(tmp_path, write, monkeypatch):
    """A folder beside the study's. Gives the means to change it."""
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    (tmp_path / "site").mkdir()
    (tmp_path / "lib/site_package").mkdir(parents=True)
    write("from site_prices import BEST", "lib/site_package/middle.py")
    write("BEST = 3", "lib/site_prices.py")
    return lambda: write("BEST = 5", "lib/site_prices.py")


def restart():
    for name in [name for name in sys.modules if name.startswith("site_")]:
        del sys.modules[name]


@pytest.mark.parametrize("in_a_file", [True, False])
@pytest.mark.parametrize("way", IMPORTS)
def test_a_module_from_another_folder(way, in_a_file, library, write, tmp_path):
    def study():
        if in_a_file:
            return write('[model]\nkind = "python"\nsource = "plant.py:model"', "site/study.toml")
        exec(code, names := {})
        return names["model"]

    sys.path.append(str(tmp_path / "lib"))
    write(code := "import optmaint as om\n" + IMPORTS[way] + MODEL, "site/plant.py")
    assert best(study(), tmp_path / "out") == best(study(), tmp_path / "out") == 3
    restart()
    assert best(study(), tmp_path / "out") == 3
    restart(), library()
    with pytest.raises(om.InputError, match=r"site_prices|BEST"):
        best(study(), tmp_path / "out")


def test_a_module_that_is_older_in_memory_than_on_disk(library, write, tmp_path):
    write("import sys, optmaint as om\nsys.path.append('../lib')\n" + IMPORTS["at the top"] + MODEL, "site/plant.py")
    study = write('[model]\nkind = "python"\nsource = "plant.py:model"', "site/study.toml")
    assert best(study, tmp_path / "first") == 3
    sys.modules["site_prices"].BEST = 4
    with pytest.raises(om.InputError, match="the module site_prices"):
        best(study, tmp_path / "first")
    library()
    with pytest.warns(om.InputWarning, match="site_prices has changed since"):
        assert best(study, tmp_path / "second") == 4
    restart()
    with pytest.raises(om.InputError, match="the module site_prices"):
        best(study, tmp_path / "second")


def test_a_new_release_of_an_installed_simulator(write, tmp_path):
    (tmp_path / "site-packages/site_prices-1.dist-info").mkdir(parents=True)
    write("BEST = 3", "site-packages/site_prices.py")
    metadata = write("Name: site_prices\nVersion: 1", "site-packages/site_prices-1.dist-info/METADATA")
    sys.path.append(str(tmp_path / "site-packages"))
    exec("import optmaint as om\n" + IMPORTS["at the top"] + MODEL, names := {})
    assert best(names["model"], tmp_path / "out") == 3
    metadata.write_text("Name: site_prices\nVersion: 2")
    with pytest.raises(om.InputError, match="the release of site_prices"):
        best(names["model"], tmp_path / "out")


PYTHON = [sys.executable, "-S"]
PLANT = "import json, sys\n{}\nprint(abs(json.load(sys.stdin)['decisions']['n'] - BEST))\n"
RUNS_IT = f"{sys.executable} -S ../lib/plant.py"
# Each has its command, its files, and the file in which BEST = 3 becomes BEST = 5.
COMMANDS = {
    "no #!": ([*PYTHON, "{top}/lib/plant.py"], {"lib/plant.py": PLANT.format("BEST = 3")}, "lib/plant.py"),
    "no suffix": ([*PYTHON, "plant"], {"site/plant": PLANT.format("BEST = 3")}, "site/plant"),
    "on the path": (["plant"], {"lib/plant": f"#!{sys.executable} -S\n" + PLANT.format("BEST = 3")}, "lib/plant"),
    "in a wrapper": (
        ["sh", "run.sh"],
        {"site/run.sh": RUNS_IT, "lib/plant.py": PLANT.format("BEST = 3")},
        "lib/plant.py",
    ),
    "in a shell's line": (["sh", "-c", RUNS_IT], {"lib/plant.py": PLANT.format("BEST = 3")}, "lib/plant.py"),
    "by sys.path": (
        [*PYTHON, "plant.py"],
        {"site/plant.py": PLANT.format("sys.path.append('../lib')\nfrom site_package.middle import BEST")},
        "lib/site_prices.py",
    ),
    "by PYTHONPATH": ([*PYTHON, "-m", "plant"], {"path/plant.py": PLANT.format("BEST = 3")}, "path/plant.py"),
    "data": (
        [*PYTHON, "plant.py", "prices=deck.txt"],
        {"site/plant.py": PLANT.format("exec(open(sys.argv[1][7:]).read())"), "site/deck.txt": "BEST = 3"},
        "site/deck.txt",
    ),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_what_a_command_runs(name, library, write, tmp_path, monkeypatch):
    words, files, changed = COMMANDS[name]
    (tmp_path / "path").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "path"))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setenv("PATH", str(tmp_path / "lib"), prepend=os.pathsep)
    for file, text in files.items():
        write(text, file).chmod(0o755)
    words = [each.format(top=tmp_path) for each in words]
    studies = {
        "file": write(f'[model]\nkind = "command"\ncommand = {words}\nvariables.n = [3, 5]', "site/study.toml"),
        "object": om.CommandModel(words, {"n": [3, 5]}, folder=tmp_path / "site"),
    }
    for out, study in studies.items():
        assert best(study, tmp_path / out) == best(study, tmp_path / out) == 3
    write((tmp_path / changed).read_text().replace("BEST = 3", "BEST = 5"), changed)
    for out, study in studies.items():
        with pytest.raises(om.InputError, match=f"change to .*{Path(changed).stem}"):
            best(study, tmp_path / out)


def test_a_file_that_a_command_writes_is_no_input_even_after_a_kill(write, tmp_path):
    write(PLANT.format("import time\nprint(file=open(sys.argv[1], 'a'))\ntime.sleep(0.05)\nBEST = 3"), "plant.py")
    log = write("\n", "calls.txt")
    study = write('[model]\nkind = "command"\nvariables.n = [1, 2, 3, 4, 5, 6, 7]\n' + command("plant.py", "calls.txt"))
    with started("optmaint", "run", study, "--out", tmp_path / "out") as process:
        while len(log.read_text()) < 5:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    with pytest.warns(om.InputWarning, match="calls.txt changed during a run"):
        assert best(study, tmp_path / "out") == 3
    assert len(log.read_text()) <= 1 + 7 + 2  # the answer is evaluated once more, and so is the call under way


def test_a_refusal_names_the_key(tmp_path):
    model = om.FunctionModel(lambda n: n, {"n": range(9)})
    best(model, tmp_path)
    with pytest.raises(om.InputError, match="before a change to seed;"):
        best(model, tmp_path, values={"seed": 1})


READING = {
    "a constant": "best = lambda: int(np.loadtxt('data/best.txt'))",
    "a folder and a name": "import pathlib; d = pathlib.Path('data')\nbest = lambda: int((d / 'best.txt').read_text())",
    "a setting": "settings = {'file': 'data/best.txt'}\nbest = lambda: int(np.loadtxt(settings['file']))",
}


@pytest.mark.parametrize("in_a_file", [False, True])
@pytest.mark.parametrize("name", READING)
def test_a_data_file_that_only_the_code_names(name, in_a_file, tmp_path, write, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    write("3", "data/best.txt")
    exec(code := PREAMBLE + READING[name] + MODEL, names := {})
    write(code, "plant.py")
    study = write('[model]\nkind = "python"\nsource = "plant.py:model"') if in_a_file else names["model"]
    assert best(study, "out") == best(study, "out") == 3
    write("5", "data/best.txt")
    with pytest.raises(om.InputError, match=r"change to the file .*best\.txt"):
        best(study, "out")


WRITING = """
def note(name):
    with open(name, 'a') as file:
        file.write('more')
def best():
    note('calls.txt')
    return 3
if __name__ == '__main__':
    note('summary.csv')
"""


def test_the_files_that_code_writes_are_no_data(tmp_path, write, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(PREAMBLE + WRITING + MODEL, "plant.py")
    study = write('[model]\nkind = "python"\nsource = "plant.py:model"')
    for text in ("first", "second"):
        write(text, "calls.txt"), write(text, "summary.csv")
        assert best(study, "out") == 3
    assert (tmp_path / "calls.txt").read_text() == "second"


def test_a_changed_environment_variable_is_named(tmp_path, monkeypatch):
    exec(PREAMBLE + "import os\nbest = lambda: int(os.environ['PLANT_BEST'])" + MODEL, names := {})
    monkeypatch.setenv("PLANT_BEST", "3")
    assert best(names["model"], tmp_path) == best(names["model"], tmp_path) == 3
    monkeypatch.setenv("PLANT_BEST", "5")
    with pytest.warns(om.InputWarning, match="PLANT_BEST changed"):
        best(names["model"], tmp_path)
