"""Figures of results with periods."""

import matplotlib
import pytest
from pencil import two_towns
from pytest import approx

import trilevel
from trilevel import plot


@pytest.fixture(scope="module")
def result():
    taxes = {2030: 10, 2040: 20, 2050: 45}
    return trilevel.equilibrium(trilevel.load_case("nordic-years").isel(period=[2, 0, 1]), taxes)


def widths(figure):
    return [bar.get_width() for bar in figure.axes[0].patches]


def test_years_shows_capacity_emissions_and_the_tax_in_order(result, clashes):
    with matplotlib.rc_context({"font.size": 8}):
        figure = plot.years(result, figure=(85 / 25.4, None))
    capacity, emissions, tax = figure.axes
    ordered = result.sortby("period_year")
    assert [x.get_text() for x in tax.get_xticklabels()] == ["2030", "2040", "2050"]
    assert tax.containers[0].datavalues.tolist() == [10, 20, 45]
    assert emissions.containers[0].datavalues == approx(ordered["period_emissions"].values)
    stands = ordered["period_capacity"].sum(["firm", "source", "node"]).values
    assert 1000 * sum(bars.datavalues for bars in capacity.containers) == approx(stands)
    assert capacity.get_title("left") == "Tax 10 to 45 €/t" and clashes(figure) == []


def test_bars_show_one_period_or_all(result):
    late = result.sel(period="2040")
    assert sum(widths(plot.portfolio(result))) == approx(result["total_production"].item())
    one = plot.portfolio(result, period=2040)
    assert sum(widths(one)) == approx(late["period_production"])
    assert one.axes[0].get_title("left") == "Tax 20 €/t, 2040"
    assert sum(widths(plot.investment(result))) == approx(result["investment"].sum().item())
    stands = late["period_new_capacity"].sum().item()
    assert sum(widths(plot.investment(result, period="2040"))) == approx(stands)
    with pytest.raises(ValueError, match="no period '2060': choose from '2050'"):
        plot.portfolio(result, period=2060)


def test_no_two_lines_of_a_store_look_alike():
    store = {"storage": ["s"], "firm": "f", "node": "A", "power": 50, "energy": 900}
    case = trilevel.combine(dict.fromkeys("abc", two_towns(hours=True, storage=store)))
    lines = plot.storage(trilevel.equilibrium(case, [0, 5])).axes[0].lines
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == len(lines) == 6


@pytest.mark.slow
def test_figures_of_days_show_each_period(texts):
    store = {"storage": ["s"], "firm": "f", "node": "A", "power": 50, "energy": 900}
    town = two_towns(hours=True, storage=store)
    case = trilevel.combine({"wet": town, "dry": town.assign(slope=town["slope"] * 2)})
    both = trilevel.equilibrium(case, [0, 5])
    before, after = both.sel(tax=0), both.sel(tax=5)
    for draw in (plot.flows, plot.dispatch, plot.storage):
        said = {text.get_text() for text, _ in texts(draw(after))}
        assert {"Tax 5 €/t, wet", "Tax 5 €/t, dry"} <= said
    assert "Accounts" in {text.get_text() for text, _ in texts(plot.compare(before, after))}
    assert "of the period dry" in plot.explorer(case, period="dry")._repr_html_()
    with pytest.raises(ValueError, match="needs results of a case with periods"):
        plot.years(trilevel.equilibrium(two_towns(), 0))
