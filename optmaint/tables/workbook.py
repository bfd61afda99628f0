"""The cells of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
from typing import Any

from optmaint.errors import InputError

MOST_UNPACKED_MEGABYTES = 400
MOST_CELLS = 20_000_000
# The part of the archive, a quick sign of the fault, the fault, and what takes its place.
_FAULTS = (
    ("worksheets/", b't="e"', rb'(<c [^>]*)t="e"', rb'\1t="str"'),
    (
        "worksheets/",
        b"<f",
        rb'<c (r="\w+")(?![^>]*t="str")[^>]*>\s*<f(?:[^>]*/>|[^>]*>[^<]*</f>)\s*(?:<v ?/>|<v></v>)?\s*</c>',
        rb'<c \1 t="str"><v>#formula without a value</v></c>',
    ),
    ("content.xml", b'value-type="error"', rb'(?: office:string-value="")? calcext:value-type="error"', b""),
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes) -> dict[str, list[list[Any]]]:
    """The rows of every visible sheet, from row 1, so that row numbers are those on the screen."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if content.startswith(b"PK"):
            _check_size(content)
            content = _with_faults_as_text(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        return {name: _cells(book.get_sheet_by_name(name)) for name in shown}
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, RuntimeError, EOFError) as error:
        raise InputError(f"is a damaged or protected workbook ({error})") from None


def _cells(sheet: Any) -> list[list[Any]]:
    """A merged cell covers its range. One that has its row to itself is a title or a note, and stays one cell."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]):
            end = left + 1 if rows[top].count("") >= len(rows[top]) - 1 else right + 1
            for row in rows[top : bottom + 1]:
                row[left:end] = [rows[top][left]] * len(row[left:end])
    return rows


def _with_faults_as_text(content: bytes) -> bytes:
    """Calamine reads an error, and a formula that was never calculated, as an empty cell."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members, changes = {name: archive.read(name) for name in archive.namelist()}, 0
    for name in members:
        for where, sign, fault, text in _FAULTS:
            if where in name and sign in members[name]:
                members[name], count = re.subn(fault, text, members[name])
                changes += count
    if not changes:
        return content
    with zipfile.ZipFile(mended := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return mended.getvalue()


def _check_size(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MOST_UNPACKED_MEGABYTES * 1e6:
            raise InputError(
                f"unpacks to {unpacked / 1e6:,.0f} MB, and the limit is {MOST_UNPACKED_MEGABYTES} MB; save it as CSV"
            )
        # A sheet is loaded as a full rectangle, so one stray cell in a far corner would fill the memory.
        for member in archive.infolist():
            sheet = archive.read(member)
            if "worksheets/" in member.filename:
                letters = max(
                    set(re.findall(rb' r="([A-Z]{2,3})\d', sheet)) or [b"J"], key=lambda each: (len(each), each)
                )
                columns = sum(26**place * (letter - 64) for place, letter in enumerate(letters[::-1]))
                rows = max(map(int, re.findall(rb' r="[A-Z]*(\d+)"', sheet[-200_000:])), default=0)
                if rows * columns > MOST_CELLS:
                    raise InputError(
                        f"has a sheet that reaches to cell {letters.decode()}{rows}, and the limit is "
                        f"{MOST_CELLS:,} cells; delete the stray cells"
                    )
