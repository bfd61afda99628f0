"""Signs that a fit pools lives which an unused column would tell apart."""

import math

import numpy as np

from optmaint.records.fitting import nonparametric
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import Column
from optmaint.records.reading.lives import Lives, LogRows
from optmaint.records.reading.parts import could_name_parts, is_named_as_part, varies_within
from optmaint.records.reading.times import time_evidence

_MOST_GROUPS_TESTED = 12
# Several columns are tested, so only a strong sign of a large difference is worth a warning.
_P_VALUE, _HAZARD_RATIO = 0.002, 1.5
_FEWEST_SURVIVORS, _FEWEST_GAPS = 3, 15
_MORE_REGULAR = 0.8


def warning(lives: Lives, column: Column) -> str:
    """Advice to split the fit by the column, or "" if nothing speaks for that."""
    most = min(_MOST_GROUPS_TESTED, len(lives.places) / 4)
    if column.kind == "date" or not 1 < len(set(column.sample)) <= most or len(column.counts) > _MOST_GROUPS_TESTED:
        return ""
    is_declined = is_named_as_part(column)  # it would be in use, unless the user wants the whole asset
    log = lives.log
    if log and not is_declined and could_name_parts(column, log.histories) and _has_own_rhythms(column, log):
        found = f"the events of each value of {column.shown} come at regular intervals"
        return f"{found}; if it names the part, fit each apart with the option by"
    has_a_row = lives.places >= 0
    records, codes = lives.records.only(has_a_row), column.groups[1][lives.places[has_a_row]]
    failed = np.isfinite(records.upper)
    if not failed.any() or not _is_known_beforehand(column, lives, codes, failed):
        return ""
    test, ratio = nonparametric.log_rank(records, codes)
    if test.p_value > _P_VALUE or ratio < _HAZARD_RATIO:
        return ""
    option = "mode" if column.is_named(vocabulary.MODE) else "by"
    found = f"column {column.shown} splits the lives into clearly different groups (p = {test.p_value:.1g})"
    return f"{found}; fit them apart with the option {option}"


def _has_own_rhythms(column: Column, log: LogRows) -> bool:
    """Whether the gaps between events with one value are more regular than those between all of an asset's events.

    That is so for parts that wear out. Labels that are given at random make the gaps less regular.
    """
    values, alike = column.groups[1], np.zeros(len(log.moments), dtype=int)
    return _variation(log, values) < _MORE_REGULAR * min(_variation(log, alike), 1)


def _variation(log: LogRows, values: np.ndarray) -> float:
    """The coefficient of variation of the gaps between a history's events of one value, about that value's mean."""
    order = np.lexsort((log.moments, values, log.histories))
    follows = (np.diff(log.histories[order]) == 0) & (np.diff(values[order]) == 0) & (np.diff(log.moments[order]) > 0)
    gaps, owners = np.diff(log.moments[order])[follows], np.unique(values[order][1:][follows], return_inverse=True)[1]
    if len(gaps) - len(np.unique(owners)) < _FEWEST_GAPS:
        return math.inf
    means = np.bincount(owners, gaps) / np.bincount(owners)
    return math.sqrt(((gaps / means[owners] - 1) ** 2).sum() / (len(gaps) - len(means)))


def _is_known_beforehand(column: Column, lives: Lives, codes: np.ndarray, failed: np.ndarray) -> bool:
    """Whether the column could be a cause of failure. One that is filled in afterwards goes with it, but is none."""
    if column.is_named(vocabulary.MODE):
        return bool(failed.all() or set(codes[failed].tolist()) & set(codes[~failed].tolist()))
    if column.is_outcome or time_evidence(column) > 1 or column.is_named(vocabulary.STATUS):
        return False
    if lives.log:
        return not varies_within(column, lives.log.assets)
    of_survivors = {vocabulary.word_of(column.groups[0][code]) for code in codes[~failed].tolist()}
    if (~failed).sum() >= _FEWEST_SURVIVORS and of_survivors <= {"0", *vocabulary.NOTHING}:
        return False
    return bool(failed.all() or set(codes[failed].tolist()) & set(codes[~failed].tolist()))
