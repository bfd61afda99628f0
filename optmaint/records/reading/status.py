"""What a status column says of each unit. Tools disagree on whether 1 means failed, so that is never guessed."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from optmaint.errors import InputError
from optmaint.numerics.arrays import IntArray
from optmaint.records.options import Options, listed
from optmaint.records.reading import vocabulary
from optmaint.records.reading.columns import Column
from optmaint.records.reading.vocabulary import FAILURES, SURVIVORS, TRUTHS, Status, status_of, word_of

MOST_VALUES = 200
Meanings = dict[str, Status]  # by word
# As a header, these words do not say what 1 means, and of longer names only these phrases do.
_VAGUE = ("fault", "exact", "censor", "reading", "inspection", "inspected", "active", "right", "pass", "good", "susp")
_PHRASES = ("right_censored", "in_service", "still_running", "not_failed")
_IN_A_LOG: dict[int, str] = {
    Status.PLANNED: "planned replacement",
    Status.INSPECTED: "no change",
    Status.SUSPENDED: "no failure",
}


def given_words(value: Any, columns: Iterable[Column]) -> dict[str, str]:
    """The words of the option `failed` or `survived`, with how each was typed. Commas part them, unless in a value."""
    present = {word for column in columns if len(column.counts) <= MOST_VALUES for word in column.words.values()}
    parts = [each for text in listed(value) for each in ([text] if word_of(text) in present else str(text).split(","))]
    return {word_of(each): str(each) for each in parts}


def matches(word: str, column: Column) -> set[str]:
    """The column's words that a given word stands for: 1 is also "yes" and "true"."""
    words = set(column.words.values()) if len(column.counts) <= MOST_VALUES else {word_of(word)} & column.counts.keys()
    synonyms = {each for each in words - {"f"} if word in ("0", "1") and TRUTHS.get(each) == (word == "1")}
    return (words & {word}) | synonyms


def check_given(options: Options, columns: Sequence[Column]) -> None:
    for option in ("failed", "survived"):
        for word, typed in given_words(getattr(options, option), columns).items():
            if not any(matches(word, column) for column in columns):
                has = " and ".join(column.shown for column in columns)
                raise columns[0].table.error(None, None, f"never has the value {typed!r} of the option {option}: {has}")


def by_itself(column: Column, *, in_log: bool = False, of_modes: bool = False) -> Meanings:
    """The meaning of those of the column's words that need no help from the user."""
    if len(column.counts) > MOST_VALUES:
        return {}
    words, stated = set(column.words.values()), _stated_by(column)
    other = Status.SUSPENDED if stated == Status.FAILED else Status.FAILED
    # F stands for "failed", unless the column also has T.
    if words <= {*TRUTHS, ""} and words - {"f", ""}:
        if stated is None:
            return {}
        ticked = all(TRUTHS.get(word, True) for word in words)
        return {word: stated if TRUTHS.get(word) else other for word in words if word or ticked}
    known = {word: found for word in words if (found := status_of(word))}
    is_a_cause = of_modes or column.is_named(vocabulary.MODE)
    known |= {word: found for word in words if in_log and (found := vocabulary.event_of(word, is_a_cause=is_a_cause))}
    if in_log and Status.FAILED not in known.values() and sum(each == Status.REPAIRED for each in known.values()) == 1:
        known = {word: Status.FAILED if each == Status.REPAIRED else each for word, each in known.items()}
    meaningless = (Status.REPAIRED,) if in_log else (Status.REPAIRED, Status.INSTALLED)
    known = {word: each for word, each in known.items() if each not in meaningless}
    if re.search(r"\b(suspension|censoring) (reason|cause)|reason (for )?(suspen|censor)", column.name) and "" in words:
        if Status.FAILED in known.values():
            return known
        return {word: Status.SUSPENDED if word else Status.FAILED for word in words}
    if column.is_named(vocabulary.MODE):
        known |= dict.fromkeys(_nothings(column), Status.SUSPENDED)
        if any(each in SURVIVORS for each in known.values()):
            rest = [word for word in words - known.keys() if word and not vocabulary.hints_at_survival(word)]
            return dict.fromkeys(rest, Status.FAILED) | known
    return known


def _nothings(column: Column) -> set[str]:
    """The words by which a column of modes says that there is none. An empty cell may be a mode that nobody noted."""
    found = set(column.words.values()) & vocabulary.NOTHING
    return found if any(text.lower() == "none" for text in column.counts) else found - {""}


def is_readable(column: Column, *, in_log: bool = False) -> bool:
    """Whether its values alone show that it is a status. Sizes S and L, or the sides left and right, do not."""
    meanings = by_itself(column, in_log=in_log)
    if not meanings or set(column.words.values()) - {""} - meanings.keys():
        return False
    has_failure, has_survivor = Status.FAILED in meanings.values(), not set(SURVIVORS).isdisjoint(meanings.values())
    spelt_out = any(len(word) > 2 and word not in ("left", "right") for word in meanings)
    is_all_in_words = spelt_out and "" not in column.words.values()
    return (has_failure and has_survivor) or is_all_in_words or column.is_named(vocabulary.STATUS)


def _stated_by(column: Column) -> Status | None:
    """What the header says that 1 means."""
    stated = re.search(r"\b([01])\s*[=:]\s*([^\W\d]+)", column.header.lower())
    if stated and (meaning := status_of(word_of(stated[2]))):
        return Status.FAILED if (meaning == Status.FAILED) == (stated[1] == "1") else Status.SUSPENDED
    if stated and TRUTHS.get(stated[2]) != (stated[1] == "1"):
        return None
    name = re.sub(r"^(is|has|was)_|_(flag|yn|y_n|observed)$", "", word_of(column.key))
    if name in _VAGUE or ((len(name) < 4 or "_" in name) and name not in _PHRASES):
        return None
    meaning = Status.FAILED if name == "events" else status_of(name)
    return meaning if meaning in (Status.FAILED, *SURVIVORS) else None


def read(
    column: Column, options: Options, *, excused: Any = False, in_log: bool = False, of_modes: bool = False
) -> tuple[IntArray, str]:
    """Each row's status, and how the column was read. A row that is `excused` may be empty, and is then working."""
    meanings = _meanings(column, options, in_log, of_modes)
    texts = column.table.texts(column.key)
    by_text = {text: meanings.get(word, 0) for text, word in column.words.items()}
    states = np.array([by_text[text] for text in texts])
    if not states.all():
        empty = np.array([not column.words[text] for text in texts]) & (states == 0)
        states[empty & excused] = Status.WORKING
        # A few odd cells among known words are slips; more are a vocabulary that we do not know.
        if (states == 0).sum() > max(1 if meanings else 0, len(states) / 8):
            raise unread(column, options, "does not show which of its values mean a failure", meanings)
        column.table.refuse(empty & (states == 0), column.key, "must say whether the unit failed")
        column.table.refuse(states == 0, column.key, "must be a known status, or be named with failed or survived")
    said = {text: Status(each).words for text, each in sorted(by_text.items()) if each}
    if in_log:
        said |= {text: _IN_A_LOG[each] for text, each in by_text.items() if each in _IN_A_LOG}
    return states, ", ".join(f"{text or 'empty'} = {meaning}" for text, meaning in list(said.items())[:20])


def _meanings(column: Column, options: Options, in_log: bool, of_modes: bool) -> Meanings:
    failing, surviving = (
        {each for word in given_words(value, [column]) for each in matches(word, column)}
        for value in (options.failed, options.survived)
    )
    if both := failing & surviving:
        raise InputError(f"names {both.pop()!r}, as failed does", "survived")
    known, words = by_itself(column, in_log=in_log, of_modes=of_modes), set(column.words.values())
    if not (failing or surviving or of_modes):
        return known
    if of_modes and not surviving:
        known |= dict.fromkeys(words & vocabulary.NOTHING, Status.SUSPENDED)
    found: Meanings = {word: each for word, each in known.items() if each != Status.FAILED}
    found = {word: each for word, each in found.items() if of_modes or word not in TRUTHS}
    found |= {word: found[word] if found.get(word) in SURVIVORS else Status.SUSPENDED for word in surviving}
    found |= {word: found[word] if found.get(word) in FAILURES else Status.FAILED for word in failing}
    if failing and surviving:
        return known | found
    # A mark and an empty cell are the two values of a status; beside several values, an empty cell is a gap.
    rest = words if len(words) == 2 else words - {""}
    return dict.fromkeys(rest, Status.SUSPENDED if failing else Status.FAILED) | found


def unread(column: Column, options: Options, cause: str, meanings: Mapping[str, Status] | None = None) -> InputError:
    named: dict[str, Any] = {"status": column.header}
    values = [text for text, _ in column.counts.most_common(6)]
    if set(column.words.values()) <= TRUTHS.keys():
        cause += ", and tools disagree on which does"
    meanings = meanings or {}
    sure = [text for text in column.counts if meanings.get(column.words[text]) in SURVIVORS]
    if len(values) == 2:
        possible = [text for text in values if text not in sure]
        readings = {f"if {text or 'empty'} is a failure": named | {"failed": text} for text in possible}
    else:
        unknown, readings = [text for text in values if column.words[text] not in meanings], {}
        for text in unknown if len(sure) + 1 < len(column.counts) else ():
            survivors = " and ".join(each or "empty" for each in (*sure, text))
            readings[f"if {survivors} {'are' if sure else 'is'} no failure"] = named | {"survived": [*sure, text]}
        failing = [text for text in column.counts if meanings.get(column.words[text]) in FAILURES]
        possible = (failing or unknown) if len(failing) < 2 else []
        readings |= {f"if only {text} is a failure": named | {"failed": text} for text in possible if text}
    if not readings or not any(each in SURVIVORS for each in meanings.values()):
        readings["if every row is a failure"] = {"status": "none"}
    return options.unclear(column.table, f"column {column.shown} {cause}", readings)
