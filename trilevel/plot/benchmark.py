"""The paper's Figures 1 and 2 and Table 1: times and sizes of the two reformulations."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from trilevel.benchmark.analysis import SIZE, at_size, require_one_setting
from trilevel.plot.canvas import NARROW, Target, add_legend, new_figure, panels, styled, width_of
from trilevel.plot.palette import BLUE, MUTED, ORANGE, ink
from trilevel.plot.wording import plain

_MODELS = {"strong-duality": "Strong duality", "lcp": "LCP"}
_DASHES: dict[str, Any] = {"strong-duality": "-", "lcp": (0, (2.5, 1.2))}
_OUTCOMES = [
    (2, "o", BLUE, "Both solved"),
    (1, "^", ORANGE, "One unsolved"),
    (0, "s", ORANGE, "Both unsolved"),
]
_SHORTEST = 1e-3
"""Seconds. A log axis has no zero."""


@styled()
def solution_times(
    runs: pd.DataFrame,
    size: tuple[int, ...] | None = None,
    *,
    tighten: bool = False,
    figure: Target = None,
) -> Figure:
    """Figure 1: each instance's time by strong duality against its time by the LCP model.

    A model that did not solve an instance is drawn at the limit, and the instance gets its own
    marker. The distributions in the margins count the instances that each model solved.

    Parameters
    ----------
    runs : pandas.DataFrame
        Rows from ``trilevel.benchmark.load_runs``, with one solver, limit and weight.
    size : tuple of int, optional
        Firms, sources, nodes and days. By default, the size around which the runs vary.
    tighten : bool
        True compares the tightened models, instead of those that the paper prints.
    """
    rows, size = select(runs, size, tighten)
    rows = at_size(rows, size)
    limit, span = rows.time_limit.iloc[0], _span(rows)
    by_seed = rows.drop_duplicates(["seed", "method"]).set_index(["seed", "method"])
    times = by_seed.time.unstack().reindex(columns=list(_MODELS)).dropna()
    solved = by_seed.solved.unstack(fill_value=False).reindex_like(times).astype(bool)
    trivial = by_seed.trivial.groupby("seed").first()[times.index]

    width = width_of(figure, 5.4)
    figure = new_figure(width, width + 0.6, figure)
    axes = figure.subplot_mosaic("t.;sr", width_ratios=[5, 1], height_ratios=[1, 5])
    axes["t"].sharex(axes["s"])
    axes["r"].sharey(axes["s"])
    _scatter(axes["s"], times, solved.sum(axis="columns"), trivial)
    _draw_frame(axes["s"], span, limit)

    bars: dict[str, Any] = {"bins": np.geomspace(*span, 22), "color": BLUE, "ec": "w", "lw": 0.5}
    finished = times.where(solved)
    axes["t"].hist(finished["lcp"].dropna(), **bars)
    axes["r"].hist(finished["strong-duality"].dropna(), orientation="horizontal", **bars)
    axes["t"].set_axis_off()
    axes["r"].set_axis_off()
    title = f"{_form(tighten)}: {', '.join(map(_count, size, SIZE))}"
    figure.suptitle(title, size="medium", weight="bold", wrap=True)
    add_legend(figure, *axes["s"].get_legend_handles_labels())
    return figure


@styled()
def distributions(
    runs: pd.DataFrame,
    size: tuple[int, ...] | None = None,
    *,
    tighten: bool = False,
    figure: Target = None,
) -> Figure:
    """Figure 2: the share of instances solved within each time, as one dimension varies.

    A curve that ends below 100 % has unsolved instances. The legends give the number of instances.

    Parameters
    ----------
    runs, size, tighten
        As for `solution_times`. Each panel varies one dimension of `size`.
    """
    rows, size = select(runs, size, tighten)
    limit, (first, _) = rows.time_limit.iloc[0], _span(rows)

    width = width_of(figure)
    columns = 2 if width >= NARROW else 1
    figure = new_figure(width, 5.6 if columns == 2 else 7.5, figure)
    axes = panels(figure, len(SIZE), columns, sharex=True, sharey=True)
    colours = {-1: "#6fb7e3", 0: ink(), 1: ORANGE}  # by the step from `size`
    for k, (ax, dim) in enumerate(zip(axes, SIZE, strict=True)):
        varied = rows[(rows[SIZE] == list(size)).drop(columns=dim).all(axis="columns")]
        handles = []
        for n, group in varied.groupby(dim):
            colour = colours[n - size[k]]
            for method, part in group.groupby("method"):
                x = [first, *sorted(part.time[part.solved]), limit]
                y = np.arange(len(x)).clip(max=part.solved.sum()) / len(part)
                ax.step(x, y, where="post", color=colour, ls=_DASHES[method], lw=1.4, clip_on=False)
            label = f"{_count(n, dim)} ({group.seed.nunique()})"
            handles.append(Line2D([], [], color=colour, linewidth=4, label=label))
        ax.legend(handles=handles, loc="upper left", handlelength=1, borderaxespad=0)
        ax.set(title=dim.capitalize(), xscale="log", xlim=(first, limit), ylim=(0, 1))
        ax.xaxis.set_major_formatter(plain)
        ax.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
        ax.grid(True)
        ax.set(xlabel=f"Solver time (s), up to the limit of {limit:,g}", ylabel="Instances solved")
        ax.label_outer()
    models = [Line2D([], [], color=ink(), ls=_DASHES[method]) for method in _MODELS]
    add_legend(figure, models, [f"{name}, {_form(tighten).lower()}" for name in _MODELS.values()])
    return figure


@styled()
def size_table(sizes: pd.DataFrame, size: tuple[int, ...]) -> Figure:
    """Table 1, from what ``trilevel.benchmark.model_sizes(size)`` returns."""
    figure = new_figure(4.2, 1.8)
    ax = figure.subplots()
    names = [name.replace("_", " ").capitalize().replace("sos", "SOS") for name in sizes]
    cells = [[name, *map(str, sizes[key])] for name, key in zip(names, sizes, strict=True)]
    table = ax.table([["", *_MODELS.values()], *cells], edges="open", loc="center")
    for (row, column), cell in table.get_celld().items():
        cell.set_height(1 / (len(cells) + 1))
        cell.set_text_props(ha="right" if column else "left")
        cell.PAD, cell.visible_edges = 0.02, {0: "TB", len(cells): "B"}.get(row, "")
    ax.set_title(f"Model sizes: {', '.join(map(_count, size, SIZE))}")
    ax.set_axis_off()
    return figure


def select(
    runs: pd.DataFrame, size: tuple[int, ...] | None = None, tighten: bool = False
) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """The two models' rows within one step of a size, and that size. Unsolved is at the limit."""
    if not isinstance(runs, pd.DataFrame) or "time" not in runs:
        raise ValueError("This figure needs the rows that trilevel.benchmark.load_runs returns.")
    rows = runs[runs.method.isin(list(_MODELS)) & (runs.tighten == tighten)]
    if rows.empty:
        names = " or ".join(name if tighten else f"{name}-printed" for name in _MODELS)
        other = f"Try tighten={not tighten}, or other runs"
        raise ValueError(f"These runs have no rows of {names}. {other}.")
    require_one_setting(rows)
    solved = rows.status == "optimal"
    time = rows.time.clip(_SHORTEST, rows.time_limit).where(solved, rows.time_limit)
    sizes = solved.groupby([rows[dim] for dim in SIZE]).sum()
    if size is None:  # the one with most neighbours; among equals, the one most often solved
        grid = np.array(sizes.index.tolist())
        neighbours = (abs(grid[:, None] - grid).sum(axis=2) == 1).sum(axis=1)
        size = grid[np.lexsort([sizes, neighbours])[-1]].tolist()
    if tuple(size) not in list(sizes.index):
        raise ValueError(f"These models have no rows of size {size}. Choose from {[*sizes.index]}.")
    near = (rows[SIZE] - list(size)).abs().sum(axis="columns") <= 1
    return rows.assign(solved=solved, time=time)[near], tuple(size)


def _span(rows: pd.DataFrame) -> tuple[float, float]:
    limit = rows.time_limit.iloc[0]
    first = min(rows.time.min() / 4, limit / 100)
    return first, limit * (limit / first) ** 0.06


def _scatter(ax: Axes, times: pd.DataFrame, solvers: pd.Series, trivial: pd.Series) -> None:
    """Mark the instances by how many models solved them."""
    mark = partial(ax.plot, linestyle="", markersize=5.5, markeredgewidth=0.9, alpha=0.8)
    for count, shape, colour, name in _OUTCOMES:
        group = times.loc[solvers == count, ["lcp", "strong-duality"]]
        is_hollow = trivial[group.index].to_numpy()
        mark(*group.to_numpy()[~is_hollow].T, shape, color=colour, label=f"{name} ({len(group)})")
        mark(*group.to_numpy()[is_hollow].T, shape, color=colour, mfc="none")
    mark([], [], "o", color=MUTED, mfc="none", label=f"Hollow: nothing emits ({trivial.sum()})")


def _draw_frame(ax: Axes, span: tuple[float, float], limit: float) -> None:
    """Equal log axes, the diagonal, and the limit."""
    ax.set(xscale="log", yscale="log", xlim=span, ylim=span)
    ax.set(xlabel="LCP: solver time (s)", ylabel="Strong duality: solver time (s)")
    ax.xaxis.set_major_formatter(plain)
    ax.yaxis.set_major_formatter(plain)
    ax.grid(True)
    line: dict[str, Any] = {"color": MUTED, "linewidth": 0.8, "zorder": 1}
    ax.plot(span, span, linestyle="--", **line)
    ax.plot([span[0], limit, limit], [limit, limit, span[0]], linestyle=":", **line)
    note: dict[str, Any] = {"alpha": 0.7, "size": "small", "textcoords": "offset points"}
    ax.annotate(f"Limit, {limit:,g} s", (span[0], limit), (4, 4), **note)
    ax.annotate("LCP is faster", (span[0], limit), (4, -12), **note)
    ax.annotate("Strong duality is faster", (limit, span[0]), (-6, 5), ha="right", **note)


def _count(n: int, plural: str) -> str:
    return f"{n} {plural[:-1] if n == 1 else plural}"


def _form(tighten: bool) -> str:
    return "Tightened" if tighten else "As printed"
