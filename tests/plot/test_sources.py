import numpy as np
import pytest

from trilevel import plot
from trilevel.plot.palette import source_colours


def bars(ax, names_from):
    names = [label.get_text() for label in names_from.get_yticklabels()]
    return dict(zip(names, (bar.get_width() for bar in ax.patches), strict=True))


def test_the_nordic_portfolio(nordic_pair):
    axes = plot.portfolio(nordic_pair).axes
    free, taxed = (bars(ax, axes[0]) for ax in axes)
    assert sum(free.values()) == pytest.approx(45629.546, abs=1e-3)
    assert sum(taxed.values()) == pytest.approx(44354.383, abs=1e-3)
    assert taxed["coal"] == pytest.approx(0, abs=1e-6)
    assert taxed["gas_cc"] == pytest.approx(26.070 / (0.2 / 0.615), abs=0.01)
    assert "80 (+80)" in [text.get_text() for text in axes[1].texts]
    assert axes[0].get_xlim() == axes[1].get_xlim()


def test_hours_are_averaged_and_days_weighted(made_up):
    result = made_up(days=2, hours=2).assign_coords(day_weight=("day", [0.75, 0.25]))
    result["production"][:] = [[1, 3], [10, 30]]
    (ax,) = plot.portfolio(result).axes
    assert bars(ax, ax) == {"coal": 4 * 6.5, "wind": 4 * 6.5}


def test_results_may_have_different_sources(made_up):
    left, right = plot.portfolio({"old": made_up(), "new": made_up(sources=["wind", "gas"])}).axes
    assert bars(left, left)["gas"] == bars(right, left)["coal"] == 0
    assert right.get_title("left") == "new"


@pytest.mark.parametrize(("sources", "taxes"), [(1, 1), (9, 3), (9, 5), (60, 2)])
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
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["wind", "coal"]
    assert clashes(figure) == []


def test_dispatch_needs_hours(made_up):
    with pytest.raises(ValueError, match="needs results with hours"):
        plot.dispatch(made_up())
