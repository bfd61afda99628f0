"""Expensive evaluations of a user's model, and a search's long steps: stored one by one. The first are also shared
among the workers.

A task makes the same calls in the same order whenever it runs. So a killed one is resumed by running it again, with
the results of its dear calls read back by their number.
"""

import hashlib
import itertools
import json
import os
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from optmaint.checkpoints import Step
from optmaint.problem import Estimate, Run
from optmaint.problem.calls import Arguments, Failure, in_turn
from optmaint.serialization import Json

EVALUATIONS_FILE = "evaluations.jsonl"
# In seconds. Each is some fifty times what it costs to store a call, to flush it to disk, or to send it to a worker.
_DEAR, _WORTH_FLUSHING, _WORTH_SHARING = 0.002, 0.2, 0.01

# Takes what `in_turn` does, and yields the place, seconds and result of each call as it ends.
Sharing = Callable[[Any, str, Sequence[Arguments]], Iterator[tuple[int, float, Any]]]


def read_evaluations(path: Path, finished: Collection[str]) -> dict[str, dict[int, Json]]:
    """Those of the unfinished tasks, by task and number."""
    records: dict[str, dict[int, Json]] = defaultdict(dict)
    with path.open("rb") as file:
        for line in file:
            with suppress(ValueError, KeyError, TypeError):  # a torn line is simply evaluated again
                if (record := json.loads(line))["task"] not in finished:
                    records[record["task"]][record["number"]] = record
    return dict(records)


def append(path: Path, line: str, *, flush: bool = False) -> None:
    """In one write, so that workers can share the file; and after a line break, so that a torn line spoils no other."""
    with path.open("ab", buffering=0) as file:
        file.write(f"\n{line}".encode())
        if flush:
            os.fsync(file.fileno())


@dataclass(frozen=True)
class Journal:
    """Where one task's evaluations go, and those that it has made before."""

    task: str
    path: Path | None = None
    earlier: dict[int, Json] = field(default_factory=dict)
    topic: str | None = None  # on a Dask worker, which cannot reach the folder

    def write(self, record: Json) -> None:
        line = json.dumps({"task": self.task, **record}, default=_listed)
        if self.topic:
            import distributed

            distributed.get_worker().log_event(self.topic, line)
        elif self.path:
            append(self.path, line, flush=record["seconds"] > _WORTH_FLUSHING)


class Steps:
    """The keeper of one task's long steps."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._numbers = journal, itertools.count()

    def __call__(self, step: Step[Any]) -> Any:
        record = self._journal.earlier.get(number := next(self._numbers))
        if record and record.get("call") == _name("step", [step.name()]):
            return step.restored(record["result"])
        began, result = time.perf_counter(), step.compute()
        if (seconds := time.perf_counter() - began) > step.worth_storing:
            name = _name("step", [step.name()])
            self._journal.write({"number": number, "call": name, "seconds": seconds, "result": step.stored(result)})
        return result


class Evaluator:
    """The `Caller` within one task."""

    def __init__(self, journal: Journal, sharing: Sharing | None = None) -> None:
        self._journal, self._sharing, self._count = journal, sharing, 0
        self._seconds = 0.0  # of the latest call
        self._known: dict[tuple[int, str], tuple[Any, Any]] = {}  # with the model, which keeps its id in use
        # A model that has never worked may only lack a file or a licence, so its failures must not be served again.
        self._withheld: list[Json] | None = []

    def __call__(self, model: Any, method: str, calls: Sequence[Arguments]) -> list[Any]:
        first, earlier, clock = self._count, self._journal.earlier, time.perf_counter
        self._count += len(calls)
        results, waiting = list[Any](), list[int]()
        for number, arguments in enumerate(calls, first):
            known = None
            if self._seconds > _DEAR or number in earlier:
                known = self._recalled(number, model, method, arguments)
            if known:
                results.append(known[1])
            elif self._sharing and self._seconds > _WORTH_SHARING and len(calls) > 1:
                results.append(None)
                waiting.append(number - first)
            else:
                began = clock()
                results += in_turn(model, method, (arguments,))
                self._seconds = clock() - began
                if self._seconds > _DEAR or self._withheld is not None:
                    self._keep(number, model, method, arguments, results[-1])
        if self._sharing and waiting:
            for place, seconds, result in self._sharing(model, method, [calls[each] for each in waiting]):
                results[at := waiting[place]], self._seconds = result, seconds
                self._keep(first + at, model, method, calls[at], result)
        return results

    def _recalled(self, number: int, model: Any, method: str, arguments: Arguments) -> tuple[Any, Any] | None:
        key, record = (id(model), _name(method, arguments)), self._journal.earlier.get(number)
        if record and record.get("call") == key[1]:
            self._known[key], self._seconds = (model, _restored(record)), record["seconds"]
            self._withheld = None
        return self._known.get(key)

    def _keep(self, number: int, model: Any, method: str, arguments: Arguments, result: Any) -> None:
        records = []
        if self._seconds > _DEAR:
            self._known[id(model), name := _name(method, arguments)] = model, result
            asked = {"decisions": arguments[0], "seconds": self._seconds}
            records = [{"number": number, "call": name, **asked, **_stored(result)}]
        if self._withheld is not None and isinstance(result, Failure):
            self._withheld += records
            return
        for record in (*(self._withheld or ()), *records):
            self._journal.write(record)
        self._withheld = None


def _listed(value: Any) -> Json:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


def _name(method: str, arguments: Sequence[Any]) -> str:
    parts = [
        (each.seed, each.stream, each.effort, each.horizon) if isinstance(each, Run) else each for each in arguments
    ]
    return hashlib.sha256(json.dumps([method, *parts], default=_listed).encode()).hexdigest()[:20]


def _stored(result: Any) -> Json:
    if isinstance(result, Estimate):
        return {"estimate": result.as_lists()}
    return {"failure": result.cause} if isinstance(result, Failure) else {"result": result}


def _restored(record: Json) -> Any:
    def arrays(table: dict[str, Any]) -> dict[str, Any]:
        return {name: np.array(each) if isinstance(each, list) else each for name, each in table.items()}

    if "estimate" in record:
        return Estimate(*map(arrays, record["estimate"]))
    if "failure" in record:
        return Failure(record["failure"])
    return arrays(record["result"]) if isinstance(record["result"], dict) else record["result"]


def timed_call(model: Any, method: str, arguments: Arguments) -> str:
    """One call on a worker. Its outcome is text, since a task's JSON has no NaN."""
    began = time.perf_counter()
    (result,) = in_turn(model, method, [arguments])
    return json.dumps({"seconds": time.perf_counter() - began, **_stored(result)}, default=_listed)


def read_call(outcome: str) -> tuple[float, Any]:
    return (record := json.loads(outcome))["seconds"], _restored(record)
