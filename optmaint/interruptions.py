"""Telling an interruption from a failed evaluation.

A model that raises an error or crashes has failed, and that result is stored. A full disk, a lack of memory or a signal
from outside says nothing about the model. It stops the run, and the evaluation is made again on resuming.
"""

import errno
import inspect
import os
import re
import select
import shutil
import signal
import subprocess
import tempfile
import traceback
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from pathlib import Path

from optmaint.errors import cause_of

_OUT_OF_RESOURCES = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.ENOMEM, errno.EMFILE, errno.ENFILE}
# A disk or a network's file system has gone away.
_OUT_OF_SERVICE = {errno.EIO, errno.ESTALE}
# How the C library, SQLite, C++, Python, NumPy, Java, Julia, R, Fortran and Windows word the same.
_OUT_OF_RESOURCES_IN_WORDS = re.compile(
    "no space left on device|disk quota exceeded|file too large|file size limit exceeded|too many open files"
    r"|disk is full|not enough space on the disk|\b\d+ requested and \d+ written"
    "|stale (NFS )?file handle|input/output error"
    "|can't start new thread|fork: (retry: )?resource temporarily unavailable"
    "|cannot allocate (memory|vector)|out of memory|bad_alloc|MemoryError|insufficient virtual memory",
    re.IGNORECASE,
)
# A user, a batch system or the kernel sends these. A program that crashes gets others, such as SIGSEGV or SIGABRT.
_OUTSIDE_SIGNALS = {
    each for each in signal.Signals if each.name in ("SIGHUP", "SIGINT", "SIGQUIT", "SIGKILL", "SIGTERM", "SIGXFSZ")
}
# A shell, and Java, report a signal as an exit status of this plus the signal's number.
_SHELL_OFFSET = 128
_LEAST_FREE_BYTES = 1 << 16  # a file system may refuse to write while it still counts a few free blocks


def outside_signal(status: object) -> str | None:
    """The name of the signal from outside that an exit status, as `subprocess` gives it, stands for."""
    return next((each.name for each in _OUTSIDE_SIGNALS if status in (-each, _SHELL_OFFSET + each)), None)


def lacking_resource(message: str) -> str | None:
    """The words in an error message that say that the disk is full, or that memory has run out."""
    return found[0] if (found := _OUT_OF_RESOURCES_IN_WORDS.search(message)) else None


def folder_on_full_disk(working_folder: Path) -> Path | None:
    """The working or the temporary folder, if its disk is full. Not every program that fails for that says so."""
    with suppress(OSError):
        for folder in (working_folder, Path(tempfile.gettempdir())):
            disk = shutil.disk_usage(folder)
            if disk.used and disk.free < _LEAST_FREE_BYTES and os.access(folder, os.W_OK):
                return folder
    return None


def interruption_in(error: BaseException) -> BaseException | None:
    """What to raise for an error that a user's code let through, if the machine is at fault and not that code."""
    if _is_from_signal_handler(error):
        return error
    if not any(map(_is_from_outside, _chain(error))):
        return None
    return error if isinstance(error, OSError | MemoryError) else InterruptedError(cause_of(error))


def _chain(error: BaseException) -> list[BaseException]:
    """An error and those that led to it, but not one that our caller is handling, as when it resumes after Ctrl-C."""
    callers, chain = {frame for frame, _ in traceback.walk_stack(inspect.currentframe())}, [error]
    for each in chain:
        grouped = each.exceptions if isinstance(each, BaseExceptionGroup) else ()
        for source in (each.__cause__, each.__context__, *grouped):
            if source is None or (source.__traceback__ and source.__traceback__.tb_frame in callers):
                continue
            if not any(source is known for known in chain):
                chain.append(source)
    return chain


def _is_from_outside(error: BaseException) -> bool:
    if isinstance(error, MemoryError | KeyboardInterrupt | InterruptedError | BrokenExecutor):
        return True
    if isinstance(error, OSError) and error.errno in _OUT_OF_RESOURCES | _OUT_OF_SERVICE:
        return True
    if isinstance(error, BlockingIOError):  # as when the user may start no more processes
        return True
    if isinstance(error, BrokenPipeError) and _has_lost_its_reader():
        return True
    if isinstance(error, OSError | subprocess.CalledProcessError) and folder_on_full_disk(Path()):
        return True
    if isinstance(error, subprocess.CalledProcessError):
        return bool(outside_signal(error.returncode) or lacking_resource(str(error.stderr)))
    return _is_from_signal_handler(error) or bool(lacking_resource(str(error)))


def _has_lost_its_reader() -> bool:
    """Whether our own output is a pipe that was closed, as by `| head`, so that a model can no longer print."""
    if not hasattr(select, "poll"):  # Windows
        return False
    streams = select.poll()
    for descriptor in (1, 2):
        streams.register(descriptor, select.POLLERR)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in streams.poll(0))


def _is_from_signal_handler(error: BaseException) -> bool:
    """A program may turn SIGTERM into an exception, which then surfaces in whatever code is running."""
    handlers = {getattr(signal.getsignal(each), "__code__", None) for each in _OUTSIDE_SIGNALS}
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))
