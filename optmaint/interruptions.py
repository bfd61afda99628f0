"""Telling an interruption from a failed evaluation.

A model that raises an error or crashes has failed, and that result is stored. A full disk, a lack of memory or a signal
from outside says nothing about the model. It stops the run, and the evaluation is made again on resuming.
"""

import errno
import inspect
import re
import signal
import subprocess
import traceback
from concurrent.futures import BrokenExecutor

from optmaint.errors import cause_of

_OUT_OF_RESOURCES = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.ENOMEM, errno.EMFILE, errno.ENFILE}
# How the C library, SQLite, C++, Python, Java, Julia, R, Fortran and Windows word the same.
_OUT_OF_RESOURCES_IN_WORDS = re.compile(
    "no space left on device|disk quota exceeded|file too large|file size limit exceeded|too many open files"
    "|disk is full|not enough space on the disk"
    "|cannot allocate (memory|vector)|out of memory|bad_alloc|MemoryError|insufficient virtual memory",
    re.IGNORECASE,
)
# A user, a batch system or the kernel sends these. A program that crashes gets others, such as SIGSEGV or SIGABRT.
_OUTSIDE_SIGNALS = {
    each for each in signal.Signals if each.name in ("SIGHUP", "SIGINT", "SIGQUIT", "SIGKILL", "SIGTERM", "SIGXFSZ")
}
# A shell, and Java, report a signal as an exit status of this plus the signal's number.
_SHELL_OFFSET = 128


def outside_signal(status: object) -> str | None:
    """The name of the signal from outside that an exit status, as `subprocess` gives it, stands for."""
    return next((each.name for each in _OUTSIDE_SIGNALS if status in (-each, _SHELL_OFFSET + each)), None)


def lacking_resource(message: str) -> str | None:
    """The words in an error message that say that the disk is full, or that memory has run out."""
    return found[0] if (found := _OUT_OF_RESOURCES_IN_WORDS.search(message)) else None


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
    if isinstance(error, OSError) and error.errno in _OUT_OF_RESOURCES:
        return True
    if isinstance(error, subprocess.CalledProcessError):
        return bool(outside_signal(error.returncode) or lacking_resource(str(error.stderr)))
    return _is_from_signal_handler(error) or bool(lacking_resource(str(error)))


def _is_from_signal_handler(error: BaseException) -> bool:
    """A program may turn SIGTERM into an exception, which then surfaces in whatever code is running."""
    handlers = {getattr(signal.getsignal(each), "__code__", None) for each in _OUTSIDE_SIGNALS}
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))
