"""Tables as people write them: read rightly, or refused with a command that works."""

import datetime
import io
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import optmaint as om
from tests.records.known import weibull

pytestmark = pytest.mark.filterwarnings("ignore::optmaint.errors.InputWarning")

RANDOM = np.random.default_rng(3)
AGES = (900 * RANDOM.weibull(2.5, 24)).round().astype(int) + 1
FAILED = np.arange(24) % 3 > 0
NAMES = [f"P{place}" for place in range(101, 125)]
END = datetime.datetime(2024, 12, 31)
REMOVED = [END - datetime.timedelta(int(days)) for days in RANDOM.integers(1, 500, 24) * FAILED]
INSTALLED = [last - datetime.timedelta(int(age)) for last, age in zip(REMOVED, AGES, strict=True)]
EXPECTED = pytest.approx(weibull({"time": AGES, "event": FAILED}), rel=1e-6)


def words(failed, working):
    return np.where(FAILED, failed, working).tolist()


def dated(form, none=""):
    removed = [form(day) if failed else none for day, failed in zip(REMOVED, FAILED, strict=True)]
    return {"Installed": list(map(form, INSTALLED)), "Removed": removed}


def as_file(write, columns, form="csv"):
    frame, content = pd.DataFrame(columns), io.BytesIO()
    {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[form](content, index=False)
    return write(content.getvalue(), f"t.{form}")


LAYOUTS = [
    {"Revolutions": AGES, "Result": words("Failure", "Running")},
    {
        "Hours": AGES,
        "Failure mode": words(np.where(AGES % 2, "wear", "surge"), "censored"),
    },
    {"Betriebsstunden": AGES, "Zustand": words("defekt", "in Betrieb")},
    {"Käyttötunnit": AGES, "Tila": words("F", "S")},
    {"Heures": AGES, "Panne": words("oui", "non")},
    {"Hours": AGES, "Breakdown": words("X", "")},
    {"Hours": AGES, "Suspension reason": words("", "trial ended")},
    {"Hours": [f"{age}{mark}" for age, mark in zip(AGES, words("", "+"), strict=True)]},
    {"Hours": [f"{mark}{age} h" for age, mark in zip(AGES, words("", ">"), strict=True)]},
    {"Hours": [f"{age}:00:00" for age in AGES], "Order type": words("CM", "PM")},
    {"Hours at install": AGES[::-1], "Hours at removal": AGES[::-1] + AGES, "Status": words("F", "S")},
    dated(lambda day: f"{day:%Y-%m-%d}", "2024-12-31"),
    {"Life (kh)": AGES / 1000, "Status": words("F", "S")},
    {"Hours (x1000)": AGES / 1000, "Status": words("F", "S")},
    {"N°": range(1, 25), "X": AGES[::-1], "Y": AGES + 7, "Burning hours": AGES, "Status": words("F", "S")},
    {"Hours": AGES, "Frequency (Hz)": 50 + 10 * (AGES % 2), "Duration (repair, h)": AGES % 9, "Failed": 1 * FAILED},
    dated(lambda day: f"{day:%d.%m.%Y}", "31.12.9999") | {"Downtime hours": AGES % 17},
    dated(lambda day: f"{day:%Y-%m-%d} 01:00:00 CET", "n.a."),
    dated(lambda day: (day - datetime.datetime(1899, 12, 30)).days, None),
    dict(zip(("Käyttöönotto", "Poisto"), dated(lambda day: f"{day:%d %b %Y}").values(), strict=True)),
]


def options_for(layout):
    return {"end": "2024-12-31"} if {"Installed", "Poisto"} & layout.keys() else {}


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: ",".join(layout))
def test_every_layout_reads_the_same_in_every_format(write, layout, form):
    assert weibull(as_file(write, {"Pump": NAMES, **layout}, form), **options_for(layout)) == EXPECTED


UNRELATED = st.one_of(
    st.lists(values, min_size=24, max_size=24)
    for values in (
        st.integers(0, 1),
        st.integers(1, 9000),
        st.floats(0, 99).map(lambda value: round(value, 2)),
        st.sampled_from(["red", "green", ""]),
        st.dates(datetime.date(2015, 1, 1), datetime.date(2024, 1, 1)),
    )
)
HEADERS = st.sampled_from(
    ["A", "T", "No.", "Type", "Cost", "Notes", "Weight (kg)", "Labour hours", "Date", "Category", "State", "Miles"]
)


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: ",".join(layout))
@given(header=HEADERS, cells=UNRELATED)
def test_an_unrelated_column_never_changes_the_answer_silently(layout, header, cells):
    try:
        found = om.fit({header: cells, "Pump": NAMES, **layout}, "weibull", **options_for(layout))
        is_announced = any(f"taken from {header!r}" in each for each in found.summary["warnings"])
        assert is_announced or (found.lifetime.shape, found.lifetime.scale) == EXPECTED
    except om.InputError as error:
        assert header in str(error)
        assert not (header in ("Cost", "Weight (kg)", "Labour hours") and isinstance(cells[0], int | float)), error


@pytest.mark.parametrize(
    ("columns", "blamed", "right"),
    [
        ({"Hours": AGES, "Tila": words("rikki", "käytössä")}, "Tila", "rikki"),
        ({"Hours": AGES, "Kommentar": words("Lagerschaden", "i. O.")}, "Kommentar", "Lagerschaden"),
        ({"Hours": AGES, "Flag": words("", "*")}, "Flag", "if empty"),
        ({"Hours": AGES, "Code": words(2, 1)}, "Code", "if 2"),
        ({"Hours": AGES, "Finding": words("crack", "")}, "Finding", "crack"),
        ({"Hours": AGES, "Miles": AGES[::-1], "Status": words("F", "S")}, "Miles", "for Hours"),
        ({"T": AGES % 50, "Tunnit": AGES, "Status": words("F", "S")}, "Tunnit", "for Tunnit"),
    ],
)
def test_a_doubt_names_its_column_and_gives_a_command_for_each_reading(cli, write, columns, blamed, right):
    refused = cli("fit", as_file(write, columns), "--distribution", "weibull")
    headline, *readings = refused.err.splitlines()
    assert (refused.status, blamed in headline) == (2, True)
    command = next(line for line in readings if right in line.partition(": ")[0]).partition(": optmaint ")[2]
    lifetime = cli(*shlex.split(command), "--json").json["lifetime"]
    assert (lifetime["shape"], lifetime["scale"]) == EXPECTED


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"Age": range(1, 7), "Kpl": [0, 4, 12, 26, 9, 2]}, {}, "'Kpl'.*could count"),
        ({"Auto": np.repeat(list("ABCD"), 6), "Hours": AGES.reshape(4, 6).cumsum(axis=1).ravel()}, {}, "--asset Auto"),
        ({"Asset": list("ABCD") * 6, "Date": REMOVED, "Hours": AGES % 9 + 1}, {}, "--date Date"),
        ({"Asset": list("ABCD") * 6, "Date": REMOVED, "Labour hours": AGES % 9 + 1}, {}, "--date Date"),
        ({"Work order": range(4001, 4025), "Hours": AGES % 9 + 1}, {}, "their labour"),
        ({"Line": np.repeat(list("ABCD"), 6), "Hours": AGES.reshape(4, 6).cumsum(axis=1).ravel()}, {}, "--asset Line"),
        ({"Life": AGES, "UoM": words("h", "d"), "Status": words("F", "S")}, {}, "unlike units"),
        ({"Life": [f"{age}{mark}" for age, mark in zip(AGES, words("", " S"), strict=True)]}, {}, "must be a number"),
        ({"Hours": AGES, "Status": [""] * 24}, {}, "'Status'"),
        ({"Installed": INSTALLED, "Warranty end": REMOVED}, {}, "--removed 'Warranty end'"),
        ({"Hours": AGES, "Look": words("pass", "fail"), "Zustand": words("hin", "heil")}, {}, "--status Zustand"),
        ({"Hours": AGES}, {"time": "none"}, "must name a column"),
        ({"Hours": AGES % 17 + 1, **dated(str)}, {"end": END}, "or the span"),
        ({"Hours": AGES, "Finding": words("burst", "intact")}, {"failed": "brust"}, "'brust'"),
        ({"Hours": AGES, "Status": words("leak", "running")}, {"failed": "leak,siezed"}, "'siezed'"),
        ({"Hours": AGES, "Status": words("F", "S")}, {"survived": "X"}, "'X'"),
        ({"Hours": AGES, "Site": words("N", "E")}, {"where": {"Site": "W"}}, "'W'"),
    ],
)
def test_what_is_no_list_of_lives_is_refused(columns, options, message):
    with pytest.raises(om.InputError, match=message):
        om.fit(columns, **options)


def test_named_dates_win_and_the_end_covers_its_whole_day():
    columns = {"In": INSTALLED, "Out": dated(str)["Removed"], "Duration": AGES[::-1]}
    assert weibull(columns, installed="In", removed="Out", end="2024-12-31") == EXPECTED
    columns["Out"][0] = "2024-12-31 14:20"
    assert om.fit(columns, installed="In", removed="Out", end="2024-12-31").summary["failures"] == 17
    with pytest.raises(om.InputError, match="after the end"):
        om.fit(columns, installed="In", removed="Out", end="2024-12-30")


def test_months_count_from_their_middle():
    months = dated(lambda day: int(f"{day:%Y%m}"), None)
    assert weibull(months, end=END) == pytest.approx(weibull(dated(lambda day: f"{day:%Y-%m}-15"), end=END))


def test_every_row_is_used_or_listed(write):
    rows = [f"{name},{age},{state}" for name, age, state in zip(NAMES, AGES, words("F", "S"), strict=True)]
    lines = ["Pump lives", "Pump,Hours,Status", *rows[:12], f"Subtotal,{AGES[:12].sum()},", "P9,unknown,F", *rows[12:]]
    lines += [f"Ogółem,{AGES.sum()},", "", "Read from the panel meter."]
    table = write("\n".join(lines), "t.csv")
    with pytest.raises(om.InputError, match=r"row 16.*--skip-bad-rows"):
        om.fit(table)
    summary = om.fit(table, "weibull", skip_bad_rows=True).summary
    assert (summary["lifetime"]["shape"], summary["lifetime"]["scale"]) == EXPECTED
    assert [[each["row"] for each in summary[key]] for key in ("skipped", "left_out")] == [[16], [1, 15, 29, 31]]


def test_a_file_with_no_header_loses_no_row(write):
    with pytest.raises(om.InputError, match="no header"):
        om.fit(
            write("\n".join(f"{age},{state}" for age, state in zip(AGES, words("Failed", "OK"), strict=True)), "t.csv")
        )


@pytest.mark.parametrize(("cell", "message"), [("#N/A", "#N/A"), ("=A3+400", "formula")])
def test_a_workbooks_fault_is_no_empty_cell(write, cell, message):
    book = openpyxl.load_workbook(path := as_file(write, dated(lambda day: day, None), "xlsx"))
    book.active["B3"] = cell
    book.save(path)
    with pytest.raises(om.InputError, match=f"row 3, column 'Removed'.*{message}"):
        om.fit(path, end=END)


def test_a_merged_cell_covers_its_range(write):
    book = openpyxl.load_workbook(path := as_file(write, {"Hours": AGES, "Status": words("F", "S")}, "xlsx"))
    book.active.merge_cells("B3:B4")
    book.save(path)
    assert weibull(path) == EXPECTED
