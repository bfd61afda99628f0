"""The files to which tasks append their expensive evaluations and long steps, one JSON record a line."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import optmaint
from optmaint.serialization import Json

EVALUATIONS_FILE = "evaluations.jsonl"
_WORTH_FLUSHING = 0.2  # seconds, some fifty times what it takes to flush a record to disk


def read_evaluations(
    path: Path, finished: Collection[str], is_outdated: Callable[[Json], bool]
) -> dict[str, dict[int, Json]]:
    """Those of the unfinished tasks, by task and number."""
    records: dict[str, dict[int, Json]] = defaultdict(dict)
    with path.open("rb") as file:
        for line in file:
            with suppress(ValueError, KeyError, TypeError):  # a torn line is simply evaluated again
                if (record := json.loads(line))["task"] not in finished and not is_outdated(record):
                    records[record["task"]][record["number"]] = record
    return dict(records)


def append(path: Path, line: str, *, flush: bool = False) -> None:
    """In one write, so that workers can share the file; and after a line break, so that a torn line spoils no other."""
    with path.open("ab", buffering=0) as file:
        file.write(f"\n{line}".encode())
        if flush:
            os.fsync(file.fileno())


@dataclass(frozen=True)
class Log:
    """Where one task's records go, and those that an `earlier` run of it wrote, by their number."""

    task: str
    path: Path | None = None
    earlier: dict[int, Json] = field(default_factory=dict)
    topic: str | None = None  # on a Dask worker, which cannot reach the folder

    def write(self, record: Json) -> None:
        line = json.dumps({"task": self.task, **record, "version": optmaint.__version__}, default=as_json)
        if self.topic:
            import distributed

            distributed.get_worker().log_event(self.topic, line)
        elif self.path:
            append(self.path, line, flush=record["seconds"] > _WORTH_FLUSHING)


def as_json(value: Any) -> Json:
    """What to write for a value that `json` does not know."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)
