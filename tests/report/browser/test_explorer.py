"""Twelve known policies: n units cost 10·n, and use 100/n of energy, or half with the dearer fuel."""

import re

import pytest

import optmaint as om

NASTY = "</script><img src=x onerror=alert(1)>"


def plant(units, fuel):
    dear = fuel != "coal"
    return {"cost": 10 * units + 7 * dear, "energy": 100 / units / (1 + dear), "waste": units * (1 + 3 * dear)}


POLICIES = [plant(units, fuel) for units in range(1, 7) for fuel in ("coal", NASTY)]


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    model = om.FunctionModel(plant, {"units": range(1, 7), "fuel": ["coal", NASTY]}, metrics=list(POLICIES[0]))
    result = om.pareto_front(model, minimize=list(POLICIES[0]))
    result.folder = tmp_path_factory.mktemp("front")
    om.write_report(result, result.folder)
    return result


def middle(element):
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def points(page, panel=0):
    return page.locator(".panels > svg").nth(panel).locator(".point")


def best_left(page):
    return {name: float(value) for name, value in re.findall(r"(cost|energy|waste) ([\d.]*\d)", best_text(page))}


def best_text(page):
    return page.locator(".best-left p").last.inner_text()


def test_pointing_reads_a_policy_and_marks_it_in_every_panel(visit, front):
    page = visit(front)
    assert points(page, 0).count() == points(page, 1).count() == len(front.solutions)
    rings = page.locator(".panels .mark").count()
    page.mouse.move(*middle(points(page).nth(1)))
    assert re.search(f"{re.escape(NASTY)}.*cost 17\nenergy 50\nwaste 4", page.locator(".tip").inner_text(), re.DOTALL)
    assert page.locator(".panels .mark").count() == rings + 2
    assert page.locator("img[src=x]").count() == 0
    page.mouse.move(0, 0)
    assert page.locator(".tip").is_hidden()


def test_dragging_a_limit_in_the_chart_leaves_the_best_policy(visit, front):
    page = visit(front)
    assert best_left(page) == POLICIES[0]
    page.mouse.move(*(handle := middle(page.locator(".limit-line.up rect").first)))
    page.mouse.down()
    heights = {
        round(each.metrics["energy"]): middle(points(page).nth(at))[1] for at, each in enumerate(front.solutions)
    }
    page.mouse.move(handle[0], (heights[25] + heights[33]) / 2, steps=4)
    page.mouse.up()
    assert float(page.get_by_label("Value of the limit on energy").input_value()) == pytest.approx(29.2, abs=0.5)
    assert best_left(page) == {"cost": 27, "energy": 25, "waste": 8}
    assert page.locator(".point.out").count() == 2 * sum(each.metrics["energy"] > 29 for each in front.solutions)


def test_a_slider_is_dragged_and_the_limits_are_cleared(visit, front):
    page = visit(front)
    slider = page.get_by_label("Limit on energy", exact=True)
    slider.scroll_into_view_if_needed()
    box = slider.bounding_box()
    page.mouse.move(box["x"] + box["width"] - 8, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"], y, steps=4)
    page.mouse.up()
    assert best_left(page) == pytest.approx(POLICIES[-1], rel=1e-5)
    page.get_by_label("Value of the limit on cost").fill("60")
    assert "No policy of this front is left" in page.locator(".best-left").inner_text()
    page.get_by_text("Clear the limits").click()
    assert (best_left(page), page.locator(".point.out").count()) == (POLICIES[0], 0)


@pytest.mark.parametrize("goal", ["cost", "energy"])
def test_typed_limits_agree_with_brute_force(visit, front, goal):
    page = visit(front)
    page.get_by_label("Best by").select_option(label=goal)
    for energy, waste in [(60, 3), (25, 8), (25, 7.9), (17, 20), (100, 1)]:
        page.get_by_label("Value of the limit on energy").fill(str(energy))
        page.get_by_label("Value of the limit on waste").fill(str(waste))
        left = [each for each in POLICIES if each["energy"] <= energy and each["waste"] <= waste]
        assert best_left(page) == pytest.approx(min(left, key=lambda each: (each[goal], each["cost"])), rel=1e-5)


def test_two_policies_are_compared_by_clicking(visit, front):
    page = visit(front)
    page.mouse.click(*middle(points(page).nth(1)))
    assert page.locator(".price").inner_text() == (
        "Going from A to B raises cost by 7, lowers energy by 50 (0.14 for each unit of energy), and raises waste by 3."
    )
    assert page.locator(".comparison tr", has_text="energy").inner_text().split("\t") == [
        *("energy", "100", "50", "−50 (−50%)")
    ]
    assert NASTY in page.locator(".comparison table").inner_text()


def test_it_all_works_by_keyboard(visit, front):
    page = visit(front)
    page.keyboard.press("Tab")
    page.locator(".tip").wait_for()
    for key in ("ArrowRight", "Shift+Enter", "End", "Enter"):
        page.keyboard.press(key)
    assert "cost 67" in page.locator(".tip").inner_text()
    assert page.locator(".price").inner_text().startswith("Going from A to B raises cost by 50,")
    # Past the colours, the cost's three controls and the energy's kind of limit lies the energy's slider.
    for key in [*["Tab"] * 6, "ArrowLeft"]:
        page.keyboard.press(key)
    assert best_left(page) == POLICIES[1]


def test_with_scripts_off_it_is_a_figure_and_tables(visit, front):
    page = visit(front, java_script_enabled=False)
    assert page.get_by_alt_text("The Pareto front").is_visible()
    assert page.locator("input, button, select").count() == 0
    assert page.locator(".table", has_text="The front").locator("tbody tr").count() == len(front.solutions)


def test_it_prints_the_figure_and_no_control(visit, front):
    page = visit(front, width=700)
    page.get_by_label("Value of the limit on energy").fill("25")
    page.emulate_media(media="print")
    assert page.get_by_alt_text("The Pareto front").is_visible()
    assert page.locator("input:visible, select:visible").count() == 0
    assert "With energy at most 25" in page.locator(".best-left:visible").inner_text()


def test_each_step_has_its_price(visit, front):
    rows = visit(front).locator(".table", has_text="to a lower energy").locator("tbody tr").all_inner_texts()
    # With the dearer fuel, the n-th unit saves 50 / (n·(n − 1)) for 10.
    assert [row.split("\t")[6] for row in rows] == ["", "0.14", "0.4", "1.2", "2.4", "4", "6"]
