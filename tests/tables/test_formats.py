"""What differs between file formats must not change how a table is read."""

import datetime
import io
import re
import struct
import zipfile

import openpyxl
import pandas as pd
import pyarrow
import pytest
from pyarrow import parquet

import optmaint as om
from optmaint.tables import read_table, table_of

EXPECTED = {"hours", "when"}.__contains__


def read(content):
    return read_table(content, "t", EXPECTED)


def packed(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return file.getvalue()


def as_parquet(table, **options):
    parquet.write_table(table, file := io.BytesIO(), **options)
    return file.getvalue()


def as_xlsx(*sheets, rewrite=lambda xml: xml):
    book = openpyxl.Workbook()
    for cells in sheets:
        sheet = book.create_sheet()
        for place, cell in cells.items():
            sheet[place] = cell
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return packed({name: rewrite(each) if "worksheets/" in name else each for name, each in members.items()})


def as_ods(*sheets):
    """Each sheet lists its rows as (repeats, cells), and a row its cells as (repeats, text)."""

    def cell(repeats, text):
        filled = f' office:value-type="string"><text:p>{text}</text:p>' if text else ">"
        return f'<table:table-cell table:number-columns-repeated="{repeats}"{filled}</table:table-cell>'

    def row(repeats, cells):
        body = "".join(cell(*each) for each in cells)
        return f'<table:table-row table:number-rows-repeated="{repeats}">{body}</table:table-row>'

    tables = "".join(
        f'<table:table table:name="S{place}">{"".join(row(*each) for each in rows)}</table:table>'
        for place, rows in enumerate(sheets)
    )
    return packed(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:spreadsheet>{tables}</office:spreadsheet>",
        }
    )


def in_every_format(headers, rows):
    frame = pd.DataFrame(rows, columns=headers)
    frame.to_excel(book := io.BytesIO(), index=False)
    arrow = pyarrow.table([list(each) for each in zip(*rows, strict=True)], names=headers)
    yield lambda: read(frame.to_csv(index=False).encode())
    yield lambda: read(book.getvalue())
    yield lambda: read(as_parquet(arrow))
    yield lambda: read(as_ods([(1, [(1, cell) for cell in row]) for row in (headers, *rows)]))
    yield lambda: table_of(frame, "t", expected=EXPECTED)
    if len(set(headers)) == len(headers):
        yield lambda: table_of(frame.to_dict("list"), "t", expected=EXPECTED)


@pytest.mark.parametrize("other", ["Hours", "HOURS", "Hours (x1000)", "hours "])
def test_two_columns_of_one_name_are_refused_in_every_format(other):
    for reader in in_every_format(["Hours", other], [[10, 1], [25, 2]]):
        with pytest.raises(om.InputError, match="two columns named 'Hours'"):
            reader()


def test_a_copy_of_a_column_is_dropped_and_unknown_namesakes_are_kept():
    for reader in in_every_format(["Hours", "HOURS", "Tag", "TAG"], [[10, 10, "a", "b"], [25, 25, "c", "d"]]):
        table = reader()
        assert [list(table.texts(key)) for key in table.columns] == [["10", "25"], ["a", "c"], ["b", "d"]]


def test_sparks_timestamps_reach_the_year_9999():
    days = pyarrow.array([datetime.datetime(1970, 1, 11), datetime.datetime(9999, 12, 31)], pyarrow.timestamp("us"))
    content = as_parquet(pyarrow.table({"when": days}), use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(content).dates("when")[0][0].tolist() == pytest.approx([10, float("nan")], nan_ok=True)


@pytest.mark.parametrize(
    ("frequency", "middle"),
    [("D", "2021-03-03"), ("W", "2021-03-04"), ("M", "2021-03-15"), ("Q", "2021-02-14"), ("Y", "2021-07-01")],
)
def test_a_pandas_period_is_a_date(frequency, middle):
    frame = pd.DataFrame({"when": pd.PeriodIndex(["2021-03-03", None], freq=frequency)})
    expected = [(pd.Timestamp(middle) - pd.Timestamp("1970-01-01")).days, float("nan")]
    for table in (read(frame.to_parquet()), table_of(frame, "t")):
        assert table.dates("when")[0][0].tolist() == pytest.approx(expected, nan_ok=True)


def prefixed(xml):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")


def without_places(xml):
    return re.sub(rb' r="\w+"', b"", xml)


@pytest.mark.parametrize("rewrite", [prefixed, without_places, lambda xml: xml.replace(b'"', b"'")])
@pytest.mark.parametrize(("cell", "message"), [("#N/A", "#N/A"), ("=A2+1", "formula")])
def test_a_faulty_cell_is_seen_however_the_xml_is_written(rewrite, cell, message):
    with pytest.raises(om.InputError, match=f"row 3.*{message}"):
        read(as_xlsx({"A1": "Hours", "A2": 5, "A3": cell, "A4": 7}, rewrite=rewrite)).numbers("hours")


def xlsb_sheet(row, column):
    return b"\x00\x04" + struct.pack("<I", row) + b"\x05\x10" + struct.pack("<IId", column, 0, 1.0)


FULL_XLS_SHEET = b"\x00\x02\x0e\x00" + struct.pack("<IIHHH", 0, 65_536, 0, 256, 0)
TOO_LARGE = {
    "repeated rows and columns": as_ods([(1, [(1, "Hours")]), (50_000, [(1_000, "5")])]),
    "repeated rows": as_ods([(1, [(1, "Hours")]), (3_000_000, [(1, "5")])]),
    "a cell after empty repeats": as_ods([(1, [(1, "Hours")]), (900_000, [(1, "")]), (1, [(900, ""), (1, "5")])]),
    "several sheets": as_ods(*[[(8_000, [(1_000, "5")])]] * 3),
    "repeated text": as_ods([(1_000_000, [(1, "x" * 1_000)])]),
    "prefixed": as_xlsx({"A1": "Hours", "XFD9000": 1}, rewrite=prefixed),
    "two far corners": as_xlsx({"ZZ20000": 1}, {"ZZ20000": 1}),
    "column Z": as_xlsx({"A1": "Hours", "Z1000000": 1}),
    "xlsb": packed({"xl/worksheets/sheet1.bin": xlsb_sheet(0, 0) + xlsb_sheet(1_000_000, 200)}),
    "xls": b"\xd0\xcf\x11\xe0" + 2 * FULL_XLS_SHEET,
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_every_kind_of_workbook_has_the_limit_on_cells(name):
    with pytest.raises(om.InputError, match="the limit is"):
        read(TOO_LARGE[name])


def test_empty_cells_that_trail_a_sheet_do_not_count():
    rows = [(1, [(1, "Hours"), (16_383, "")]), (2, [(1, "5"), (16_383, "")]), (1_048_573, [(16_384, "")])]
    assert read(as_ods(rows)).numbers("hours").tolist() == [5, 5]
