"""How far a workbook's sheets reach, measured before they are loaded.

A sheet is loaded as a full rectangle from A1 to its last filled cell. A stray cell in a far corner, or a row that
OpenDocument repeats a million times, would fill the memory from a file of a few kilobytes.
"""

import io
import re
import struct
import zipfile
from contextlib import suppress
from functools import cache
from typing import IO
from xml.parsers import expat

from optmaint.errors import InputError
from optmaint.tables.table import MOST_ROWS

MOST_UNPACKED_MEGABYTES = 400
MOST_CELLS = 20_000_000
# The DIMENSIONS record of an .xls sheet ([MS-XLS] 2.4.90): its first and last row, and its first and last column.
_XLS_DIMENSIONS = re.compile(rb"\x00\x02\x0e\x00..\x00\x00(..[\x00\x01]\x00).\x00(.[\x00\x01])\x00\x00", re.DOTALL)
# The types of record in an .xlsb sheet ([MS-XLSB] 2.3.2) that start a row, and that hold a filled cell.
_XLSB_ROW, _XLSB_CELLS = 0, range(2, 12)
# A cell of an .xlsx sheet that does not plainly lie within A1:AZ299999.
_UNUSUAL_CELL = re.compile(rb'[<:]c(?=[\s/>])(?! r="A?[A-Z][12]?\d{1,5}")')
_USUAL_CELLS = 52 * 300_000
_CHUNK_BYTES = 1_000_000


def check_size(content: bytes) -> None:
    """Refuse a workbook that unpacks to too much, or whose sheets together span too many cells."""
    extent = _Extent()
    if not content.startswith(b"PK"):
        for rows, columns in _XLS_DIMENSIONS.findall(content):
            extent.start_sheet()
            extent.reach(int.from_bytes(rows, "little"), int.from_bytes(columns, "little"))
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_unpacked(sum(member.file_size for member in archive.infolist()))
        sheets = []
        for member in sorted(archive.infolist(), key=lambda member: member.file_size):
            name = member.filename.lower()
            with archive.open(member) as part:
                if name == "content.xml":
                    _parse(part, _OpenDocumentScan(extent))
                elif "sheets/" in name and name.endswith(".bin") and "index" not in name:
                    _scan_xlsb(part, extent)
                elif is_xlsx_sheet(archive, member.filename):
                    sheets.append(member)
        for sheet in sheets:
            extent.start_sheet()
            # Parsing takes as long as loading. The largest sheet comes last, and a quick search can usually clear it.
            if sheet is not sheets[-1] or not extent.has_room_for(_USUAL_CELLS) or _is_unusual(archive, sheet):
                with archive.open(sheet) as part:
                    _parse(part, _XlsxScan(extent))


def _is_unusual(archive: zipfile.ZipFile, sheet: zipfile.ZipInfo) -> bool:
    with archive.open(sheet) as part:
        rest = b""
        while chunk := part.read(_CHUNK_BYTES):
            whole_tags, mark, last_tag = (rest + chunk).rpartition(b"<")
            if not mark or _UNUSUAL_CELL.search(whole_tags):
                return True
            rest = mark + last_tag
    return False


def is_xlsx_sheet(archive: zipfile.ZipFile, name: str) -> bool:
    """Whether a member of the archive is a worksheet, whatever it is called."""
    with archive.open(name) as part:
        return bool(re.search(rb"<([\w.-]+:)?worksheet[\s>]", part.read(4096)))


def _check_unpacked(size: int) -> None:
    if size > MOST_UNPACKED_MEGABYTES * 1e6:
        cause = f"unpacks to {size / 1e6:,.0f} MB, and the limit is {MOST_UNPACKED_MEGABYTES} MB"
        raise InputError(f"{cause}; save it as CSV")


class _Extent:
    """The cells that the sheets span so far. It raises as soon as they pass a limit."""

    def __init__(self) -> None:
        self._in_earlier_sheets = self._rows = self._columns = 0

    def start_sheet(self) -> None:
        self._in_earlier_sheets += self._rows * self._columns
        self._rows = self._columns = 0

    def has_room_for(self, cells: int) -> bool:
        return self._in_earlier_sheets + cells <= MOST_CELLS

    def reach(self, row: int, column: int) -> None:
        """Take in a filled cell. Rows and columns count from 1."""
        if row <= self._rows and column <= self._columns:
            return
        self._rows, self._columns = max(row, self._rows), max(column, self._columns)
        if not self.has_room_for(self._rows * self._columns) or self._rows > MOST_ROWS + 1:
            raise InputError(
                f"has a sheet that reaches to cell {_letters(self._columns)}{self._rows}, and the limit is "
                f"{MOST_CELLS:,} cells in all sheets, and {MOST_ROWS:,} rows; delete stray cells or other sheets"
            )


def _letters(column: int) -> str:
    higher, last = divmod(column - 1, 26)
    return (_letters(higher) if higher else "") + chr(ord("A") + last)


@cache
def _column_number(letters: str) -> int:
    return sum(26**place * (ord(letter) - ord("A") + 1) for place, letter in enumerate(reversed(letters.upper())))


class _XlsxScan:
    """A row or cell states its place, or follows the one before. A cell is filled by a value or a formula."""

    def __init__(self, extent: _Extent) -> None:
        self._extent, self._row, self._column = extent, 0, 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c" and (reference := attributes.get("r")):
            letters = reference.rstrip("0123456789")
            self._row, self._column = int(reference[len(letters) :]), _column_number(letters)
        elif tag == "c":
            self._column += 1
        elif tag in ("v", "is", "f"):
            self._extent.reach(self._row, self._column)
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0


class _OpenDocumentScan:
    """Rows and cells carry a number of repeats. Empty ones that trail a sheet, as they usually do, cost nothing."""

    def __init__(self, extent: _Extent) -> None:
        self._extent, self._row, self._column = extent, 0, 0
        self._row_repeats = self._copies = 1
        self._characters = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        given = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if tag in ("table-cell", "covered-table-cell"):
            repeats = int(given.get("number-columns-repeated", 1))
            self._column, self._copies = self._column + repeats, repeats * self._row_repeats
            if any(key.endswith(("value", "value-type", "formula")) for key in given):
                self._extent.reach(self._row, self._column)
                self.text(given.get("string-value", ""))
        elif tag == "table-row":
            self._row_repeats = int(given.get("number-rows-repeated", 1))
            self._row, self._column = self._row + self._row_repeats, 0
        elif tag == "table":
            self._extent.start_sheet()
            self._row = 0
        elif tag == "s":  # a run of spaces
            self._count(int(given.get("c", 1)))

    def text(self, text: str) -> None:
        self._count(len(text.strip()))

    def _count(self, characters: int) -> None:
        self._characters += characters * self._copies
        _check_unpacked(self._characters)


def _parse(part: IO[bytes], scan: _XlsxScan | _OpenDocumentScan) -> None:
    parser = expat.ParserCreate()
    parser.StartElementHandler = scan.start
    if isinstance(scan, _OpenDocumentScan):
        parser.CharacterDataHandler = scan.text
    try:
        parser.ParseFile(part)
    except InputError:
        raise
    except (expat.ExpatError, ValueError) as error:
        raise InputError(f"is a damaged workbook ({error})") from None


def _scan_xlsb(part: IO[bytes], extent: _Extent) -> None:
    """Each record is its type, its size and its body. The body of a row or a cell starts with its place."""
    stream, row = io.BufferedReader(part), 0  # type: ignore[type-var]
    extent.start_sheet()
    with suppress(IndexError, struct.error):  # the end of the sheet
        while True:
            kind = _varint(stream)
            body = stream.read(_varint(stream))
            if kind == _XLSB_ROW:
                row = struct.unpack_from("<I", body)[0] + 1
            elif kind in _XLSB_CELLS:
                extent.reach(row, struct.unpack_from("<I", body)[0] + 1)


def _varint(stream: IO[bytes]) -> int:
    """A number of up to four bytes, with seven bits in each. A byte's high bit says that another follows."""
    number = 0
    for shift in (0, 7, 14, 21):
        byte = stream.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number
