import socket

import cartopy
import numpy as np
import pandas as pd
import pytest
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib import rc_context
from matplotlib.colors import to_hex
from scipy.spatial.distance import pdist

from trilevel import plot
from trilevel.plot import geography
from trilevel.plot.canvas import zoom
from trilevel.plot.layout import along_curves, lay_out, routes


def layer(ax, name):
    return next(collection for collection in ax.collections if collection.get_gid() == name)


def legend(figure):
    return {
        text.get_text(): handle
        for box in figure.legends
        for text, handle in zip(box.get_texts(), box.legend_handles, strict=True)
    }


def misplaced(ax, result):
    """How many pixels the nodes lie from where cartopy puts their coordinates."""
    nodes = layer(ax, "nodes")
    drawn = nodes.get_offset_transform().transform(nodes.get_offsets())
    degrees = cartopy.crs.PlateCarree()._as_mpl_transform(ax)
    return abs(drawn - degrees.transform(np.c_[result.lon, result.lat])).max()


@pytest.fixture(scope="module")
def nordic(nordic_pair):
    """The figure, and each panel beside the state that it should show."""
    figure = plot.flows(nordic_pair)
    states = [result.sel(day=day) for result in nordic_pair for day in "123"]
    states = [state.sortby("congested") for state in states]  # black is drawn last
    return figure, list(zip(figure.axes[:-1], states, strict=True))


def test_no_texts_overlap(nordic, clashes):
    assert clashes(nordic[0]) == []


def test_arrows_and_legend_share_one_scale(nordic):
    figure, panels = nordic
    per_mw = legend(figure)["1,500 MW"].get_linewidth() / 1500
    for ax, state in panels:
        widths = np.maximum(abs(state.flow.values) * per_mw, 0.4 * zoom())  # a hairline at least
        assert layer(ax, "arrows").get_linewidths() == pytest.approx(widths)


def test_only_congested_lines_are_black(nordic):
    _, panels = nordic
    for ax, state in panels:
        black = [to_hex(colour) == "#000000" for colour in layer(ax, "arrows").get_colors()]
        assert black == state.congested.values.tolist()
    taxed_winter = panels[3][1]
    assert set(taxed_winter.line[taxed_winter.congested].values) == {"FI-BA", "SE-BA"}


def test_arrows_point_at_the_importer(nordic):
    for ax, state in nordic[1]:
        nodes = layer(ax, "nodes").get_offsets()
        tips = [head.vertices[0] for head in layer(ax, "heads").get_paths()]
        reached = [state.node.values[np.hypot(*(nodes - tip).T).argmin()] for tip in tips]
        assert reached == np.where(state.flow > 0, state.line_to, state.line_from).tolist()


def test_nodes_show_their_price_on_the_colour_bar_scale(nordic):
    figure, panels = nordic
    for ax, state in panels:
        nodes = layer(ax, "nodes")
        assert nodes.get_array().tolist() == state.price.values.tolist()
        assert (nodes.norm.vmin, nodes.norm.vmax) == pytest.approx(figure.axes[-1].get_xlim())
    assert {"BA", "75", "FI", "65", "46"} <= {text.get_text() for text in panels[3][0].texts}


def test_the_map_is_in_register_with_cartopy(nordic):
    ax, state = nordic[1][0]
    nodes = layer(ax, "nodes")
    assert misplaced(ax, state) < 0.01
    land = layer(ax, "land").get_paths()
    assert all(any(ring.contains_point(node) for ring in land) for node in nodes.get_offsets())


def test_it_draws_with_no_network_and_an_empty_cache(nordic_pair, monkeypatch, tmp_path):
    for folder in ("data_dir", "pre_existing_data_dir", "cache_dir"):
        monkeypatch.setitem(cartopy.config, folder, tmp_path)
    monkeypatch.setattr(socket, "socket", lambda *_, **__: pytest.fail("opened a socket"))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("looked up a host"))
    geography._countries.cache_clear()
    figure = plot.flows(nordic_pair[0], "1")
    figure.canvas.draw()
    assert sum(len(ring) for ring in layer(figure.axes[0], "land").get_paths()) > 1000
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ([175.5, -172], [-39, -14]),  # across the date line
        ([-100, 100], [40, 35]),  # half the world
        ([-50, -47], [-10, -15]),  # far from any coast
        ([-40, 15], [75, 79]),
    ],
)
def test_any_region_has_land_under_its_western_node_on_the_left(made_up, lon, lat):
    ax = plot.flows(made_up(lon=lon, lat=lat)).axes[0]
    a, b = layer(ax, "nodes").get_offsets()
    assert isinstance(ax, GeoAxes)
    assert any(ring.contains_point(a) for ring in layer(ax, "land").get_paths())
    assert (a[0] < b[0]) == ((lon[1] - lon[0]) % 360 < 180)


@pytest.mark.parametrize(
    "places", [{}, {"lon": [1, np.nan], "lat": [1, 2]}, {"lon": [0, 0], "lat": [0, 0]}]
)
def test_without_usable_coordinates_the_layout_is_schematic(made_up, places):
    ax = plot.flows(made_up(**places)).axes[0]
    assert not isinstance(ax, GeoAxes)
    assert pdist(layer(ax, "nodes").get_offsets())[0] > 100


@pytest.mark.parametrize("seed", [0, 1, 8, 11])
def test_random_grids_keep_nodes_apart_and_names_clear(made_up, clashes, seed):
    rng = np.random.default_rng(seed)
    nodes = [f"{'Province ' * (seed % 2)}N{k}" for k in range(seed + 1)]
    lines = [rng.choice(nodes, 2, replace=False) for _ in range(seed)]  # islands and twins too
    result = made_up(nodes, lines)
    layout = lay_out(result, 1)
    assert pdist(np.c_[layout.nodes.real, layout.nodes.imag]).min(initial=99) > 3 * layout.radius
    assert clashes(plot.flows([result] * 3)) == []


def test_parallel_branches_run_apart_and_links_are_dashed(made_up):
    result = made_up(lines=["AB", "BA"], links=["AB"])
    result["congested"][:] = False
    figure = plot.flows(result)
    arrows = layer(figure.axes[0], "arrows")
    assert np.diff(sorted(shaft[6, 1] for shaft in arrows.get_segments())).min() > 7
    assert [dashes is not None for _, dashes in arrows.get_linestyles()] == [False, False, True]
    assert "Link (HVDC)" in legend(figure)


def test_a_line_bends_round_a_node_in_its_way(made_up):
    result = made_up("ABC", ["AC"], lon=[2, 5, 8], lat=[46, 46, 46])
    layout = lay_out(result, 1)
    line = along_curves(routes(result, layout), np.linspace(0, 1, 50))
    assert abs(line - layout.nodes[1]).min() > layout.radius + layout.widest


def test_no_flow_and_no_price(made_up):
    result = made_up(links=["AB"]).pipe(
        lambda r: r.assign(flow=0 * r.flow, link_flow=0 * r.link_flow)
    )
    result["price"][:] = np.nan
    figure = plot.flows(result)
    figure.canvas.draw()
    ax = figure.axes[0]
    assert not layer(ax, "heads").get_paths()
    assert len(layer(ax, "arrows").get_segments()) == 2
    assert {to_hex(colour) for colour in layer(ax, "nodes").get_facecolors()} == {"#ffffff"}
    assert "No price" in legend(figure)


def test_of_many_days_it_says_which_it_shows(made_up, texts):
    result = made_up(days=9, hours=3)
    result["congested"][:] = False
    result["consumption"][:] = np.outer([5, 1, 7, 9, 3, 2, 4, 6, 8], [1, 3, 2])
    shown = [text.get_text() for text, _ in texts(plot.flows(result))]
    days = [text for text in shown if text.startswith("Day")]
    assert days == ["Day 2, hour 1", "Day 1, hour 1", "Day 4, hour 1"]
    assert any("3 of 9 days" in text and "hour of highest" in text for text in shown)


def test_by_default_it_shows_the_most_congested_hour(made_up, texts):
    result = made_up("ABC", ["AB", "BC"], ["AC"], days=5, hours=3)
    result["consumption"][:] = [1, 9, 2]
    result["congested"][:] = result["link_congested"][:] = False
    result["congested"][0, 1, :] = True
    result["congested"][0, 3, [0, 2]] = result["link_congested"][0, 3, [0, 2]] = True
    shown = [text.get_text() for text, _ in texts(plot.flows(result))]
    assert [text for text in shown if text.startswith("Day")][-1] == "Day 4, hour 2"
    assert any("highest congestion" in text for text in shown)


def test_close_nodes_stay_put_and_show_their_prices(made_up, texts, clashes):
    result = made_up("ABC", ["AB", "BC"], lon=[7, 7, 13], lat=[51, 51, 52])
    result["price"][:, 0], result["congested"][:, 0] = [20, 35, 50], [True, False]
    figure = plot.flows(result)
    assert misplaced(figure.axes[0], result) < 0.01
    assert {"A: 20", "B: 35", "C: 50", "Short and full"} <= {t.get_text() for t, _ in texts(figure)}
    assert len(figure.axes[0].lines[0].get_xydata()) == 1
    assert clashes(figure) == []


@pytest.mark.parametrize("projects", [[True, False], [False, True]])
def test_what_the_operator_built_lies_on_green(made_up, projects):
    figure = plot.flows(made_up("ABC", ["AB", "BC"], projects=projects))
    (band,) = layer(figure.axes[0], "built").get_segments()
    nodes = layer(figure.axes[0], "nodes").get_offsets()
    ends = "".join("ABC"[np.hypot(*(nodes - end).T).argmin()] for end in band[[0, -1]])
    assert ends == ("AB" if projects[0] else "BC")
    assert "Built" in legend(figure)
    assert len(layer(figure.axes[0], "arrows").get_segments()) == 1 + projects[1]


def test_a_link_is_not_built_with_a_line_of_its_name(made_up):
    result = made_up("ABC", ["AB", "BC"], ["AC"], projects=[True, False])
    figure = plot.flows(result.assign_coords(link=["line 0"]))
    assert len(layer(figure.axes[0], "built").get_segments()) == 1


def test_two_small_maps_can_be_read_on_a_phone(nordic_pair, texts):
    figure = plot.flows(nordic_pair, "1")
    pixels_per_point = 358 / (72 * figure.get_figwidth())
    assert min(text.get_size() for text, _ in texts(figure)) * pixels_per_point > 8.5


def test_three_days_in_one_column_fit_a_page(nordic_pair):
    with rc_context({"font.size": 8}):
        figure = plot.flows(nordic_pair[0], figure=(85 / 25.4, None))
    assert figure.get_figheight() < 230 / 25.4


def test_a_chosen_day_and_hour(made_up):
    result = made_up(days=12, hours=3)
    ax, _ = plot.flows(result, days=11, hour=2).axes
    assert layer(ax, "nodes").get_array().tolist() == result.price[:, 10, 2].values.tolist()


def test_results_are_matched_by_label(made_up):
    result = made_up("ABC", ["AB", "BC"])
    left, right, _ = plot.flows([result, result.isel(node=[2, 0, 1])]).axes
    assert layer(left, "nodes").get_array().tolist() == layer(right, "nodes").get_array().tolist()


def test_bad_choices_are_refused(made_up):
    with pytest.raises(ValueError, match="no day 'winter': choose from '1', '2'"):
        plot.flows(made_up(days=2), "winter")
    with pytest.raises(ValueError, match="at least one day"):
        plot.flows(made_up(), [])
    with pytest.raises(ValueError, match="no hour 7: choose from 0, 1"):
        plot.flows(made_up(hours=2), hour=7)
    with pytest.raises(ValueError, match="has no hours"):
        plot.flows(made_up(), hour=0)
    with pytest.raises(ValueError, match="different nodes"):
        plot.flows([made_up(), made_up("ABC")])


def test_a_grid_of_600_nodes_moves_none(made_up, outside, clashes):
    folder = outside / "pypsa" / "scigrid-de" / "scigrid-de"
    buses = pd.read_csv(folder / "buses.csv", dtype={"name": str})
    lines = pd.read_csv(folder / "lines.csv", dtype=str)[["bus0", "bus1"]].to_numpy().tolist()
    result = made_up(buses["name"], lines, days=24, lon=buses["x"], lat=buses["y"])
    figure = plot.flows(result)
    ax, _ = figure.axes
    assert misplaced(ax, result) < 0.01
    assert len(layer(ax, "arrows").get_segments()) == len(lines)
    assert clashes(figure) == []
