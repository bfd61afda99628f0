"""Systems that several tests share, and a slow, plain simulation that shares no code with the model."""

import heapq
import itertools
import math

import numpy as np

from optmaint import Block, System, Weibull
from tests.plain import draws, ratios

BRIDGE_LIVES = [Weibull(2, 1000), Weibull(2, 1000), Weibull(3, 2000), Weibull(2.5, 1500), Weibull(2.5, 1500)]
BRIDGE_LINKS = [
    ["start", "a"],
    ["start", "b"],
    ["d", "end"],
    ["e", "end"],
    *map(list, ("ad", "be", "ac", "bc", "cd", "ce")),
]
PUMP = Block(Weibull(2.5, 9000), 48, 8, 12000, 3000, cost_ownership=0.9, resources={"weight": 120})
VALVE = Block(Weibull(3, 20000), 24, 4, 5000, 1000, cost_ownership=1.4, resources={"weight": 30})
PUMP_AND_VALVE = System({"pump": PUMP, "valve": VALVE}, cost_downtime=2000)


def bridge(**keys):
    blocks = {name: Block(life, 24, 4, 1000, 200) for name, life in zip("abcde", BRIDGE_LIVES, strict=True)}
    return System(blocks, cost_downtime=5000, **keys or {"links": BRIDGE_LINKS})


def of_one(**decisions):
    return {f"p.{name}": value for name, value in decisions.items()}


def plain_block(unit, units, running=None, crews=math.inf, spares=math.inf, age=math.inf, dormancy=0.0, stops=30_000):
    """Unavailability, outages, failures and planned replacements of a block whose failures are seen at once."""
    times = {key: getattr(unit, key) for key in ("lifetime", "repair", "preventive", "lead")}
    draw = {key: draws(each, seed) if each else itertools.repeat(0.0) for seed, (key, each) in enumerate(times.items())}
    random, running = np.random.default_rng(9), running or units

    def new():
        life = next(draw["lifetime"])
        return [min(life, age), life <= age]

    active, resting = [new() for _ in range(running)], [new() for _ in range(units - running)]
    without_spare, queue, at_work, orders, now, rows, row = [], [], [], [], 0.0, [], [0.0] * 5

    def stop(failed):
        row[3 if failed else 4] += 1
        without_spare.append(failed)
        heapq.heappush(orders, now + next(draw["lead"]))

    while len(rows) < 60:
        steps = [left for left, _ in active] + [left / dormancy for left, _ in resting if dormancy]
        step = min(steps + [each - now for each in at_work + orders])
        was_up = len(active) + len(resting) >= unit.required
        now, row[0], row[1] = now + step, row[0] + step, row[1] + step * (not was_up)
        for group, pace in ((active, 1), (resting, dormancy)):
            for each in list(group):
                each[0] -= pace * step
                if each[0] <= 1e-9:
                    group.remove(each)
                    stop(each[1])
        while at_work and at_work[0] <= now + 1e-9:
            heapq.heappop(at_work)
            (active if len(active) < running else resting).append(new())
        while resting and len(active) < running:
            called = resting.pop(0)
            stop(True) if random.random() < unit.start_failure else active.append(called)
        while orders and orders[0] <= now + 1e-9:
            spares += bool(heapq.heappop(orders))
        while without_spare and spares:
            queue.append(without_spare.pop(0))
            spares -= 1
        while queue and len(at_work) < crews:
            heapq.heappush(at_work, now + next(draw["repair" if queue.pop(0) else "preventive"]))
        row[2] += was_up and len(active) + len(resting) < unit.required
        if row[3] + row[4] >= stops / 60:
            rows, row = [*rows, row], [0.0] * 5
    return ratios(rows)
