"""From a file's bytes to its text."""

import codecs
import re
from pathlib import Path

from optmaint.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]


def read_bytes(path: Path, most_megabytes: float) -> bytes:
    limit = int(most_megabytes * 1e6)
    try:
        with path.open("rb") as file:
            # A pipe or device has no size to ask for, so the read is bounded as well.
            content = b"" if (too_large := path.stat().st_size > limit) else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    if too_large or len(content) > limit:
        raise InputError(f"is larger than the limit of {most_megabytes:g} MB")
    return content


def decode(content: bytes, encoding: str | None = None, *, name: str = "the file") -> str:
    """The text, with Unix line ends. Only an old code page has to be guessed, and that guess is announced."""
    try:
        text = content.decode(encoding or _encoding_of(content, name))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}", "encoding") from None
    except UnicodeError as error:
        raise InputError(f"is not valid text ({error}); save it as UTF-8") from None
    if "\0" in text:
        raise InputError("is not a text file or a workbook")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _encoding_of(content: bytes, name: str) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        decoded = content.decode("utf-8", "replace")
        if len(re.findall(r"[^\0-\x7f\ufffd]", decoded)) > 2 * decoded.count("\ufffd"):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line}: has a stray byte in text that is otherwise UTF-8") from None
        guess = _code_page(content)
        if b"\0" not in head:
            warn(f"{name} is not UTF-8, and was read as {guess}; if names look wrong, save it as UTF-8")
        return guess
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Latin alphabets have an accent here and there; other scripts come in runs, which can be told apart."""
    runs = re.findall(rb"[\x80-\xff]+", content[:1_000_000])
    if sum(map(len, runs)) > 2 * len(runs) or len(re.findall(rb"[\x81-\x83]", content[:100_000])) > 3:
        import charset_normalizer

        sample = b"\n".join(re.findall(rb"[^\n]*[\x80-\xff][^\n]*", content[:100_000]))
        if match := charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best():
            return match.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
