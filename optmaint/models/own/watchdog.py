"""Ends the running commands if optmaint dies, however it dies. Only another process can do that."""

import functools
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Its input ends with its parent. Each line is a process group that has begun or ended.
_PROGRAM = """
import contextlib, os, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    with contextlib.suppress(OSError):
        os.killpg(group, 9)
"""


@functools.cache
def _watchdog(parent: int) -> subprocess.Popen:
    quiet = subprocess.DEVNULL
    words = [sys.executable, "-I", "-S", "-c", _PROGRAM]
    return subprocess.Popen(words, bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0)


def _tell(group: int) -> None:
    with suppress(OSError):
        if os.name == "posix" and (pipe := _watchdog(os.getpid()).stdin):
            pipe.write(b"%d\n" % group)


@contextmanager
def watching(group: int) -> Iterator[None]:
    _tell(group)
    try:
        yield
    finally:
        _tell(group)
