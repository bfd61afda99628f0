import pytest

from tests.known import AGE_STUDY

NASTY = "</script><b onmouseover=alert(1)>&amp;<!--"


@pytest.fixture(scope="module")
def fleet(report):
    """The smaller its scale, the more an asset costs. The last one does not wear out."""
    rows = [f"pump {number},{90 * number},4" for number in range(2, 150)]
    table = "\n".join(["name,scale,shape", *rows, f"{NASTY},10,4", "relay,9000,1"])
    return report(AGE_STUDY + '[fleet]\ntable = "t.csv"', table)


def column(table, place):
    return table.locator(f"tbody td:nth-child({place})").all_text_contents()


def test_a_fleet_is_sorted_and_filtered_over_all_its_rows(visit, fleet):
    table = visit(fleet).locator(".table", has_text="The rows")
    assert len(column(table, 1)) == 100
    table.get_by_role("button", name="age", exact=True).click()
    assert column(table, 1)[:3] == [NASTY, "pump 2", "pump 3"]
    table.get_by_role("button", name="age", exact=True).press("Enter")
    assert column(table, 1)[:3] == ["relay", "pump 149", "pump 148"]
    table.get_by_label("Filter", exact=True).fill("RELAY")
    assert (column(table, 2), table.locator(".count").inner_text()) == (["never"], "1 of 150 rows match.")
    table.get_by_label("Column to filter").select_option(label="age")
    table.get_by_label("Filter", exact=True).fill("> 1,000")
    table.get_by_text("Show all").click()
    assert len(column(table, 1)) == sum(each.decisions["age"] > 1000 for each in fleet.solutions)


def test_a_bar_is_read_where_it_is_drawn_and_text_stays_text(visit, fleet):
    page = visit(fleet)
    box = page.get_by_alt_text("The rows with the highest").bounding_box()
    # Only the first bar reaches so far to the right.
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 0.08 * box["height"])
    assert page.locator(".tip").inner_text().startswith(f"{NASTY}: age 3.821.")
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 0.6 * box["height"])
    assert page.locator(".tip").is_hidden()
    assert page.locator("b").count() == 0


def test_a_sweep_and_a_race_are_read_by_keyboard(visit, report):
    page = visit(report(AGE_STUDY + "[sweep]\nmodel.cost_failure = [20, 500]"))
    page.locator(".picture").press("ArrowRight")
    assert "With cost failure 500:\nReplace the unit at age 114.6" in page.locator(".tip").inner_text()
    page.get_by_label("Filter", exact=True).fill("never")
    assert column(page.locator(".table"), 1) == ["20"]

    page = visit(report(AGE_STUDY + '[compare]\nsolvers = ["auto", "random"]\nrepeats = 3\nbudget = 30'))
    page.locator(".picture").last.press("End")
    assert page.locator(".tip").inner_text().startswith("random, repeat 3")
    standings, repeats = page.locator(".table").all()
    standings.get_by_role("button", name="mean regret").dblclick()
    repeats.get_by_label("Filter", exact=True).fill("random")
    assert (column(standings, 1), column(repeats, 2)) == (["random", "auto"], ["1", "2", "3"])


@pytest.mark.parametrize("width", [340, 700, 1200])
def test_nothing_is_cut_off(visit, fleet, width):
    page = visit(fleet, width)
    beyond = "each => each.scrollWidth - each.clientWidth"
    assert {each.evaluate(beyond) for each in page.locator("html, .scroll").all()} == {0}
