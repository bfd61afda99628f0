"""The objective against each decision of a plain study."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from optmaint.problem.labels import figure
from optmaint.report import canvas, plans, wording
from optmaint.report.canvas import BLUE, CHOSEN, COLOURS, GREY, MARKERS, Picture, numbers, text
from optmaint.report.wording import shown, words
from optmaint.study.result import Entry, Result


def pictures(result: Result) -> Iterator[Picture]:
    (entry,) = result.entries
    for place, curve in enumerate(result.details.get("curves", [])):
        yield _curve(result, entry, curve, "curve" + f"-{place + 1}" * (place > 0))
    if heat := result.details.get("heat_map"):
        yield _heat_map(result, entry, heat)
    designs = result.details.get("designs", [])
    curved = {curve["decision"] for curve in result.details.get("curves", [])}
    # A decision that is optimised within each design tells no designs apart.
    discrete = [
        {key: value for key, value in wording.simple_decisions(each).items() if key not in curved} for each in designs
    ]
    keys = wording.telling_keys(
        [{key: value for key, value in each.items() if not isinstance(value, float)} for each in discrete]
    )
    if keys := keys or wording.varying(discrete):
        yield _designs(result, designs, keys)
    yield from plans.pictures(result, entry)


def _curve(result: Result, entry: Entry, curve: dict[str, Any], name: str) -> Picture:
    labels, metric, decision = wording.labels_of(result), wording.objective_of(result), curve["decision"]
    points, values, errors = (numbers(curve[key]) for key in ("points", "values", "errors"))
    drawing, (axes,) = canvas.canvas()
    axes.plot(points, values, color=BLUE, linewidth=2, marker="o" if len(points) < 60 else None, markersize=3.5)
    if errors.any():
        axes.fill_between(
            points, values - 2 * errors, values + 2 * errors, color=BLUE, alpha=0.3, linewidth=0, label="95% error band"
        )
    if not all(curve["feasible"]):
        blocked = ~np.array(curve["feasible"])
        axes.fill_between(
            points,
            0,
            1,
            blocked,
            transform=axes.get_xaxis_transform(),
            color=GREY,
            alpha=0.15,
            linewidth=0,
            label="breaks a limit",
        )
    if near := entry["findings"].get("near_optimal", {}).get(decision) or curve.get("near_optimal"):
        low, high = np.clip(np.nan_to_num(numbers(near), nan=points[-1]), points[0], points[-1])
        axes.axvspan(
            low, high, color=CHOSEN, alpha=0.15, linewidth=0, label="within 0.1% of the best" if low < high else None
        )
    chosen, best, practice = entry["decisions"][decision], entry["metrics"][metric], entry.get("baseline")
    levels = [("never", curve.get("never"), "--")]
    levels += (
        [("current practice", practice["metrics"][metric], ":")] if practice and not practice["runs_to_failure"] else []
    )
    for what, level, style in levels:
        # A level far off the curve would flatten it, and the tables give it anyway.
        if isinstance(level, float) and abs(level - best) <= 2 * np.nanmax(np.abs(values - best)):
            won = what == chosen
            axes.axhline(level, color=CHOSEN if won else GREY, linestyle=style, label=f"{'recommended: ' * won}{what}")
    if chosen != "never":
        canvas.mark(axes, chosen, best, f"recommended: {figure(chosen, 4)}")
    if curve["logarithmic"]:
        canvas.logarithmic(axes, "x")
    elif curve["whole"]:
        canvas.whole_ticks(axes.xaxis)
    canvas.label(axes, labels.title(decision), labels.title(metric))
    canvas.legend(drawing)
    others = wording.policy_name(
        entry["decisions"], [key for key in wording.simple_decisions(entry) if key != decision]
    )
    caption = f"The other decisions are as recommended: {others}." if others else ""
    return Picture(name, f"{words(metric).capitalize()} against {words(decision)}", caption, drawing)


def _heat_map(result: Result, entry: Entry, heat: dict[str, Any]) -> Picture:
    labels, metric, values = wording.labels_of(result), wording.objective_of(result), numbers(heat["values"])
    drawing, (axes,) = canvas.canvas(height=4.6)
    # The scale is spent on the better three quarters, where the choice lies.
    lower = result["objectives"][metric] == "minimize"
    low, high = np.nanquantile(values, [0, 0.75] if lower else [0.25, 1]) if np.isfinite(values).any() else (0, 1)
    mesh = axes.pcolormesh(
        heat["columns"],
        heat["rows"],
        values,
        shading="nearest",
        cmap="YlGnBu_r" if lower else "YlGnBu",
        vmin=low,
        vmax=high,
        rasterized=True,
    )
    drawing.colorbar(mesh, label=text(labels.title(metric)), extend="max" if lower else "min")
    chosen = [entry["decisions"][heat[side]] for side in ("across", "up")]
    if "never" not in chosen:
        canvas.mark(axes, chosen[0], chosen[1], f"recommended: {chosen[0]:,} and {chosen[1]:,}")
    axes.grid(False)
    canvas.whole_ticks(axes.xaxis)
    canvas.whole_ticks(axes.yaxis)
    canvas.label(axes, labels.title(heat["across"]), labels.title(heat["up"]))
    canvas.legend(drawing)
    title = f"{words(metric).capitalize()} by {words(heat['across'])} and {words(heat['up'])}"
    return Picture("heat-map", title, "Darker is better. A blank cell is no policy, or breaks a limit.", drawing)


def _designs(result: Result, designs: list[Entry], keys: list[str]) -> Picture:
    """One panel for each decision. If there is a second one, it makes the first panel's lines."""
    labels, metric = wording.labels_of(result), wording.objective_of(result)
    series = next(
        (key for key in keys[1:] if len({repr(each["decisions"].get(key)) for each in designs}) <= len(COLOURS)), None
    )
    shown_keys = [key for key in keys if key != series][:3]
    drawing, panels = canvas.canvas(len(shown_keys), sharey=True)
    styles = list(dict.fromkeys(each["decisions"].get(series) for each in designs))
    for axes, key in zip(panels, shown_keys, strict=True):
        values = list(dict.fromkeys(each["decisions"][key] for each in designs if key in each["decisions"]))
        numeric = all(isinstance(value, int | float) or value == "never" for value in values)
        values = sorted(values, key=lambda value: np.inf if value == "never" else value) if numeric else values
        lines: dict[Any, dict[int, Entry]] = defaultdict(dict)
        for each in designs:  # best first
            if key in each["decisions"]:
                lines[each["decisions"].get(series)].setdefault(values.index(each["decisions"][key]), each)
        for name, line in lines.items():
            places, style = sorted(line), styles.index(name)
            heights, errors = (
                numbers([line[place][part][metric] for place in places]) for part in ("metrics", "stderr")
            )
            look: dict[str, Any] = {
                "color": COLOURS[style],
                "marker": MARKERS[style],
                "markersize": 5 if numeric else 8,
                "linestyle": "-" if numeric else "none",
            }
            axes.errorbar(
                places,
                heights,
                2 * errors,
                label=text(f"{words(series)} {shown(name)}") if series and name is not None else None,
                **look,
            )
            if blocked := [place for place in places if not line[place]["feasible"]]:
                axes.plot(
                    blocked,
                    [line[place]["metrics"][metric] for place in blocked],
                    "x",
                    color="black",
                    markersize=10,
                    label="breaks a limit",
                )
        if key in designs[0]["decisions"]:
            canvas.mark(axes, values.index(designs[0]["decisions"][key]), designs[0]["metrics"][metric], "recommended")
        canvas.name_ticks(axes.xaxis, [shown(value, 4) for value in values], wrap=14, most=16 // len(panels))
        axes.set_xlim(-0.5, len(values) - 0.5)
        canvas.label(axes, labels.title(key), labels.title(metric) if axes is panels[0] else "")
    canvas.legend(drawing)
    names = " and ".join(words(key) for key in [*shown_keys, *filter(None, [series])])
    return Picture(
        "designs",
        f"{words(metric).capitalize()} by {names}",
        "Each point has the other decisions at their best.",
        drawing,
    )
