"""A simulator that knows nothing of optmaint, and could be in any language. The figures are made up.

Twenty machines wear out, and wait for one of a few fitters. A planned service is quicker than a repair.
"""

import heapq
import json
import random
import sys

MACHINES, HOURS = 20, 100_000

request = json.load(sys.stdin)
fitters, service_after = request["decisions"]["fitters"], request["decisions"]["service_after"]
# A generator for each machine keeps its luck the same under every policy, which makes policies easy to compare.
generators = [random.Random(request["seed"] * MACHINES + machine) for machine in range(MACHINES)]


def next_stop(machine, now):
    life, slowness = generators[machine].weibullvariate(1000, 3), generators[machine].expovariate(1)
    failed = life < service_after
    return now + min(life, service_after), machine, slowness * (60 if failed else 20), 2000 if failed else 400


stops, free_at = sorted(next_stop(machine, 0) for machine in range(MACHINES)), [0.0] * fitters
parts = downtime = 0.0
while stops[0][0] < HOURS:
    now, machine, work, price = heapq.heappop(stops)
    done = max(now, heapq.heappop(free_at)) + work
    heapq.heappush(free_at, done)
    heapq.heappush(stops, next_stop(machine, done))
    parts, downtime = parts + price, downtime + done - now

cost_rate = (parts + 100 * downtime) / HOURS + 30 * fitters
print(json.dumps({"cost_rate": cost_rate, "availability": 1 - downtime / HOURS / MACHINES}))
