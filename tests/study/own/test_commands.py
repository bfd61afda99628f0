import json
import signal
import sys
import time

import psutil
import pytest

import optmaint as om
from tests.own import command
from tests.processes import started

READ = "import json, sys\nrequest = json.load(sys.stdin)\nd = request['decisions']\n"
HEAD = '[model]\nkind = "command"\nmetrics = ["cost"]\n' + command("plant.py")
ONE = HEAD + "variables = { n = { min = 1, max = 4, integer = true } }\n"


def wait_until_gone(pids):
    deadline = time.monotonic() + 20
    while any(each.info["status"] != "zombie" for each in psutil.process_iter(["status"]) if each.pid in pids):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_it_runs_in_the_studys_folder_and_its_last_line_counts(cli, write, tmp_path):
    (tmp_path / "site").mkdir()
    write("3", "site/best.txt")
    write(
        READ + "print('warming up')\nprint(json.dumps({'cost': abs(d['n'] - int(open('best.txt').read()))}))",
        "site/plant.py",
    )
    (solution,) = cli("run", write(ONE, "site/study.toml"), "--out", "out", "--json").json["solutions"]
    assert (solution["decisions"], solution["status"]) == ({"n": 3}, "optimal")
    write(READ, "site/plant.py")
    assert "another study" in cli("run", "site/study.toml", "--out", "out").err


def test_no_shell_sees_a_decision(write, tmp_path):
    write(READ + "print(json.dumps({'cost': -len(d['fuel'] + sys.argv[1])}))", "plant.py")
    fuel = "$(touch pwned); `touch pwned` é"
    study = HEAD.replace("'plant.py'", "'plant.py', '> pwned'") + f'variables = {{ fuel = ["gas", "{fuel}"] }}'
    assert om.run_study(write(study)).solutions[0].decisions == {"fuel": fuel}
    assert not (tmp_path / "pwned").exists()


def test_seeds_are_common_to_policies_and_differ_between_replications(write, tmp_path):
    write(
        READ + "print(json.dumps(request), file=open('log', 'a'))\nprint(d['n'] + request['seed'] % 7 / 100)",
        "plant.py",
    )
    om.run_study(write(HEAD + 'variables = { n = [1, 2] }\nnoisy = true\n[solver]\nname = "exhaustive"\nbudget = 8'))
    requests = list(map(json.loads, (tmp_path / "log").read_text().splitlines()))
    assert requests[0]["seed"] == requests[1]["seed"]
    assert len({each["seed"] for each in requests[2:]}) == len(requests[2:]) == 8
    assert all(0 < each["seed"] < 2**31 for each in requests)


def test_parameters_can_be_set_by_a_fleets_rows(write):
    write(READ + "print(abs(d['n'] - request['parameters']['load']))", "plant.py")
    write("name,load\na,2\nb,\n", "sites.csv")
    result = om.run_study(write(ONE + 'parameters = { load = 4 }\n[fleet]\ntable = "sites.csv"'))
    assert result.to_frame()["n"].tolist() == [2, 4]


def test_a_timeout_ends_it_with_its_children(write, tmp_path):
    hanging = """
import subprocess, time
if d['n'] == 2:
    for alone in (False, True):
        child = subprocess.Popen([sys.executable, '-S', '-c', 'import time; time.sleep(100)'], start_new_session=alone)
        print(child.pid, file=open('children', 'a'))
    time.sleep(100)
print(abs(d['n'] - 2.2))
"""
    write(READ + hanging, "plant.py")
    (solution,) = om.run_study(write(ONE + "timeout = 2")).solutions
    assert (solution.decisions, solution.status) == ({"n": 3}, "feasible")
    assert solution.findings["failures"] == [{"cause": "timed out after 2 s", "count": 1, "decisions": {"n": 2}}]
    children = list(map(int, (tmp_path / "children").read_text().split()))
    assert len(children) == 2
    wait_until_gone(children)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("sys.exit('no licence')", "exited with status 1: no licence"),
        ("print('done')", "its last line was 'done'"),
        ("", "it printed nothing"),
        ("print(json.dumps({'price': 1}))", "a number for each of the metrics cost"),
        ("print(json.dumps({'cost': float('nan')}))", "returned NaN for cost"),
    ],
)
def test_ten_failures_stop_the_run_with_the_first_cause(cli, write, tmp_path, script, cause):
    write(READ + "print(file=open('log', 'a'))\n" + script, "plant.py")
    ran = cli("run", write(HEAD + "variables = { x = { min = 0, max = 1 } }\nnoisy = true"))
    assert (ran.status, "the first 10 evaluations all failed" in ran.err, cause in ran.err) == (2, True, True), ran.err
    assert len((tmp_path / "log").read_text()) == 10


def test_a_run_that_never_worked_is_tried_again(cli, write):
    write(READ + "print(d['n'] * int(open('licence').read()))", "plant.py")
    assert cli("run", study := write(ONE), "--out", "out").status == 2
    write("1", "licence")
    assert cli("run", study, "--out", "out").status == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('command = "python3 plant.py"\nvariables = { n = [1] }', "must be a list of words"),
        ('command = ["no-such-program"]\nvariables = { n = [1, 2] }', "there is no program no-such-program"),
        (f"command = ['{sys.executable}']\nvariables = {{ n = {{ mni = 1 }} }}", "variables.n.mni: unknown key"),
        (f"command = ['{sys.executable}']\nvariables = {{ n = {{ min = 1 }} }}", "start: n has no bound on a side"),
        (f"command = ['{sys.executable}']\nvariables = {{ n = [1] }}\ntimout = 3", "did you mean 'timeout'"),
    ],
)
def test_bad_keys_are_named(cli, write, keys, message):
    ran = cli("run", write(f'[model]\nkind = "command"\n{keys}'))
    assert (ran.status, message in ran.err) == (2, True), ran.err


def test_any_script_that_it_names_is_fingerprinted_and_the_stored_study_runs(cli, write, tmp_path):
    write("3", "best.txt")
    write("def best(): return int(open('best.txt').read())", "helper.py")
    write(
        READ + "import helper\nexec(open(sys.argv[1]).read())\nprint(abs(d['n'] - helper.best() - SHIFT))", "plant.py"
    )
    write("SHIFT = 0", "plant.deck")
    study = write('depends_on = ["best.txt"]\n' + ONE.replace("'plant.py'", "'plant.py', 'plant.deck'"))
    first = cli("run", study, "--out", "out", "--json").json
    write("SHIFT = 1", "plant.deck")
    assert "another study" in cli("run", study, "--out", "out").err
    assert cli("run", "out/study.toml", "--out", "again", "--json").json == first


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_it_does_not_outlive_optmaint(write, tmp_path, ending):
    write("import os, time\ntime.sleep(0.3)\nos.mkdir(f'pid-{os.getpid()}')\ntime.sleep(100)", "plant.py")
    with started("optmaint", "run", write(ONE), "--out", tmp_path / "out") as process:
        while not (marks := list(tmp_path.glob("pid-*"))):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(ending)
        wait_until_gone([int(marks[0].name.removeprefix("pid-"))])


def test_a_noisy_front_is_measured_in_proportion_to_its_budget(write, tmp_path):
    write(
        READ + "print(file=open('log', 'a'))\nx = d['x']\n"
        "print(json.dumps({'cost': x + request['seed'] % 9 / 999, 'risk': 1 - x}))",
        "plant.py",
    )
    keys = "noisy = true\nvariables = { x = { min = 0, max = 1 } }\n[solver]\nbudget = 20"
    result = om.run_study(write('minimize = ["cost", "risk"]\n' + HEAD.replace('"cost"', '"cost", "risk"') + keys))
    assert (len(result.solutions), len((tmp_path / "log").read_text()) <= 60) == (5, True)
