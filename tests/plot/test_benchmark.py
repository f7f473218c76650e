import numpy as np
import pytest
from benchmark_rows import row, stored
from matplotlib import rc_context

from trilevel.benchmark import load_runs
from trilevel.plot.benchmark import distributions, solution_times

BASE, LARGER = (2, 3, 2, 2), (2, 3, 3, 2)
OUT = {"status": "time_limit"}


@pytest.fixture
def runs(tmp_path):
    duality, lcp = "strong-duality-printed", "lcp-printed"
    rows = [row(duality, 0, 1, BASE), row(lcp, 0, 2, BASE)]
    rows += [row(duality, 1, 3, BASE), row(lcp, 1, 11, BASE, **OUT)]
    rows += [row(duality, 2, 1, BASE, status="error"), row(lcp, 2, 11, BASE, **OUT)]
    rows += [row(duality, 3, 4, BASE)]  # its partner is still running
    rows += [row(duality, 0, 5, LARGER), row(lcp, 0, 11, **OUT), row("lcp", 0, 6, BASE)]
    return stored(tmp_path, [*rows, row("path", size=BASE)])


def test_figure_1_draws_unsolved_instances_at_the_limit(runs):
    figure = solution_times(runs)
    (ax,) = (ax for ax in figure.axes if ax.get_xlabel())
    marked = (line for line in ax.lines if line.get_marker() != "None")
    points = [(line.get_marker(), *point) for line in marked for point in line.get_xydata()]
    assert points == [("o", 2, 1), ("^", 10, 3), ("s", 10, 10)]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    top, _, right = figure.axes
    figure.draw_without_rendering()
    x, y = ax.transData.transform((2, 3))
    assert top.transData.transform((2, 1))[0] == pytest.approx(x)
    assert right.transData.transform((1, 3))[1] == pytest.approx(y)
    assert sum(bar.get_height() for bar in top.patches) == 1
    assert sum(bar.get_width() for bar in right.patches) == 2


def test_the_recorded_figure_1_fits_a_column_and_no_text_covers_a_point(texts, clashes):
    with rc_context({"font.family": "serif", "font.size": 8}):
        figure = solution_times(load_runs(), figure=(85 / 25.4, None))
    ax = figure.axes[1]
    marked = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() != "None"])
    boxes = [box.padded(3) for _, box in texts(figure)]
    assert not any(box.count_contains(ax.transData.transform(marked)) for box in boxes)
    assert clashes(figure) == []


def test_figure_2_counts_unsolved_instances_in_the_denominator(runs):
    firms, _, nodes, _ = distributions(runs).axes
    lcp, duality = (line.get_xydata()[1:].tolist() for line in firms.lines)
    assert lcp == [[2, 1 / 3], [10, 1 / 3]]
    assert duality == [[1, 0.25], [3, 0.5], [4, 0.75], [10, 0.75]]
    assert [text.get_text() for text in nodes.get_legend().texts] == ["2 nodes (4)", "3 nodes (1)"]


@pytest.mark.parametrize("draw", [solution_times, distributions])
def test_partial_runs_draw_and_wrong_ones_are_refused(runs, draw):
    assert draw(runs, tighten=True)._repr_png_().startswith(b"\x89PNG")
    assert draw(runs, (2, 5, 3, 3)).axes
    with pytest.raises(ValueError, match="no rows of size"):
        draw(runs, (9, 9, 9, 9))
    with pytest.raises(ValueError, match="no rows of strong-duality-printed"):
        draw(runs[runs.tighten])
    with pytest.raises(ValueError, match="differ in time_limit"):
        draw(runs.assign(time_limit=runs.seed + 10))
