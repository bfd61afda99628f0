import io
import os
import subprocess
import xml.etree.ElementTree as ET
from pathlib import Path

import matplotlib
import pytest
from matplotlib.text import Text

import optmaint as om
from optmaint.report import style
from tests.known import AGE_STUDY
from tests.processes import started

USERS = {
    "text.usetex": True,
    "font.size": 30,
    "font.sans-serif": "DejaVu Serif",
    "axes.facecolor": "black",
    "xtick.major.size": 20,
    "ytick.labelcolor": "red",
    "path.sketch": "3, 50, 2",
}
FOR_FILES = {"savefig.bbox": "tight", "savefig.facecolor": "red", "svg.fonttype": "path", "svg.id": "mine"}
FLEET = AGE_STUDY + '[fleet]\ntable = "t.csv"\n[labels]\nmoney = "円"'
NAMES = ["冷却水泵", "ポンプ一号機", "第二工場の北側にある冷却塔の循環水ポンプ" * 3]


def test_a_report_is_the_same_under_any_matplotlibrc(cli, write, tmp_path):
    cli("run", write(AGE_STUDY), "--out", "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out/figures").iterdir()}
    settings = write("\n".join(f"{key}: {value}" for key, value in (USERS | FOR_FILES).items()), "settings")
    options = {"env": os.environ | {"MATPLOTLIBRC": str(settings)}, "cwd": Path(om.__file__).parents[1]}
    with started("optmaint", "report", tmp_path / "out", stdout=subprocess.DEVNULL, **options) as process:
        assert process.wait(100) == 0
    for path, content in before.items():
        assert path.read_bytes() == content
        assert not any(word in content for word in (b"Software", b"dc:date", b"dc:creator"))


@pytest.mark.parametrize("box", [None, "tight"])
def test_figures_from_python_neither_follow_nor_change_the_settings(write, box):
    def drawn():
        (figure,) = om.figures(result).values()
        figure.savefig(io.BytesIO(), format="eps")
        # As a notebook shows it.
        figure.canvas.print_figure(file := io.BytesIO(), format="png", bbox_inches=box)
        return file.getvalue()

    result = om.run_study(write(AGE_STUDY))
    usual = drawn()
    with matplotlib.rc_context(USERS):
        before = repr(matplotlib.rcParams)
        assert drawn() == usual
        assert repr(matplotlib.rcParams) == before


@pytest.fixture
def fleet(write, tmp_path):
    write("name,scale\n" + "".join(f"{name},{100 + place}\n" for place, name in enumerate(NAMES)), "t.csv")
    return om.run_study(write(FLEET), tmp_path / "out")


@pytest.mark.filterwarnings("ignore:Glyph .* missing")
def test_east_asian_names_are_text_with_room_for_a_browser_to_draw_them(fleet):
    drawing = ET.parse(fleet.folder / "figures/largest.svg").getroot()
    labels = [each for each in drawing.findall(".//{*}text") if each.text[:4] in [name[:4] for name in NAMES]]
    assert len(labels) == len(NAMES)
    for label in labels:
        # Each character is a square of 10 points, and the label ends at x.
        assert 10 * len(label.text) <= float(label.get("x")) < 300


@pytest.mark.skipif(not style.east_asian_fonts(), reason="no font for Chinese or Japanese is installed")
@pytest.mark.filterwarnings("error:Glyph .* missing")
def test_an_installed_font_draws_them_in_the_png(fleet):
    figure = om.figures(fleet)["largest"]
    figure.savefig(io.BytesIO(), format="png")
    assert NAMES[0] in [each.get_text() for each in figure.findobj(Text)]
