"""Users' files for the tests of their own problems."""

import sys

BOWL = """
import time
from pathlib import Path

import optmaint as om

def build(centre=0.3, pause=0.0, noisy=False, log=None):
    def bowl(x, y, rng=None):
        noise = rng.normal(0, 0.01) if noisy else 0
        time.sleep(pause)
        if log:
            with open(log, "a") as file:
                print(x, y, noise, file=file)
        return {"cost": (x - centre) ** 2 + (y - 0.6) ** 2 + 1 + noise, "size": x + y}

    ranges = {"x": om.Continuous(0, 1), "y": om.Continuous(0, 1)}
    return om.FunctionModel(bowl, ranges, noisy=noisy, metrics=["cost", "size"])
"""
BOWL_STUDY = '[model]\nkind = "python"\nsource = "bowl.py:build"\n'

WALK = """
def walk(search):
    best, least = None, float("inf")
    while search.remaining >= 1:
        point = search.space.sample(search.rng)
        value = search.evaluate(point).metrics["cost"]
        if value < least:
            best, least = point, value
            search.recommend(best)
    return best
"""


def command(*words):
    """The key of a study for a Python script that starts quickly."""
    return "command = [" + ", ".join(f"'{each}'" for each in (sys.executable, "-S", "-E", *words)) + "]\n"
