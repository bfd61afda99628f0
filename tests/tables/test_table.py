import csv
import datetime
import io
import math
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import optmaint as om
from optmaint.tables import ReadOptions, csv_lines, read_bytes, read_table

pytestmark = pytest.mark.filterwarnings("ignore::optmaint.errors.InputWarning")


def read(content, **options):
    content = content if isinstance(content, bytes) else content.encode()
    return read_table(content, "t.csv", {"name", "cost_visit", "when"}.__contains__, ReadOptions(**options))


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@given(
    values=st.lists(st.integers(0, 10**9).map(lambda cents: cents / 100), min_size=1, max_size=5),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "xlsx"]),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]),
    above=st.sampled_from([[], [["Sites, 2024; final"]], [["Export", "", ""], [], ["By", "planning"], []]]),
    header=st.sampled_from([["name", "cost_visit"], [" NAME", "Cost Visit "], ["Name", "Cost-visit (EUR)"]]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    gaps=st.booleans(),
)
def test_any_way_of_saving_reads_the_same(values, encoding, delimiter, marks, above, header, line_end, gaps):
    names = [f"Pümpe; Süd, {place}" for place in range(len(values))]
    typed = [f"{value:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]}) for value in values]
    rows = [*above, header]
    for name, text, value in zip(names, typed, values, strict=True):
        rows += [[f" {name} ", value if encoding == "xlsx" and gaps else text], *[["", ""]] * gaps]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=line_end).writerows(rows)
    table = read(workbook(rows) if encoding == "xlsx" else text.getvalue().encode(encoding))
    assert (list(table.texts("name")), table.numbers("cost_visit").tolist()) == (names, values)


@pytest.mark.parametrize("text", ['name,cost_visit\na,"1,234"', "name;cost_visit\na;1,234", "name;cost_visit\na;1.234"])
def test_an_ambiguous_number_names_the_option(text):
    with pytest.raises(om.InputError, match=r"row 2, column 'cost_visit'.*ambiguous.*decimal"):
        read(text).numbers("cost_visit")
    assert {read(text, decimal=mark).numbers("cost_visit")[0] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("name;cost_visit\na;1.234\nb;0,5", [1234, 0.5]),
        ("name;cost_visit;other\na;1,234;0,5", [1.234]),
        ("name,cost_visit\na,1.234", [1.234]),
        ('name,cost_visit\na,1.234\nb,"2.345,5"', [1234, 2345.5]),
        ("cost_visit\n12,5\n7", [12.5, 7]),
        ("sep=|\nname|cost_visit\na|€ 12\nb|90%", [12, 0.9]),
    ],
)
def test_the_rest_of_the_file_settles_a_number(text, values):
    assert read(text).numbers("cost_visit").tolist() == values


def test_dates():
    march = (datetime.date(2020, 3, 4) - datetime.date(1970, 1, 1)).days
    for text in (
        "2020-03-04",
        "4.3.2020",
        "4 Mar 2020",
        "March 4th 2020",
        "04-Mar-20",
        "04/03/2020\n25/03/2020",
        "3/4/20\n3/25/20",
    ):
        assert read(f"when\n{text}").dates("when")[0][0][0] == march
    assert read(workbook([["when"], [datetime.datetime(2020, 3, 4, 12)]])).dates("when")[0][0][0] == march + 0.5
    with pytest.raises(om.InputError, match=r"row 2, column 'when'.*ambiguous.*day-first"):
        read("when\n03/04/2020").dates("when")
    assert read("when\n03/04/2020", dates="month-first").dates("when")[0][0][0] == march
    with pytest.raises(om.InputError, match="other way round"):
        read("when\n13/04/2020\n04/13/2020").dates("when")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "Title\n\nname,cost_visit\na,1\n\nb,lots",
            r"t\.csv: row 6, column 'cost_visit': must be a number, not 'lots'",
        ),
        ("name,cost_visit\na,1_0", "must be a number"),
        ("name,cost_visit\na,1,5", "row 2: has 3 cells"),
        ('name,cost_visit\n"a,1\nb,2\nc,3\n', "row 2: a quote is opened"),
        ("name,cost_visit,Cost visit\na,1,2", "two columns"),
        ("name,cost_visit\n", "no rows"),
        ("name,cost_visit\nüäöé,1\n".encode() + b"\xff,2", "line 3: has a stray byte"),
        ("", "is empty"),
        (b"PK\x03\x04 torn", "damaged"),
        (workbook([["cost_visit"], [1]], [["cost_visit"], [2]]), "set the option sheet"),
    ],
)
def test_a_bad_file_is_refused(content, message):
    with pytest.raises(om.InputError, match=message):
        read(content).numbers("cost_visit")


def test_a_row_of_totals_is_left_out_with_a_warning():
    with pytest.warns(om.InputWarning, match="row 3 is left out, as a total"):
        assert list(read("name,cost_visit\na,1\nTotal,1").texts("name")) == ["a"]


def test_a_mean_needs_no_known_label_at_the_end_but_is_chance_elsewhere():
    lines = ["name,cost_visit", "P1,1100", "P2,1200", "P3,1300", "Keskiarvo,1200"]
    assert [len(read("\n".join(each))) for each in (lines, [*lines, "P5,1500"])] == [3, 5]


def test_an_error_in_an_opendocument_sheet_is_no_empty_cell():
    marks = {"cost_visit": "", "5": "", "#N/A": ' office:string-value="" calcext:value-type="error"'}
    rows = "".join(
        f'<table:table-row><table:table-cell office:value-type="string"{mark}><text:p>{text}</text:p>'
        "</table:table-cell></table:table-row>"
        for text, mark in marks.items()
    )
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="A">{rows}</table:table>')
    with pytest.raises(om.InputError, match=r"row 3.*#N/A"):
        read(packed.getvalue()).numbers("cost_visit")


def test_files_past_the_limits_are_refused(write):
    with pytest.raises(om.InputError, match="larger than the limit of 1 MB"):
        read_bytes(write(b"x" * 1_000_001), 1)
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/a.xml", "w") as part,
    ):
        for _ in range(41):
            part.write(bytes(10_000_000))
    with pytest.raises(om.InputError, match="unpacks to 410 MB"):
        read(packed.getvalue())
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1000000"] = "name", "stray"
    book.save(file)
    with pytest.raises(om.InputError, match="reaches to cell XFD1000000"):
        read(file.getvalue())


def test_text_is_not_written_as_a_formula():
    rows = [{"=a": "=1+1", "b": -1.5}, {"=a": " @SUM(A1)", "c": "-2"}]
    assert list(csv.reader(io.StringIO("".join(csv_lines(rows))))) == [
        ["'=a", "c", "b"],
        ["'=1+1", "", "-1.5"],
        ["' @SUM(A1)", "'-2", ""],
    ]


@pytest.mark.parametrize("before", [0, 300_000])
def test_only_a_file_beyond_ascii_starts_with_a_byte_order_mark(before):
    def written(name):
        names = ["the pump\nof old"] * before + [name] + ["a fan"] * before
        return "".join(csv_lines(({"name": each} for each in names), ["name"])).encode()

    plain = b"name\r\n" + b'"the pump\nof old"\r\n' * before + b"Zurich\r\n" + b"a fan\r\n" * before
    assert written("Zurich") == plain
    assert written("Zürich") == b"\xef\xbb\xbf" + plain.replace(b"Zurich", "Zürich".encode())
    assert list(pd.read_csv(io.BytesIO(written("Zürich")))) == ["name"]


def test_a_long_file_never_stands_in_memory():
    tracemalloc.start()
    size = sum(map(len, csv_lines(({"name": "x" * 5000} for _ in range(12_000)), ["name"])))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size / 3


@pytest.mark.parametrize(("last", "cell"), [(2.5, "2.5"), (math.inf, "never"), (math.nan, ""), (None, ""), (7, "7")])
def test_a_long_column_of_numbers_keeps_every_digit(last, cell):
    numbers = [(-1.7) ** power for power in range(-600, 600)]
    rows = [{"row": place, "age": each} for place, each in enumerate([*numbers, last])]
    _, *body, end = csv.reader(io.StringIO("".join(csv_lines(rows))))
    assert [(int(place), float(age)) for place, age in body] == list(enumerate(numbers))
    assert end == ["1200", cell]


def test_a_repeated_header_is_left_out():
    with pytest.warns(UserWarning, match="row 3 is left out"):
        table = read_table(b"pump,hours\nA,5\npump,hours\nB,7\n", "pages.csv", lambda key: True)
    assert table.numbers("hours").tolist() == [5, 7]
