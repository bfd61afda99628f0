"""Timing and reporting, shared by the benchmarks."""

import time
from collections.abc import Callable


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of several timings, after one call to warm up."""
    work()
    return min(timed(work)[0] for _ in range(repeats))


def timed(work: Callable[[], object]):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def report(what: str, figure: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    met = (at_least is None or figure >= at_least) and (at_most is None or figure <= at_most)
    target = f"≥ {at_least:g}" if at_least is not None else f"≤ {at_most:g}" if at_most is not None else ""
    verdict = f"  (target {target}: {'met' if met else 'MISSED'})" if target else ""
    print(f"{what:<74}{figure:>10.4g}{verdict}", flush=True)
