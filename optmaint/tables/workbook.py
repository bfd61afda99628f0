"""The cells of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
import zlib
from typing import Any

from optmaint.errors import InputError
from optmaint.tables import extents

# Each is a quick sign of a fault, the fault, and what takes its place. Any element may have a namespace prefix.
_XLSX_FAULTS = (
    (rb"""t=["']e["']""", rb"""(<(?:[\w.-]+:)?c\s(?:[^>]*\s)?)t=["']e["']""", rb'\1t="str"'),
    (
        rb"[<:]f[\s/>]",
        rb"""<(?P<prefix>(?:[\w.-]+:)?)c(?=[\s>])(?![^>]*\st=["']str["'])(?:(?=[^>]*(?P<place>\sr=["']\w+["'])))?"""
        rb"[^>]*>\s*<(?P=prefix)f(?:[^>]*/>|[^>]*>[^<]*</(?P=prefix)f>)"
        rb"\s*(?:<(?P=prefix)v\s*/>|<(?P=prefix)v></(?P=prefix)v>)?\s*</(?P=prefix)c>",
        rb'<\g<prefix>c\g<place> t="str"><\g<prefix>v>#VALUE! (a formula without a value)</\g<prefix>v></\g<prefix>c>',
    ),
)
_OPEN_DOCUMENT_FAULTS = ((rb'value-type="error"', rb'(?: office:string-value="")? calcext:value-type="error"', b""),)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes) -> dict[str, list[list[Any]]]:
    """The rows of every visible sheet, from row 1, so that row numbers are those on the screen."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        extents.check_size(content)
        if content.startswith(b"PK"):
            content = _with_faults_as_text(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        return {name: _cells(book.get_sheet_by_name(name)) for name in shown}
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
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
        faults = {name: _XLSX_FAULTS for name in members if extents.is_xlsx_sheet(archive, name)}
    for name in members:
        for sign, fault, text in _OPEN_DOCUMENT_FAULTS if name == "content.xml" else faults.get(name, ()):
            if re.search(sign, members[name]):
                members[name], count = re.subn(fault, text, members[name])
                changes += count
    if not changes:
        return content
    with zipfile.ZipFile(repaired := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return repaired.getvalue()
