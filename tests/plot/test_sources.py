import numpy as np
import pytest
from matplotlib.colors import to_hex

from trilevel import plot
from trilevel.plot.palette import source_colours


def bars(ax, names_from):
    names = [label.get_text() for label in names_from.get_yticklabels()]
    return dict(zip(names, (bar.get_width() for bar in ax.patches), strict=True))


def test_the_nordic_portfolio(nordic_pair, clashes):
    figure = plot.portfolio(nordic_pair)
    axes = figure.axes
    free, taxed = (bars(ax, axes[0]) for ax in axes)
    assert sum(free.values()) == pytest.approx(45629.546, abs=1e-3)
    assert sum(taxed.values()) == pytest.approx(44354.383, abs=1e-3)
    assert taxed["Coal"] == pytest.approx(0, abs=1e-6)
    assert taxed["Gas, combined cycle"] == pytest.approx(26.070 / (0.2 / 0.615), abs=0.01)
    assert "80 (+80)" in [text.get_text() for text in axes[1].texts]
    assert axes[0].get_xlim() == axes[1].get_xlim()
    assert clashes(figure) == []


def test_hours_are_averaged_and_days_weighted(made_up):
    result = made_up(days=2, hours=2).assign_coords(day_weight=("day", [0.75, 0.25]))
    result["production"][:] = [[1, 3], [10, 30]]
    (ax,) = plot.portfolio(result).axes
    assert bars(ax, ax) == {"Coal": 4 * 6.5, "Wind": 4 * 6.5}


def test_results_may_have_different_sources(made_up):
    left, right = plot.portfolio({"old": made_up(), "new": made_up(sources=["wind", "gas"])}).axes
    assert bars(left, left)["Gas"] == bars(right, left)["Coal"] == 0
    assert right.get_title("left") == "new"


@pytest.mark.parametrize(("sources", "taxes"), [(1, 1), (9, 5), (60, 2)])
def test_any_number_of_sources_and_taxes(made_up, clashes, sources, taxes):
    names = [f"a plant with a long name {k}" for k in range(sources)]
    results = [made_up(sources=names, tax=tax) for tax in range(taxes)]
    results = [r.assign(production=r.production * 5000 * (1 + r.tax)) for r in results]
    figure = plot.portfolio(results)
    drawn = bars(figure.axes[0], figure.axes[0])
    assert len(drawn) == min(sources, 40)
    assert sum(drawn.values()) == pytest.approx(float(results[0].production.sum()))
    assert clashes(figure) == []


def test_colours_follow_the_name():
    names = ["Hard Coal", "Brown Coal", "gas_cc", "gas_oc", "Wind Offshore", "onwind", "soil", "H2"]
    colours = source_colours(dict.fromkeys(names, False))
    assert len(set(colours.values())) == len(names)
    assert colours == source_colours(dict.fromkeys(names[::-1], False))
    usual = source_colours(dict.fromkeys(["coal", "lignite", "OCGT", "wind", "oil"], False))
    assert [colours[n] for n in ("Hard Coal", "Brown Coal", "gas_oc", "onwind")] == [
        usual[n] for n in ("coal", "lignite", "OCGT", "wind")
    ]
    assert colours["soil"] != usual["oil"]
    assert len(set(source_colours({f"coal {k}": False for k in range(40)}).values())) == 40


def test_dispatch_stacks_each_hour(made_up, clashes):
    result = made_up(days=2, hours=4)
    figure = plot.dispatch(result, day="2")
    (ax,) = figure.axes
    tops = result.production.sel(day="2").sum(["firm", "node"]).cumsum("source").values
    for band, top in zip(ax.collections, tops, strict=True):
        (outline,) = band.get_paths()
        middles = np.arange(4) + 0.5
        assert outline.contains_points(np.c_[middles, top - 0.01]).all()
        assert not outline.contains_points(np.c_[middles, top + 0.01]).any()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Wind", "Coal"]
    assert clashes(figure) == []


def test_each_layer_has_its_own_hatching_and_only_some_results_have_stores(made_up):
    sources = ["nuclear", "coal", "gas", "oil", "bio", "hydro", "wind", "offshore", "solar"]
    figure = plot.dispatch([made_up(sources=sources, hours=2, stores=n) for n in (1, 0)])
    keys = figure.legends[0].legend_handles
    assert len({key.get_hatch() for key in keys}) == len(sources) + 1
    assert to_hex(keys[1].get_edgecolor()) == "#000000"  # white would not show on the sun's yellow


def test_dispatch_needs_hours(made_up):
    with pytest.raises(ValueError, match="needs results with hours"):
        plot.dispatch(made_up())


def test_dispatch_shows_what_stores_give_and_take(made_up):
    result = made_up(hours=2, stores=2)
    result["storage_output"][:] = [[[30, -20]], [[-5, -10]]]
    figure = plot.dispatch(result)
    given, taken = (band.get_paths()[0] for band in figure.axes[0].collections[2::3])
    top = float(result.production[..., 0].sum())
    assert given.contains_points([(0.5, top + 29), (0.5, top + 31)]).tolist() == [True, False]
    inside = taken.contains_points([(0.5, -4), (0.5, -6), (1.5, -29), (1.5, -31)])
    assert inside.tolist() == [True, False, True, False]
    assert figure.legends[0].get_texts()[0].get_text() == "Storage"


def test_levels_follow_the_order_of_the_days(made_up):
    result = made_up(days=2, hours=2, stores=2).assign_coords(order=("day", [2, 1]))
    result["storage_level"][1] = [[1, 2], [3, 4]]
    ax = plot.storage(result).axes[1]
    assert ax.get_title("left") == "store 1"
    assert ax.lines[0].get_xydata().tolist() == [[0.5, 3], [1, 4], [1.5, 1], [2, 2]]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "1"]


@pytest.mark.parametrize(("stores", "days", "hours"), [(1, 1, 24), (5, 366, 0), (30, 3, 24)])
def test_any_number_of_stores_adds_up(made_up, clashes, stores, days, hours):
    result = made_up(days=days, hours=hours, stores=stores)
    figure = plot.storage([result, result])
    total = sum(ax.lines[0].get_ydata() for ax in figure.axes)
    assert total == pytest.approx(result.storage_level.sum("storage").values.ravel())
    assert len(figure.axes) == (stores if stores <= 6 else 2)
    assert clashes(figure) == []


def test_what_is_built(made_up, clashes):
    nothing = made_up(projects=[False, False])
    grown = made_up(projects=[False, True], tax=20)
    grown["investment"] = 0 * grown.production.sum("day")
    grown["investment"].loc[:, "wind", "B"] = [30, 12]
    figure = plot.investment([nothing, grown])
    left, right = figure.axes
    assert bars(right, left) == {"Wind in B": 42, "Grid: line 1": 700}
    assert set(bars(left, left).values()) == {0}
    assert clashes(figure) == []
    (ax,) = plot.investment(nothing).axes
    assert bars(ax, ax) == {"Nothing is built": 0}


def test_many_new_plants_are_summed_by_source(made_up):
    result = made_up([f"N{k}" for k in range(30)], [])
    result["investment"] = 0 * result.production.sum("day") + 1
    (ax,) = plot.investment(result).axes
    assert bars(ax, ax) == {"Coal": 60, "Wind": 60}


def test_a_case_without_the_feature_is_refused(made_up):
    with pytest.raises(ValueError, match="with a storage table"):
        plot.storage(made_up())
    with pytest.raises(ValueError, match="investment_cost, or with projects"):
        plot.investment(made_up())


def test_the_portfolio_counts_what_stores_give_less_what_they_take(made_up, clashes):
    reservoir, battery = made_up(hours=2, stores=1), made_up(hours=2, stores=1, tax=1)
    reservoir["storage_output"][:], battery["storage_output"][:] = [40, 60], [-10, 8]
    figure = plot.portfolio([reservoir, battery, made_up(hours=2, tax=2)])
    assert bars(figure.axes[0], figure.axes[0])["Storage, net"] == 50
    assert [ax.texts[2].get_text() for ax in figure.axes] == ["50", "−1 (−51)", "0 (−50)"]
    assert clashes(figure) == []
