"""The differences between solvers, in plain words."""

import math
from collections.abc import Sequence

from optmaint.study.kinds.race.significance import LEVEL, Difference


def listed(names: Sequence[str], word: str = "and") -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def level_with(solver: str, differences: Sequence[Difference]) -> list[str]:
    """The solvers that cannot be told from it."""
    pairs = ({each.better, each.worse} for each in differences if not each.significant)
    return [(pair - {solver}).pop() for pair in pairs if solver in pair]


def statement(order: Sequence[str], differences: Sequence[Difference], repeats: float = math.inf) -> list[str]:
    if not differences:
        return []
    # Even a solver that wins every one of n repeats has a p-value of 2 / 2ⁿ, before the allowance for all pairs.
    if repeats < (fewest := math.ceil(math.log2(2 * len(differences) / LEVEL))):
        return [f"With so few repeats no difference can be significant: {len(order)} solvers need at least {fewest}."]
    wins = {name: [each.worse for each in differences if each.significant and each.better == name] for name in order}
    parts = [f"{name} beats {listed(beaten)}" for name, beaten in wins.items() if beaten]
    if not parts:
        return [f"No difference is significant at the {LEVEL:.0%} level. More repeats may tell the solvers apart."]
    rest = " No other difference is." * (not all(each.significant for each in differences))
    return [f"Significant at the {LEVEL:.0%} level, allowing for all pairs: {'; '.join(parts)}.{rest}"]
