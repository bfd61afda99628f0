"""Numbers as people type them: 1234.5, 1,234.5, 1.234,5, 1 234,5, €12 and 90%."""

import re
from collections.abc import Iterable
from typing import Any

_NOISE = re.compile(r"^'|[$€£¥]")
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    point, comma = re.escape(decimal), re.escape(grouping)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{comma}\d{{3}})+|[1-9]\d?(?:{comma}\d\d)+{comma}\d{{3}})"
    return re.compile(rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, float]:
    """What `text` means under each decimal mark that makes it a number."""
    text = _SPACED.sub("", _NOISE.sub("", text)).replace("−", "-").strip()
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    plain = {".": text.replace(",", ""), ",": text.replace(".", "").replace(",", ".")}
    return {mark: float(plain[mark]) / scale for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)}


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    found = (readings(cell) for cell in set(cells) if isinstance(cell, str) and ("." in cell or "," in cell))
    return {next(iter(each)) for each in found if len(each) == 1}
