"""A Pareto front: the first objective against each of the others."""

from collections import Counter
from collections.abc import Iterator

from optmaint.problem.solution import design_of
from optmaint.report import canvas, plans, wording
from optmaint.report.canvas import COLOURS, MARKERS, Picture, text
from optmaint.study.result import Result


def pictures(result: Result) -> Iterator[Picture]:
    if "knee" not in result.fields:
        return
    labels, entries, (first, *others) = wording.labels_of(result), result.entries, list(result["objectives"])[:4]
    designs = [design_of(entry["decisions"], never=False) for entry in entries]
    # Colour by as many of the discrete decisions as the colours can tell apart.
    keys = wording.telling_keys(designs)
    while len(Counter(names := [wording.policy_name(design, keys) for design in designs])) > len(COLOURS):
        keys.pop()
    knee = entries[result["knee"]]
    drawing, panels = canvas.canvas(len(others), height=4.4, sharex=True)
    for axes, other in zip(panels, others, strict=True):
        for style, name in enumerate(sorted(set(names))):
            points = [
                (entry["metrics"][first], entry["metrics"][other])
                for entry, its in zip(entries, names, strict=True)
                if its == name
            ]
            axes.plot(
                *zip(*points, strict=True),
                MARKERS[style],
                color=COLOURS[style],
                markersize=4.5,
                label=text(name) or None,
            )
        canvas.mark(axes, knee["metrics"][first], knee["metrics"][other], "knee")
        axes.locator_params(axis="x", nbins=9 // len(others) + 1)
        canvas.label(axes, labels.title(first), labels.title(other))
    canvas.legend(drawing)
    caption = "No policy is better than one of these in every objective."
    caption += " A point that looks beaten in one panel wins in another." * (len(others) > 1)
    yield Picture("front", "The Pareto front", caption, drawing)
    yield from (each._replace(title=f"{each.title}, at the knee") for each in plans.pictures(result, knee))
