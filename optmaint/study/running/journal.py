"""Expensive evaluations of a user's model, and a search's long steps: stored one by one. The first are also shared
among the workers.

A task makes the same calls in the same order whenever it runs. So a killed one is resumed by running it again, with
the results of its expensive calls read back by their number. A later version may make them in another order, so where
a task has only one model they are also found by their arguments.
"""

import hashlib
import itertools
import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from optmaint.checkpoints import KEEPER, Step
from optmaint.numerics.threads import users_blas_threads
from optmaint.problem import Estimate, Run
from optmaint.problem.evaluation.calls import CALLER, IS_RESUMED, Arguments, Failure, in_turn, stop_if_abandoned
from optmaint.serialization import Json
from optmaint.study.running.log import Log, as_json

# In seconds. Each is some fifty times what it costs to store a call, or to send it to a worker.
_WORTH_STORING, _WORTH_SHARING = 0.002, 0.01
# A batch system signals all of a job's processes, and kills those that are left about this many seconds later.
_GRACE_PERIOD = 30

# Takes what `in_turn` does, and yields the place, seconds and result of each call as it ends.
Sharing = Callable[[Any, str, Sequence[Arguments]], Iterator[tuple[int, float, Any]]]


class Journal:
    """Keeps one task's expensive work, and serves what an earlier run of the task kept.

    The `evaluations` of a user's model stay in the results folder; without that log, the task has no such model.
    The `steps`, such as long simulations and MILPs, are needed only until the study ends.
    """

    def __init__(
        self, evaluations: Log | None, steps: Log | None, sharing: Sharing | None, *, has_one_model: bool
    ) -> None:
        self._evaluations, self._steps, self._sharing = evaluations, steps, sharing
        self._earlier = evaluations.earlier if evaluations else {}
        self._by_arguments = {each.get("call"): each for each in self._earlier.values() if has_one_model}
        self._count, self._step_numbers = 0, itertools.count()
        self._seconds = 0.0  # of the latest call
        self._known: dict[tuple[int, str], tuple[Any, Any]] = {}  # with the model, which keeps its id in use
        # A failure may be the first sign of an interruption, so it is stored only once the run has gone on.
        self._withheld: list[tuple[float, Json]] = []  # each with its time
        # A model that has never worked may only lack a file or a licence, so none of its failures is stored.
        self._has_worked = False
        self._interruption: BaseException | None = None

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Take over the calls and the steps of the code that runs inside."""
        caller = CALLER.set(self._call if self._evaluations else in_turn)
        keeper, resumed = KEEPER.set(self._step), IS_RESUMED.set(bool(self._earlier))
        try:
            yield
        finally:
            CALLER.reset(caller)
            KEEPER.reset(keeper)
            IS_RESUMED.reset(resumed)
        if self._interruption:  # a user's solver has swallowed it, so the task's outcome is void
            raise self._interruption
        self._release(math.inf)

    def _step(self, step: Step[Any]) -> Any:
        if not self._steps:
            return step.compute()
        record = self._steps.earlier.get(number := next(self._step_numbers))
        if record and record.get("call") == _name("step", [step.name()]):
            return step.restored(record["result"])
        began, result = time.perf_counter(), step.compute()
        if (seconds := time.perf_counter() - began) > step.worth_storing:
            name = _name("step", [step.name()])
            self._steps.write({"number": number, "call": name, "seconds": seconds, "result": step.stored(result)})
        return result

    def _call(self, model: Any, method: str, calls: Sequence[Arguments]) -> list[Any]:
        if self._interruption:
            raise self._interruption
        try:
            with users_blas_threads():  # once, and not for each call
                return self._results(model, method, calls)
        except BaseException as error:
            self._interruption = error
            raise

    def _results(self, model: Any, method: str, calls: Sequence[Arguments]) -> list[Any]:
        first, earlier, clock = self._count, self._earlier, time.perf_counter
        self._count += len(calls)
        results, waiting = list[Any](), list[int]()
        for number, arguments in enumerate(calls, first):
            known = None
            if self._seconds > _WORTH_STORING or number in earlier or self._by_arguments:
                known = self._recalled(number, model, method, arguments)
            if known:
                results.append(known[1])
            elif self._sharing and self._seconds > _WORTH_SHARING and len(calls) > 1:
                results.append(None)
                waiting.append(number - first)
            else:
                stop_if_abandoned()
                began = clock()
                results += in_turn(model, method, (arguments,))
                self._seconds = clock() - began
                if self._seconds > _WORTH_STORING or self._withheld or not self._has_worked:
                    self._keep(number, model, method, arguments, results[-1])
        if self._sharing and waiting:
            for place, seconds, result in self._sharing(model, method, [calls[each] for each in waiting]):
                results[at := waiting[place]], self._seconds = result, seconds
                self._keep(first + at, model, method, calls[at], result)
        return results

    def _recalled(self, number: int, model: Any, method: str, arguments: Arguments) -> tuple[Any, Any] | None:
        key, record = (id(model), name := _name(method, arguments)), self._earlier.get(number)
        if record := record if record and record.get("call") == name else self._by_arguments.get(name):
            self._known[key], self._seconds = (model, _restored(record)), record["seconds"]
            self._has_worked = True
        return self._known.get(key)

    def _keep(self, number: int, model: Any, method: str, arguments: Arguments, result: Any) -> None:
        now, has_failed = time.monotonic(), isinstance(result, Failure)
        if self._seconds > _WORTH_STORING:
            self._known[id(model), name := _name(method, arguments)] = model, result
            asked = {"decisions": arguments[0], "seconds": self._seconds}
            self._withheld.append((now, {"number": number, "call": name, **asked, **_stored(result)}))
        self._has_worked |= not has_failed
        self._release(now - _GRACE_PERIOD if has_failed else math.inf)

    def _release(self, until: float) -> None:
        """Store the evaluations that ended before this time."""
        while self._evaluations and self._has_worked and self._withheld and self._withheld[0][0] < until:
            self._evaluations.write(self._withheld.pop(0)[1])


def _name(method: str, arguments: Sequence[Any]) -> str:
    parts = [
        (each.seed, each.stream, each.effort, each.horizon) if isinstance(each, Run) else each for each in arguments
    ]
    return hashlib.sha256(json.dumps([method, *parts], default=as_json).encode()).hexdigest()[:20]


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
    return json.dumps({"seconds": time.perf_counter() - began, **_stored(result)}, default=as_json)


def read_call(outcome: str) -> tuple[float, Any]:
    return (record := json.loads(outcome))["seconds"], _restored(record)
