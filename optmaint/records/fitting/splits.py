"""Fits that use one more column of the table: its groups, its failure modes, or covariates."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optmaint.errors import InputError, in_place, warn
from optmaint.lifetimes import Competing, Lifetime
from optmaint.numerics.arrays import FloatArray, IntArray
from optmaint.records.fitting import weibulls
from optmaint.records.fitting.families import Choice, choose, wear_out_warnings
from optmaint.records.fitting.likelihood import Estimate
from optmaint.records.options import Options
from optmaint.records.reading.columns import Column, key_of, same_name
from optmaint.records.reading.lives import Lives
from optmaint.records.reading.parts import MOST_GROUPS
from optmaint.records.records import Records
from optmaint.tables import Table
from optmaint.tables.reading import named_rows

MOST_COEFFICIENTS = 20
# From another table, such as a fleet's: the columns that were read, and each row's keys of its lifetime.
ForRows = Callable[[Table], tuple[list[str], dict[str, Any]]]


def groups_in(lives: Lives, header: str, option: str) -> tuple[list[str], IntArray]:
    """The values of a column, and which of them each record has."""
    names, codes = Column(lives.traits, key_of(lives.traits, header, option)).groups
    counted = codes[np.isfinite(lives.records.upper)] if option == "mode" else codes
    if (size := len(np.unique(counted))) > MOST_GROUPS:
        raise InputError(f"has {size:,} values, and the limit is {MOST_GROUPS}", option)
    return [name or "(empty)" for name in names], codes


def by_group(
    records: Records, names: Sequence[str], codes: IntArray, options: Options
) -> tuple[dict[str, Choice], list[str]]:
    """Each group's fit, and warnings of the groups that have none."""
    found, warnings = {}, []
    for code in np.unique(codes):
        try:
            found[names[code]] = choose(records.only(codes == code), options.distribution, options.fixed)
        except InputError as error:
            warnings.append(f"{options.by} {names[code]} is not fitted: it {error}")
    return found, warnings


def group_lifetimes(header: str, groups: Mapping[str, Choice]) -> ForRows:
    def for_rows(table: Table) -> tuple[list[str], dict[str, Any]]:
        key, known = key_of(table, header, "by"), {same_name(name): each.estimate.keys for name, each in groups.items()}
        rows = [known.get(same_name(text or "(empty)")) for text in table.texts(key)]
        table.refuse([each is None for each in rows], key, f"must be a group that was fitted ({', '.join(groups)})")
        found: dict[str, Any] = {}
        for name in dict.fromkeys(name for keys in known.values() for name in keys):
            is_number = name not in ("distribution", "parts", "weights")
            cells = [(keys or {}).get(name, math.nan if is_number else "") for keys in rows]
            found[name] = np.array(cells) if is_number else cells
        return [key], found

    return for_rows


def by_mode(lives: Lives, options: Options) -> dict[str, Choice]:
    """Each mode's fit, in which a failure of another mode is a suspension, unless the modes are parts."""
    records, (names, codes) = lives.records, groups_in(lives, options.columns["mode"], "mode")
    found, failed = {}, np.isfinite(records.upper) & (records.count > 0)
    if not failed.any():
        raise InputError("has no failures, so no mode can be fitted")
    for code in np.unique(codes[failed]):
        others = failed & (codes != code)
        last = np.where(others, (records.lower + records.upper) / 2, records.lower)
        own = replace(records, lower=last, upper=np.where(others, math.inf, records.upper))
        own = records.only(codes == code) if lives.modes_are_parts else own
        with in_place(f"mode {names[code]}"):
            if own.distinct_failures > 1 or options.fixed:
                found[names[code]] = choose(own, options.distribution, options.fixed)
            else:
                warning = "one failure time shows no shape, so its rate is taken as constant"
                found[names[code]] = replace(choose(own, "exponential", {}), warnings=[warning])
    return found


class CompetingModes(Estimate):
    """The modes' likelihoods multiply, so their estimates' errors are independent."""

    def __init__(self, modes: Sequence[Estimate]) -> None:
        self._modes, self.intervals = modes, {}
        self.keys = {"distribution": "competing", "modes": [each.keys for each in modes]}
        self.log_likelihood = sum(each.log_likelihood for each in modes)
        self.parameters = sum(each.parameters for each in modes)

    def draws(self, count: int, random: np.random.Generator) -> list[Lifetime]:
        return [Competing(modes) for modes in zip(*(each.draws(count, random) for each in self._modes), strict=True)]


@dataclass(frozen=True)
class Covariate:
    """A column of numbers, or of words, of which each but the first has a coefficient."""

    header: str
    levels: Sequence[str]

    @property
    def names(self) -> list[str]:
        return [f"{self.header}={level}" for level in self.levels[1:]] if self.levels else [self.header]

    def values(self, table: Table) -> FloatArray:
        key = key_of(table, self.header, "covariates")
        if not self.levels:
            table.refuse(~np.isfinite(values := table.numbers(key)), key, "must be a number")
            return values[:, None]
        known = {same_name(level): place for place, level in enumerate(self.levels)}
        names, codes = Column(table, key).groups
        places = np.array([known.get(same_name(name), -1) for name in names])[codes]
        table.refuse(places < 0, key, f"must be one of {', '.join(self.levels)}")
        return (places[:, None] == np.arange(1, len(self.levels))).astype(float)


class Regression:
    """Weibull proportional hazards. Its lifetime is that of a unit with the records' mean covariates."""

    def __init__(self, lives: Lives, options: Options) -> None:
        columns = [Column(lives.traits, key_of(lives.traits, header, "covariates")) for header in options.covariates]
        self._covariates = [
            Covariate(each.header, [] if each.kind == "number" else list(filter(None, each.groups[0])))
            for each in columns
        ]
        names = [name for each in self._covariates for name in each.names]
        if len(names) > MOST_COEFFICIENTS:
            raise InputError(f"need {len(names):,} coefficients, and the limit is {MOST_COEFFICIENTS}", "covariates")
        values = self._values(lives.traits)
        self._means = np.average(values, axis=0, weights=lives.records.count)
        self._range = values.min(axis=0), values.max(axis=0)
        centred = values - self._means
        adjusted = replace(lives.records, covariates=centred)
        all_vary = bool(names) and np.ptp(values, axis=0).all()
        if not all_vary or np.linalg.matrix_rank(centred / centred.std(axis=0), 1e-7) < len(names):
            raise InputError("must each vary, and not follow from one another", "covariates")
        try:
            self._estimate = weibulls.proportional_hazards(adjusted, options.fixed, names)
        except ValueError as error:
            raise InputError(f"{error}; has some value of a covariate no failure?", "covariates") from None
        self.coefficients = {name: self._estimate.values[f"coefficient of {name}"] for name in names}
        self.reference = dict(zip(names, self._means.tolist(), strict=True))
        # Each age as it would have been at the mean covariates, so that all can be plotted against one line.
        records = lives.records
        stretch = np.exp(centred @ list(self.coefficients.values()) / self._estimate.keys["shape"])
        alike = Records(records.lower * stretch, records.upper * stretch, records.entry * stretch, records.count)
        self.choice = Choice(self._estimate, alike, warnings=wear_out_warnings(self._estimate))

    def _values(self, table: Table) -> FloatArray:
        return np.hstack([each.values(table) for each in self._covariates])

    def for_rows(self, table: Table) -> tuple[list[str], dict[str, Any]]:
        values, keys = self._values(table), self._estimate.keys
        if (beyond := ((values < self._range[0]) | (values > self._range[1])).any(axis=1)).any():
            rows = named_rows([table.rows[place] for place in np.flatnonzero(beyond).tolist()])
            warn(f"{table.name}: {rows} beyond the covariates in the records, so the fit is extrapolated")
        scales = keys["scale"] * np.exp(-(values - self._means) @ list(self.coefficients.values()) / keys["shape"])
        used = [key_of(table, each.header, "covariates") for each in self._covariates]
        shapes = np.full(len(table), keys["shape"])
        return used, {"distribution": ["weibull"] * len(table), "shape": shapes, "scale": scales}
