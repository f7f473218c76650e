import numpy as np
import pytest
import xarray as xr

import trilevel
from trilevel import plot


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def curve(tax, production, emissions, weight_min, weight_max):
    columns = dict(locals())
    names = {"production": "total_production", "emissions": "total_emissions"}
    return xr.Dataset({k: ("breakpoint", np.array(v, float)) for k, v in columns.items()}).rename(
        names
    )


def test_the_nordic_frontier(nordic_curve, clashes):
    figure = plot.frontier(nordic_curve)
    tradeoff, production, emissions = figure.axes
    assert lines(tradeoff)["Breakpoint"][0] == pytest.approx([1835.503, 45629.546], abs=1e-3)
    assert lines(emissions)["Breakpoint"][-1] == pytest.approx([47.067069, 0], abs=1e-6)
    best = lines(production)["Best tax (its weights)"][:, 0].round(6)
    assert {0, 13.494724, 22.644703} <= set(best)
    assert {"0 €/t", "≈ 22.64 €/t"} <= {text.get_text().split(" (")[0] for text in tradeoff.texts}
    assert clashes(figure) == []


def test_a_jump_is_vertical_and_only_its_clean_side_is_best():
    nan = np.nan
    path = curve([0, 2, 2, 5], [9, 8, 8, 6], [7, 6, 1, 0], [0.8, nan, 0.3, 0], [1, nan, 0.8, 0.3])
    drawn = lines(plot.frontier(path).axes[2])
    assert drawn["Jump at one tax"][:2].tolist() == [[2, 6], [2, 1]]
    assert np.isnan(drawn["Equilibria"][2]).all()  # the solid line does not bridge it
    assert drawn["Best tax (its weights)"].tolist() == [[0, 7], [2, 1], [5, 0]]


@pytest.mark.parametrize("count", [1, 2, 3000])
def test_from_one_breakpoint_to_thousands(clashes, count):
    x = np.linspace(0, 1, count)
    weights = np.linspace(1, 0, count + 1)
    figure = plot.frontier(
        curve(90 * x, 1000 - 80 * x**2, 500 * (1 - x), weights[1:], weights[:-1])
    )
    assert len(lines(figure.axes[0])["Best tax (its weights)"]) == count
    assert figure.axes[0].texts
    assert clashes(figure) == []


def test_a_result_is_not_a_frontier(made_up):
    with pytest.raises(ValueError, match=r"trilevel.frontier\(case\)"):
        plot.frontier(made_up())


def test_an_instrument_projects_and_negative_emissions(clashes):
    nan = [np.nan] * 5
    path = curve([0, 2, 2, 5, 5], [9, 8, 8.5, 6, 5], [7, 6, 6.5, -1, -3], nan, nan).rename(
        tax="rate"
    )
    path["rate"].attrs = {"units": "€/MWh", "long_name": "subsidy to solar"}
    path["built"] = (
        ("breakpoint", "project"),
        np.array([[1, 0, 0], [1, 0, 0], [0, 0, 0], [0, 0, 0], [1, 0, 1]], bool),
    )
    figure = plot.frontier(path.assign_coords(project=["a", "never", "c"]))
    *_, emissions, plans = figure.axes
    spans = [(round(bar.get_center()[1]), *bar.get_bbox().intervalx) for bar in plans.patches]
    assert spans == [(0, 0, 2), (0, 5, 5.5), (1, 5, 5.5)]
    assert [label.get_text() for label in plans.get_yticklabels()] == ["a", "c"]
    assert plans.get_xlabel() == "Subsidy to solar (€/MWh)"
    assert emissions.get_ylim()[0] < -3
    assert clashes(figure) == []


def test_welfare_is_drawn_exactly_with_the_range_that_keeps_its_gain(nordic_curve, clashes):
    case = trilevel.load_case("nordic")
    figure = plot.frontier(nordic_curve, damage=50)
    drawn, band = figure.axes[0].patches

    def welfare(tax):
        result = trilevel.equilibrium(case, tax)
        return float(result.surplus - 50 * result.total_emissions)

    arcs = [arc for arc, _ in drawn.get_path().iter_bezier() if arc.degree == 2]
    assert len(arcs) == 8
    for tax, height in (arc(0.3) for arc in arcs):
        assert height == pytest.approx(welfare(tax), rel=1e-10)
    kept = (welfare(band.get_x()) - welfare(0)) / (5_498_842 - welfare(0))
    assert kept == pytest.approx(0.99, abs=1e-4)
    assert "Best: ≈ 30.14 €/t" in lines(figure.axes[0])
    assert clashes(figure) == []


def test_the_line_stops_at_the_highest_rate_allowed():
    water = trilevel.Subsidy(sources=["hydro"], upper=5)
    path = trilevel.frontier(trilevel.load_case("nordic"), instruments=[water])
    for ax in plot.frontier(path, damage=50).axes:
        assert ax.dataLim.x1 == pytest.approx(5)


def test_samples_are_not_called_breakpoints():
    path = trilevel.frontier(trilevel.load_case("duopoly"), method="search")
    names = list(lines(plot.frontier(path).axes[0]))
    assert "Breakpoint" not in names
    assert any(name.startswith("Sample") for name in names)
