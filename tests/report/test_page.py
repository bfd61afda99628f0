import csv
import re
import xml.etree.ElementTree as ET
from html.parser import HTMLParser

import pytest
from matplotlib.figure import Figure

import optmaint as om
from tests.known import AGE_STUDY, STUDIES

LABELS = '[labels]\ntime = "day"\nmoney = "EUR"\n'
DOHI = (STUDIES / "papers/dohi.toml").read_text().split("[sweep]")[0]
KINDS = {
    "single": (AGE_STUDY + LABELS, ["curve"], "Replace the unit at age 114.6 days"),
    "baseline": (AGE_STUDY + "[baseline]\nage = 200", ["curve"], "less than current practice"),
    "never": (AGE_STUDY.replace("shape = 4", "shape = 0.5"), ["curve"], "Never replace early"),
    "infeasible": (AGE_STUDY + "[constraints]\ncost_rate.max = 0.1", ["curve"], "No policy was found"),
    "two integers": (DOHI, ["curve", "heat-map", "designs"], "first opportunity after age 4"),
    "sweep": (
        AGE_STUDY + "[sweep]\nmodel.cost_failure = [20, 500]\nmodel.lifetime.shape = [2, 3]",
        ["map", "sweep"],
        "Each of the 4 cases",
    ),
    "front": ('minimize = ["cost_rate", "visit_frequency"]\n' + AGE_STUDY, ["front"], "Choose among"),
    "race": (
        AGE_STUDY + '[compare]\nsolvers = ["auto", "random"]\nrepeats = 3\nbudget = 30',
        ["regret", "spread"],
        "Trust auto",
    ),
    "fleet": (
        AGE_STUDY + '[fleet]\ntable = "t.csv"\n[forecast]\nperiod = 50',
        ["spread", "largest", "forecast"],
        "1 is already overdue",
    ),
    "swept fleet": (
        AGE_STUDY + '[fleet]\ntable = "t.csv"\n[sweep]\nmodel.cost_failure = [99]',
        ["case-1-spread", "case-1-largest"],
        "With cost failure 99",
    ),
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_study_has_a_page_that_stands_alone(cli, write, tmp_path, kind):
    study, names, decision = KINDS[kind]
    write("name,scale,current_age\nA,300,200\nB,900,1", "t.csv")
    cli("run", write(study), "--out", "out")
    page = Page(tmp_path / "out/report.html")
    assert page.text.index(decision) < page.text.index("Inputs") < page.text.index("Seed 0") < page.text.index("numpy")
    assert [link[:19] for link in page.links] == ["data:image/svg+xml;"] * len(names)
    assert {path.name for path in (tmp_path / "out/figures").iterdir()} == {
        f"{name}.{end}" for name in names for end in ("png", "svg")
    }


def test_the_report_is_drawn_again_from_a_folder_that_has_moved(cli, tmp_path):
    cli("run", STUDIES / "pumps.toml", "--out", "out", "--set", "uncertainty.draws=5")
    before = (tmp_path / "out/report.html").read_bytes()
    (tmp_path / "out/report.html").unlink()
    (tmp_path / "out").rename(tmp_path / "moved")
    assert cli("report", "moved").status == 0
    assert (tmp_path / "moved/report.html").read_bytes() == before
    assert (cli("report", ".").status, "is no results folder" in cli("report", ".").err) == (2, True)


def test_figures_from_python_carry_the_users_units(write):
    (figure,) = om.figures(om.run_study(write(AGE_STUDY + LABELS))).values()
    assert isinstance(figure, Figure)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("age (day)", "cost rate (EUR per day)")


def test_users_text_stays_text(cli, write, tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"$\frac{$ and $x^$", "[bold]x[/nope]", "\x1b[2Jwipe", "_泵"]
    with (tmp_path / "t.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("name", "scale"), *((name, 100 + place) for place, name in enumerate(names))])
    study = (
        AGE_STUDY.replace("Pump", "<img src=x> [red]")
        + '[fleet]\ntable = "t.csv"\n[labels]\nmoney = "$"\ntime = "$_{</b>"'
    )
    ran, page = cli("run", write(study), "--out", "out"), Page(tmp_path / "out/report.html")
    drawn = "".join(ET.parse(tmp_path / "out/figures/largest.svg").getroot().itertext())
    for place in (ran.out, page.text, drawn):
        assert all(name in place for name in names[:4])
        assert "\x1b" not in place
    assert "<script>alert" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "x" not in page.links
    assert "'=1+1" in (tmp_path / "out/solutions.csv").read_text(encoding="utf-8")


def test_theory_stands_apart_from_the_decision(cli, write, tmp_path):
    ran, page = cli("run", write(AGE_STUDY), "--out", "out"), Page(tmp_path / "out/report.html")
    assert page.text.index("The policy") < page.text.index("For specialists") < page.text.index("theorem 1")
    assert "theorem" not in ran.out


def test_a_large_fleet_has_a_small_page(cli, write, tmp_path):
    write(
        "name,scale,current_age\n" + "".join(f"asset {place},{100 + place},900\n" for place in range(10_000)), "t.csv"
    )
    ran = cli("run", write(AGE_STUDY + '[fleet]\ntable = "t.csv"\n[forecast]\nperiods = 3'), "--out", "out")
    assert (tmp_path / "out/report.html").stat().st_size < 200_000
    assert len(ran.out.splitlines()) < 120
    assert len(re.findall("asset", (tmp_path / "out/solutions.csv").read_text())) == 10_000
