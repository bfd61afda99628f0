"""A fit, and what its uncertainty does to a decision, in words and tables."""

import json
from typing import Any

from optmaint.problem.labels import TIMES, figure
from optmaint.report import wording
from optmaint.report.blocks import Grid, Summary
from optmaint.report.wording import shown, words
from optmaint.study.result import Entry, Result

Fit = dict[str, Any]


def lifetime_name(lifetime: dict[str, Any], digits: int = 5) -> str:
    parameters = ", ".join(f"{key} {shown(value, digits)}" for key, value in lifetime.items() if key != "distribution")
    return f"{lifetime['distribution']} with {parameters}"


def fit_sentence(fit: Fit) -> str:
    name = lifetime_name(fit["lifetime"])
    if "failures" not in fit:
        return f"The lifetime is {name}, within {figure(fit['largest_deviation'], 2)} of the table in {fit['data']}."
    units = f"{wording.counted(fit['failures'], 'failure')} and {wording.counted(fit['censored'], 'survivor')}"
    return f"The lifetime is {name}, from {units} in {fit['data']}."


def fit_grids(fit: Fit) -> list[Grid]:
    grids = [
        Grid(
            f"How {fit['data']} was read",
            ["column", "read as"],
            list(fit["columns"].items()),
            note=" ".join(fit["notes"]),
        )
    ]
    if "ranking" not in fit:
        return grids
    if len(fit["ranking"]) + len(fit["not_fitted"]) > 1:
        best = fit["ranking"][0]["aic"]
        rows = [
            [
                *lifetime_name(each["lifetime"]).split(" with "),
                f"{each['log_likelihood']:,.2f}",
                f"{each['aic'] - best:,.1f}",
            ]
            for each in fit["ranking"]
        ]
        note = " ".join(f"No {family}: {cause}." for family, cause in fit["not_fitted"].items())
        grids.append(
            Grid("The families", ["family", "parameters", "log-likelihood", "AIC over the best"], rows, note=note)
        )
    rows = [
        [key, figure(fit["lifetime"][key]), *(figure(end, 4) for end in ends)] for key, ends in fit["intervals"].items()
    ]
    return [
        *grids,
        Grid(
            f"The {fit['lifetime']['distribution']}, with {fit['confidence']:.0%} intervals",
            ["parameter", "estimate", "from", "to"],
            rows,
        ),
    ]


def summary(result: Result) -> Summary:
    rounded = {
        key: float(f"{value:.7g}") if isinstance(value, float) else value for key, value in result["lifetime"].items()
    }
    keys = ", ".join(f"{key} = {json.dumps(value)}" for key, value in rounded.items())
    return Summary(
        [fit_sentence(result.fields), f"For a study: lifetime = {{ {keys} }}"],
        fit_grids(result.fields),
        result["warnings"],
    )


def with_fits(result: Result, summary: Summary) -> Summary:
    """A study's summary, with the fits that it rests on."""
    fits = result.fields.get("fits", [])[:6]
    return Summary(
        [*summary.verdict, *map(fit_sentence, fits)],
        [*summary.grids, *(grid for fit in fits for grid in fit_grids(fit))],
        [*summary.warnings, *dict.fromkeys(f"{fit['data']}: {warning}" for fit in fits for warning in fit["warnings"])],
    )


def uncertainty_sentences(result: Result, entry: Entry) -> list[str]:
    if not (found := entry["findings"].get("uncertainty")):
        return []
    labels, metric = wording.labels_of(result), wording.objective_of(result)

    def span(name: str, low: Any, high: Any) -> str:
        if name in TIMES and high != "never":
            return f"{words(name)} between {shown(low, 3)} and {labels.duration(high, 3)}"
        unit = "" if name in TIMES else labels.unit(name)
        return f"{words(name)} between {shown(low, 3)} and {shown(high, 3)} {unit}".strip()

    ranges = {name: ends for name, ends in found["decisions"].items() if isinstance(ends, list) and ends[0] != ends[1]}
    sentences = []
    if found["optimal_value"]:
        spans = ", and ".join(span(name, *ends) for name, ends in (ranges | {metric: found["optimal_value"]}).items())
        where = ", in the draws that have a feasible policy" * bool(found.get("draws_with_no_feasible_policy"))
        sentences += [
            f"Given the doubt in the fit, the optimum has {spans} ({found['confidence']:.0%} confidence{where})."
        ]
    for key, rival in (("running_to_failure", "running to failure"), ("baseline", "current practice")):
        chance = found.get(f"probability_beats_{key}")
        if chance is not None and entry["decisions"] != entry.get("baseline", {}).get("decisions"):
            odds = "over 99%" if chance > 0.99 else f"{chance:.0%}"
            sentences.append(f"This policy beats {rival} with a probability of {odds}.")
    if not (average := found["best_on_average"]):
        return [*sentences, "No policy meets the limits on average over that doubt."]
    keys = wording.varying([wording.simple_decisions(each) for each in (average, entry)])
    name = wording.policy_name(average["decisions"], keys) or "this one"
    return [*sentences, f"The policy that is best on average over that doubt is {'the one with ' * bool(keys)}{name}."]
