import os
import shutil
import subprocess
from pathlib import Path

import pytest

import optmaint
from tests.processes import started

KERNEL = """
from optmaint.simulation.compiling import compiled
from toy import far
from toy.near import OFFSET, helper

@compiled
def kernel(x):
    return helper(x) + OFFSET + far.SHIFT

print(kernel(1), len(kernel.__wrapped__.stats.cache_hits))
"""
NEAR = """
from optmaint.simulation.compiling import inlined
from toy.farther import FACTOR, OFFSET

@inlined
def helper(x):
    return FACTOR * x
"""
REAL = """
from optmaint import MFailureReplacement, Weibull
from optmaint.models.m_failure.kernels import hot
from optmaint.problem import Run

policy = {"units": 4, "trigger": 2, "rule": "modified", "standby": "hot", "threshold": 0.5}
MFailureReplacement(Weibull(3, 1), 3, 100, 10).simulate(policy, Run())
print(len(hot.__wrapped__.stats.cache_hits))
"""


def printed(module, folder):
    # Python's own cache can miss an edit within the same second.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": str(Path(optmaint.__file__).parents[1])}
    with started(module, cwd=folder, env=environment, stdout=subprocess.PIPE) as process:
        return [int(each) for each in process.communicate(timeout=200)[0].split()]


def edit(path, old, new):
    assert old in path.read_text(encoding="utf-8")
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def write_toy(folder):
    (toy := folder / "toy").mkdir()
    files = {"__init__": "", "kernel": KERNEL, "near": NEAR, "far": "SHIFT = 0", "farther": "FACTOR = 2\nOFFSET = 10"}
    for name, text in files.items():
        (toy / f"{name}.py").write_text(text)
    return toy


def test_a_kernel_is_cached_until_a_helper_or_constant_changes_in_any_file(tmp_path):
    toy = write_toy(tmp_path)
    assert [printed("toy.kernel", tmp_path) for _ in range(2)] == [[12, 0], [12, 1]]
    for name, old, new, value in [
        ("near", "* x", "* x + 1", 13),
        ("farther", "FACTOR = 2", "FACTOR = 3", 14),
        ("far", "SHIFT = 0", "SHIFT = 100", 114),
    ]:
        edit(toy / f"{name}.py", old, new)
        assert printed("toy.kernel", tmp_path) == [value, 0]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_was_cut_short_is_replaced(tmp_path, suffix):
    write_toy(tmp_path)
    printed("toy.kernel", tmp_path)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [printed("toy.kernel", tmp_path) for _ in range(2)] == [[12, 0], [12, 1]]


def test_the_simulator_is_compiled_again_when_its_bands_change(tmp_path):
    shutil.copytree(Path(optmaint.__file__).parent, tmp_path / "optmaint")
    (tmp_path / "real.py").write_text(REAL)
    printed("real", tmp_path)
    assert printed("real", tmp_path) == [1]
    edit(tmp_path / "optmaint/models/m_failure/control_variates.py", "BANDS = 128", "BANDS = 256")
    assert printed("real", tmp_path) == [0]
