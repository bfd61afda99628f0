"""Evaluating a user's subclass of `Model`, so that an error or a NaN costs one policy and not the study."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optmaint.errors import cause_of
from optmaint.problem.abilities import Simulated
from optmaint.problem.evaluation.calls import CALLER, Failure
from optmaint.problem.evaluation.estimate import Estimate, Run
from optmaint.problem.model import Metrics, Model
from optmaint.problem.space.decision import Decisions


def estimates(model: Model, requests: Sequence[tuple[Decisions, Run | None]], needed: Sequence[str]) -> list[Estimate]:
    """An evaluation fails unless it gives the `needed` metrics."""
    found: dict[int, Any] = {}
    for method in ("metrics", "simulate"):
        calls = {
            place: (decisions,) if method == "metrics" else (decisions, _without_progress(run or Run()))
            for place, (decisions, run) in enumerate(requests)
            if (isinstance(model, Simulated) and not model.is_exact(decisions)) == (method == "simulate")
        }
        found.update(zip(calls, CALLER.get()(model, method, list(calls.values())), strict=True))
    return [_checked(model, found[place], needed) for place in range(len(requests))]


def _without_progress(run: Run) -> Run:
    return replace(run, advance=Run().advance)


def _checked(model: Model, result: Any, needed: Sequence[str]) -> Estimate:
    if isinstance(result, Failure):
        return Estimate.failed(model.metric_names, [result.cause])
    try:
        estimate = result if isinstance(result, Estimate) else Estimate.exact(result)
        missing = [name for name in (*needed, *estimate.metrics) if math.isnan(estimate.metrics.get(name, math.nan))]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        return Estimate.failed(model.metric_names, [f"returned {result!r:.200}, not its metrics: {cause_of(error)}"])
    return Estimate.failed(model.metric_names, [f"returned no number for {missing[0]}"]) if missing else estimate


def broadcast(model: Model, decisions: Decisions, name: str) -> Metrics | None:
    """The metrics along an array of one decision, in one call; or None, if that call does not give them all."""
    (metrics,) = CALLER.get()(model, "metrics", [(decisions,)])
    try:
        columns = [np.broadcast_to(metrics[each], decisions[name].shape) for each in model.metric_names]
        return None if np.isnan(columns).any() else metrics
    except (KeyError, TypeError, ValueError):
        return None
