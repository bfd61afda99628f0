"""How the time and memory of a whole command grow with the blocks of a system."""

import subprocess
import sys
import tempfile
from pathlib import Path

from timing import report

MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def command_on(count, folder):
    """The CPU seconds and peak megabytes of `optmaint run`, with its report, for so many fixed blocks in pairs."""
    pairs = ", ".join(f"parallel(b{place}, b{place + 1})" for place in range(0, count, 2))
    lines = ["[model]", 'kind = "system"', "cost_downtime = 100", f'structure = "series({pairs})"']
    for place in range(count):
        life = f'{{ distribution = "weibull", shape = 2, scale = {1e6 + 100 * place} }}'
        lines += [f"[model.blocks.b{place}]", f"lifetime = {life}", "repair_time = 5", "cost_failure = 10"]
    (study := folder / f"blocks-{count}.toml").write_text("\n".join([*lines, "[decisions]", '"*.units" = 2']))
    command = [sys.executable, "-m", "optmaint", "run", study, "--out", folder / str(count)]
    # A child's peak memory starts from its parent's, so a small interpreter stands between the two.
    measured = subprocess.run([sys.executable, "-c", MEASURE, *command], capture_output=True, text=True, check=True)
    return tuple(map(float, measured.stdout.split()))


def fixed_blocks():
    with tempfile.TemporaryDirectory() as folder:
        few, many = (command_on(count, Path(folder)) for count in (200, 2000))
    for what, unit, small, large, target in zip(("time", "memory"), ("s", "MB"), few, many, (10, 3), strict=True):
        report(
            f"2,000 fixed blocks over 200, {what}: {large:.3g} over {small:.3g} {unit}", large / small, at_most=target
        )


if __name__ == "__main__":
    fixed_blocks()
