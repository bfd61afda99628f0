"""Telling whoever waits how far the work is."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# Told the name of a stage of the work, and the fraction of it that is done.
Progress = Callable[[str, float], None]

_SECONDS_BETWEEN_LINES = 5


def quiet(stage: str, fraction: float) -> None:
    """Show no progress."""


def announce(message: str) -> None:
    """Say what is about to be done. It goes to standard error, unless the program has set up logging."""
    logging.getLogger("optmaint").warning(message)


@contextmanager
def progress_display(*, after: float = 0, in_logs: bool = True) -> Iterator[Progress]:
    """A bar in a terminal, `after` so many seconds; and elsewhere a line every few seconds."""
    stream, began, bar = sys.stderr, time.monotonic(), list[Any]()
    in_terminal = bool(stream and stream.isatty())

    latest, ended = ("starting", 0.0), threading.Event()

    def note(stage: str, fraction: float) -> None:
        nonlocal latest
        latest = stage, fraction

    def log() -> None:
        """From a thread, since a MILP solver may work for minutes without a word."""
        while not ended.wait(_SECONDS_BETWEEN_LINES):
            print(f"{latest[0]}: {latest[1]:.0%}, after {time.monotonic() - began:.0f} s", file=stream)

    def draw(stage: str, fraction: float) -> None:
        if not bar and time.monotonic() - began >= after:
            from rich import console, progress

            columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
            out = console.Console(file=stream, markup=False, highlight=False, emoji=False)
            shown = progress.Progress(
                "{task.description}", *columns, console=out, transient=True, redirect_stdout=False
            )
            bar.extend([stack.enter_context(shown), shown.add_task(stage, total=1.0001)])
        if bar:
            bar[0].update(bar[1], description=stage, completed=fraction)

    with ExitStack() as stack:
        if in_terminal:
            draw("starting", 0)
        elif in_logs:
            threading.Thread(target=log, daemon=True).start()
            stack.callback(ended.set)
        yield draw if in_terminal else note


def progress_in_python() -> Any:
    """For a call from a program: a bar, if it is still at work after two seconds and someone is watching."""
    return progress_display(after=2, in_logs=False)
