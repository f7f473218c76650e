import json
import re

import numpy as np
import pytest

import trilevel
from trilevel import plot

AWKWARD = ["=SUM(A1)", "<b>'&amp;", "</script>", "$x$", "<!--"]


def contents(explorer):
    return json.loads(re.search("data-explorer='(.*?)'", explorer._repr_html_())[1])


@pytest.fixture(scope="module")
def nordic():
    return plot.explorer(trilevel.load_case("nordic"))


def test_it_is_light_and_reaches_every_breakpoint(nordic):
    data = contents(nordic)
    assert len(nordic._repr_html_().encode()) < 200_000
    assert sum("Breakpoint" in event for event in data["events"]) == 8
    best = data["events"][data["taxes"].index("≈ 22.64 €/t")]
    low, high = map(float, re.search(r"from (\S+) to (\S+)\.", best).groups())
    assert low < 0.4 < high
    assert "gas_cc" not in str(data)


def test_a_stop_is_the_equilibrium_at_its_tax(nordic):
    data = contents(nordic)
    stop = data["taxes"].index("23 €/t")
    winter = data["map"]["frames"][stop][0]
    flows = dict(
        zip(
            ["FI-SE", "FI-BA", "SE-NO", "SE-DK", "SE-BA", "NO-DK"],
            [-1996.811, -1016, -3294.709, -7.551, 700, 1281.015],
            strict=True,
        )
    )
    name, width = data["map"]["samples"][-1]
    per_mw = width / float(re.sub(r"\D", "", name))
    expected = [flows[line] * per_mw for line in data["map"]["branches"]]
    assert winter["widths"] == pytest.approx(expected, abs=0.006)
    prices = dict(zip(data["prices"]["rows"], data["prices"]["texts"][stop], strict=True))
    assert (prices["FI"][0], prices["BA"][0]) == ("65.24", "75.00")
    assert data["frontier"]["production"]["texts"][stop] == "44,354"


def test_the_name_of_a_case_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="load_case"):
        plot.explorer("nordic")


def test_the_market_is_passed_on():
    data = contents(plot.explorer(trilevel.load_case("nordic"), "competitive"))
    assert data["frontier"]["production"]["texts"][0] == "55,784"


def test_a_long_path_keeps_the_slider_short():
    case = trilevel.random_case(firms=3, sources=5, nodes=18, days=5, seed=0)
    data = contents(plot.explorer(case))
    assert trilevel.frontier(case).sizes["breakpoint"] > 100 > len(data["taxes"])
    assert data["note"].startswith("3 of 5 days")
    assert data["prices"]["rows"] == ["Highest", "Median", "Lowest"]


def test_a_jump_has_a_stop_on_either_side():
    # One firm, so its coal (1 t/MWh, at 1 €/MWh) gives way to its wind (at 4) all at once.
    case = trilevel.load_case("duopoly").isel(firm=[0])
    case["capacity"][:] = 10
    case["emissions"][:] = np.where(case.renewable, 0, 1)[:, None]
    case["cost"][:] = np.where(case.renewable, 4, 1)[:, None]
    data = contents(plot.explorer(case))
    stop = data["taxes"].index("3 €/t")
    assert data["frontier"]["emissions"]["texts"][stop : stop + 2] == ["4.5", "0"]
    assert data["taxes"][stop + 1] == "3 €/t"
    assert data["events"][stop].startswith("Just before the jump.")
    assert data["events"][stop + 1].startswith("Just after the jump.")
    assert "before" not in data["events"][stop + 1]
    assert len(data["frontier"]["jumps"]) == 1


def test_the_slider_moves_the_chosen_instrument_up_to_its_limit():
    subsidy = trilevel.Subsidy(sources=["hydro"], upper=20)
    case = trilevel.load_case("nordic")
    data = contents(plot.explorer(case, instruments=[subsidy]))
    assert (data["name"], data["taxes"][-1]) == ("Subsidy to hydro", "20 €/MWh")
    paid = trilevel.equilibrium(case, 0, instruments=[trilevel.Subsidy(sources=["hydro"], rate=20)])
    assert data["frontier"]["production"]["texts"][-1] == f"{paid.total_production.item():,.0f}"


@pytest.mark.slow
def test_it_follows_what_the_operator_builds(visit, tmp_path):
    case = trilevel.load_case("nordic-projects").sel(project=["SE-BA +500", "DK-BA"])
    explorer = plot.explorer(case)
    explorer.save(tmp_path / "page.html")
    page = visit(tmp_path / "page.html", 1000)
    for key, built, lines in [("Home", ["0", "0"], 6), ("End", ["0", "700"], 7)]:
        page.get_by_role("slider").press(key)
        assert page.locator(".built td:last-child").all_inner_texts() == built
        assert page.locator(".map").first.locator("path.flow").count() == lines
        assert page.locator(".map").first.locator(".band").count() == lines - 6


@pytest.mark.slow
def test_it_follows_the_stores(visit, tmp_path):
    case = trilevel.load_case("nordic-hourly").isel(day=[0], hour=[3, 4, 17, 18])
    case["weight"][:], case["hour"] = 1, range(4)
    store = {
        "storage_firm": case.firm.values[0],
        "storage_node": "BA",
        "power": 300.0,
        "energy": 900.0,
    }
    case = case.assign({k: ("storage", [v]) for k, v in store.items()}).assign_coords(storage=["B"])
    explorer = plot.explorer(case)
    level = trilevel.equilibrium(case, 0).storage_level.values.ravel()
    data = contents(explorer)["storage"]
    assert np.ptp(level) > 1
    assert np.ptp(data["shares"][0]) * float(data["most"]) / 100 == pytest.approx(
        np.ptp(level), abs=1
    )
    explorer.save(tmp_path / "page.html")
    assert (
        visit(tmp_path / "page.html", 1000).locator(".storage .rise").get_attribute("d").count("L")
        == 3
    )


def test_a_users_rule_holds_at_every_stop_of_a_search():
    def cap(model, case):
        tonnes = case["weight"] / case["weight"].sum() * case["emissions"].fillna(0)
        model.add_constraints((model.variables["production"] * tonnes).sum() <= 3, name="permits")

    data = contents(plot.explorer(trilevel.load_case("duopoly"), extend=cap, method="search"))
    emissions = data["frontier"]["emissions"]["texts"]
    assert (emissions[0], emissions[-1], max(map(float, emissions))) == ("3", "0", 3)
    assert float(data["accuracy"]) <= 1
    assert "reakpoint" not in "".join(data["events"])


def test_a_case_that_no_tax_changes():
    case = trilevel.load_case("duopoly")
    case["emissions"][:] = 0
    frontier = contents(plot.explorer(case))["frontier"]
    assert set(frontier["production"]["texts"]) == {"8"}
    assert np.array(frontier["stops"]) == pytest.approx(0.5)


def test_save_refuses_another_suffix(nordic, tmp_path):
    with pytest.raises(ValueError, match=r"end the name with \.html"):
        nordic.save(tmp_path / "explorer.png")


@pytest.fixture
def visit(browser):
    """Open a file, and afterwards fail on any error or any other request."""
    page, trouble = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda r: r.is_navigation_request() or trouble.append(r.url))

    def go(path, width):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    yield go
    page.close()
    assert trouble == []


@pytest.mark.parametrize(("width", "maps"), [(1000, 3), (360, 1)])
@pytest.mark.slow
def test_the_keyboard_moves_everything(nordic, visit, tmp_path, width, maps):
    nordic.save(tmp_path / "page.html")
    page = visit(tmp_path / "page.html", width)
    views = page.locator(".map, .portfolio, .prices, .frontier").all()
    before = [view.inner_html() for view in views]
    page.keyboard.press("Tab")
    for _ in range(contents(nordic)["taxes"].index("23 €/t")):
        page.keyboard.press("ArrowRight")
    slider = page.get_by_role("slider", name="Carbon tax")
    assert slider.get_attribute("aria-valuetext").startswith("23 €/t: 44,354 MW, emitting 26 t/h")
    assert [view.inner_html() != old for view, old in zip(views, before, strict=True)] == [True] * 6
    assert views[0].locator("path.congested").count() == 2
    assert page.locator(".map:visible").count() == maps
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    if maps == 1:
        for view in ("Production", "Frontier", "Prices", "Map: Day 3"):
            page.get_by_label("View").select_option(view)
            assert page.locator(".day:visible, .charts > :visible").count() == 1
            assert page.locator("section").bounding_box()["height"] < 640  # it fits one screen
        assert "Day 3" in page.locator(".map:visible").get_attribute("aria-label")


@pytest.mark.slow
def test_shortcuts_reach_the_page_and_arrows_do_not(nordic, visit, tmp_path):
    nordic.save(tmp_path / "page.html")
    page = visit(tmp_path / "page.html", 1000)
    page.evaluate(
        "keys = []; document.onkeydown = (e) => { keys.push(e.key); e.preventDefault() }; 0"
    )
    for key in ("ArrowRight", "End", "Control+s", "Shift+Enter"):
        page.get_by_role("slider").press(key)
    assert page.evaluate("keys") == ["Control", "s", "Enter"]
    assert "data-lm-suppress-shortcuts" not in nordic._repr_html_()


@pytest.mark.slow
def test_a_frontier_of_one_point_keeps_its_ticks_to_itself(visit, tmp_path):
    case = trilevel.load_case("nordic")
    case["emissions"][:] = 0
    plot.explorer(case).save(tmp_path / "page.html")
    chart = visit(tmp_path / "page.html", 1000).locator(".frontier")
    ticks = [text.bounding_box() for text in chart.locator("text.end").all()]
    assert ticks
    assert min(box["x"] for box in ticks) >= chart.bounding_box()["x"]


@pytest.mark.slow
def test_two_on_a_page_with_awkward_labels(visit, tmp_path):
    case = trilevel.load_case("nordic")
    names = dict(zip(case.node.values, AWKWARD, strict=True))
    case = case.assign_coords(node=AWKWARD, day=AWKWARD[:3])
    for end in ("line_from", "line_to"):
        case[end] = "line", [names[node] for node in case[end].values]
    both = [plot.explorer(c)._repr_html_() for c in (case, trilevel.load_case("duopoly"))]
    (tmp_path / "page.html").write_text("<meta charset=utf-8>" + "".join(both), "utf-8")
    page = visit(tmp_path / "page.html", 1000)
    page.get_by_role("slider").last.press("ArrowRight")
    assert page.locator(".tax").all_inner_texts() == ["0 €/t", "0.2 €/t"]
    assert page.locator(".map").first.locator(".name").all_text_contents() == AWKWARD
    assert page.locator(".prices").first.locator("th").all_text_contents() == AWKWARD[:3] + AWKWARD
