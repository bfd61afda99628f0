"""What a status column says of each unit. Tools disagree on whether 1 means failed, so that is never guessed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from optmaint.tables import Table, column_key

FAILED, WORKING, FAILED_BEFORE, FAILED_BETWEEN = "failed", "still working", "failed before", "failed between"

_WORDS = {
    word: meaning
    for meaning, words in {
        FAILED: "f failed fail fails failure failures dead died death broken event exact corrective",
        WORKING: "s c censored suspended suspension survived survivor surviving running working operating ok alive "
        "active in_service right right_censored rc not_failed unfailed preventive",
        FAILED_BEFORE: "l left left_censored lc",
        FAILED_BETWEEN: "i interval interval_censored ic",
    }.items()
    for word in words.split()
}
_TRUTHS = {"1": True, "true": True, "yes": True, "y": True, "t": True}
_TRUTHS |= {"0": False, "false": False, "no": False, "n": False, "f": False}
_HEADERS = dict.fromkeys(("event", "events", "failed", "failure", "died", "event_observed", "failure_observed"), FAILED)
_HEADERS |= dict.fromkeys(("censored", "suspended", "suspension", "survived", "right_censored"), WORKING)


def _word(cell: Any) -> str:
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", str(cell).strip()) if re.match(r"-?\d", str(cell)) else column_key(cell)


def looks_like_status(table: Table, key: str) -> bool:
    words = set(map(_word, set(table.texts(key)))) - {""}
    return words == {"0", "1"} or (
        bool(words) and all(word in _WORDS or word in _TRUTHS for word in words) and not words & {"0", "1"}
    )


def _stated_by(header: str) -> str | None:
    """What the header says that 1 means."""
    if stated := re.search(r"\b([01])\s*[=:]\s*([a-z]+)", header.lower()):
        meaning = _WORDS.get(stated[2])
        return {FAILED: WORKING, WORKING: FAILED}.get(meaning or "") if stated[1] == "0" else meaning
    return _HEADERS.get(re.sub(r"^(is|has|was)_|_(flag|yn|y_n)$", "", column_key(header)))


def read_status(table: Table, key: str, failed: Any) -> tuple[np.ndarray, str]:
    """Each row's meaning, and how the column was read. `failed` is the user's value, or values, for a failure."""
    texts = table.texts(key)
    words = {text: _word(text) for text in sorted(set(texts))}
    table.refuse([not words[text] for text in texts], key, "must say whether the unit failed")
    meanings = _meanings(table, key, set(words.values()), failed)
    table.refuse(
        [words[text] not in meanings for text in texts], key, "must be a known status, or set the option failed"
    )
    reading = ", ".join(dict.fromkeys(f"{text} = {meanings[word]}" for text, word in words.items()))
    return np.array([meanings[words[text]] for text in texts]), reading


def _meanings(table: Table, key: str, words: set[str], failed: Any) -> dict[str, str]:
    if failed is not None:
        given: Sequence[Any] = failed if isinstance(failed, list | tuple) else str(failed).split(",")
        failing = {_word(each) for each in given}
        failing |= {
            word
            for word in words
            for each in failing
            if each in "01" and word != "f" and _TRUTHS.get(word) == (each == "1")
        }
        if failing.isdisjoint(words):
            raise table.error(
                None, key, f"never has the value {failed!r} of the option failed; it has {', '.join(sorted(words)[:8])}"
            )
        return {word: FAILED if word in failing else WORKING for word in words}
    # F stands for "failed", unless the column also has T.
    if not any(word in _TRUTHS and word != "f" for word in words):
        return _WORDS
    if (one := _stated_by(table.headers[key])) is None:
        raise table.error(
            None,
            key,
            f"has the values {', '.join(sorted(words)[:8])}, and tools disagree on which means failed; "
            "say so with the option failed, as in --failed 1 or failed = 1",
        )
    other = WORKING if one == FAILED else FAILED
    return {word: one if truth else other for word, truth in _TRUTHS.items()}
