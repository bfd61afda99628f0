"""Real processes for tests."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def started(*arguments, python=sys.executable, preexec_fn=lambda: None, **options):
    """Runs `python -m arguments` as a terminal would, in a process group of its own, which ends with the block."""

    def prepare():
        # A shell starts background jobs with SIGINT ignored, and their children inherit that.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        preexec_fn()

    command = [python, "-m", *map(str, arguments)]
    with subprocess.Popen(command, text=True, start_new_session=True, preexec_fn=prepare, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
