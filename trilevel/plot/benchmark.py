"""The paper's Figures 1 and 2: solution times of the two reformulations."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from trilevel.plot.canvas import WIDTH, new_figure, panels, plain_ticks, styled
from trilevel.plot.palette import BLUE, INK, MUTED, ORANGE

_SIZE = ["firms", "sources", "nodes", "days"]
_MODELS = {"strong-duality": "Strong duality", "lcp": "LCP"}
_DASHES: dict[str, Any] = {"strong-duality": "-", "lcp": (0, (2.5, 1.2))}
_STEPS = {-1: "#6fb7e3", 0: INK, 1: ORANGE}
_OUTCOMES = [
    (2, "o", BLUE, "Both solved"),
    (1, "^", ORANGE, "One unsolved"),
    (0, "s", ORANGE, "Both unsolved"),
]
_SHORTEST = 1e-3
"""Seconds. A log axis has no zero."""


@styled()
def solution_times(
    runs: pd.DataFrame, size: tuple[int, ...] | None = None, *, tighten: bool = False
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

    Returns
    -------
    matplotlib.figure.Figure
    """
    rows = _select(runs, tighten)
    size = _base(rows) if size is None else tuple(size)
    rows = _at(rows, size)
    limit, span = rows.time_limit.iloc[0], _span(rows)
    by_seed = rows.drop_duplicates(["seed", "method"]).set_index(["seed", "method"])
    times = by_seed.time.unstack().reindex(columns=list(_MODELS)).dropna()
    solved = by_seed.solved.unstack(fill_value=False).reindex_like(times).astype(bool)
    trivial = by_seed.trivial.groupby("seed").first()[times.index]

    figure = new_figure(5.4, 5.9)
    axes = figure.subplot_mosaic("t.;sr", width_ratios=[5, 1], height_ratios=[1, 5])
    axes["t"].sharex(axes["s"])
    axes["r"].sharey(axes["s"])
    handles = _scatter(axes["s"], times, solved.sum(axis="columns"), trivial)
    _draw_frame(axes["s"], span, limit)

    bars: dict[str, Any] = {"bins": np.geomspace(*span, 22), "color": BLUE, "edgecolor": "white"}
    finished = times.where(solved)
    axes["t"].hist(finished["lcp"].dropna(), **bars)
    axes["r"].hist(finished["strong-duality"].dropna(), orientation="horizontal", **bars)
    axes["t"].set_axis_off()
    axes["r"].set_axis_off()
    what = ", ".join(_count(n, dim) for n, dim in zip(size, _SIZE, strict=True))
    axes["t"].set_title(f"{_form(tighten)}: {what}")
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


@styled()
def distributions(
    runs: pd.DataFrame, size: tuple[int, ...] | None = None, *, tighten: bool = False
) -> Figure:
    """Figure 2: the share of instances solved within each time, as one dimension varies.

    A curve that ends below 100 % has unsolved instances. The legends give the number of instances.

    Parameters
    ----------
    runs, size, tighten
        As for `solution_times`. Each panel varies one dimension of `size`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    rows = _select(runs, tighten)
    size = _base(rows) if size is None else tuple(size)
    _at(rows, size)
    rows = rows[(rows[_SIZE] - list(size)).abs().sum(axis="columns") <= 1]
    limit, (first, _) = rows.time_limit.iloc[0], _span(rows)

    figure = new_figure(WIDTH, 5.6)
    axes = panels(figure, len(_SIZE), 2, sharex=True, sharey=True)
    for k, (ax, dim) in enumerate(zip(axes, _SIZE, strict=True)):
        others = [other for other in _SIZE if other != dim]
        varied = rows[(rows[others] == [*size[:k], *size[k + 1 :]]).all(axis="columns")]
        handles = []
        for n, group in varied.groupby(dim):
            colour = _STEPS[n - size[k]]
            for method, part in group.groupby("method"):
                x, y = _cumulative(part, first, limit)
                ax.step(x, y, where="post", color=colour, ls=_DASHES[method], lw=1.4, clip_on=False)
            label = f"{_count(n, dim)} ({group.seed.nunique()})"
            handles.append(Line2D([], [], color=colour, linewidth=4, label=label))
        ax.legend(handles=handles, loc="upper left", handlelength=1)
        ax.set(title=dim.capitalize(), xscale="log", xlim=(first, limit), ylim=(0, 1))
        _log_ticks(ax.xaxis)
        ax.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))
        ax.grid()
    for ax in axes[::2]:
        ax.set_ylabel("Instances solved")
    for ax in axes[2:]:
        ax.set_xlabel(f"Solver time (s), up to the limit of {limit:,g}")
    models = [
        Line2D([], [], color=MUTED, ls=_DASHES[method], label=f"{name}, {_form(tighten).lower()}")
        for method, name in _MODELS.items()
    ]
    figure.legend(handles=models, loc="outside lower center", ncols=2, handlelength=3)
    return figure


def base_size(runs: pd.DataFrame) -> tuple[int, ...]:
    """The size around which the printed models' runs vary: the figures' default."""
    return _base(_select(runs, tighten=False))


def _select(runs: pd.DataFrame, tighten: bool) -> pd.DataFrame:
    """The two models' rows, with the limit as the time of any that is unsolved."""
    if not isinstance(runs, pd.DataFrame) or "time" not in runs:
        raise ValueError("This figure needs the rows that trilevel.benchmark.load_runs returns.")
    rows = runs[runs.method.isin(list(_MODELS)) & (runs.tighten == tighten)]
    if rows.empty:
        names = " or ".join(name if tighten else f"{name}-printed" for name in _MODELS)
        raise ValueError(f"These runs have no rows of {names}. Try tighten={not tighten}.")
    for column in ("solver", "time_limit", "weight"):
        if rows[column].nunique() > 1:
            raise ValueError(f"These runs differ in {column}. Select the rows of one of them.")
    solved = rows.status == "optimal"
    time = rows.time.clip(_SHORTEST, rows.time_limit).where(solved, rows.time_limit)
    return rows.assign(solved=solved, time=time)


def _base(rows: pd.DataFrame) -> tuple[int, ...]:
    """The size with the most neighbours one step away; among equals, the one most often solved."""
    solved = rows.groupby(_SIZE).solved.sum()
    sizes = np.array(solved.index.tolist())
    neighbours = (abs(sizes[:, None] - sizes).sum(axis=2) == 1).sum(axis=1)
    return tuple(sizes[np.lexsort([solved, neighbours])[-1]].tolist())


def _at(rows: pd.DataFrame, size: tuple[int, ...]) -> pd.DataFrame:
    sizes = list(rows[_SIZE].drop_duplicates().itertuples(index=False, name=None))
    if size not in sizes:
        raise ValueError(f"These models have no rows of size {size}. Choose one of {sizes}.")
    return rows[(rows[_SIZE] == list(size)).all(axis="columns")]


def _span(rows: pd.DataFrame) -> tuple[float, float]:
    limit = rows.time_limit.iloc[0]
    first = 10 ** math.floor(math.log10(min(rows.time.min() / 1.1, limit / 10)))
    return first, limit * (limit / first) ** 0.06


def _cumulative(rows: pd.DataFrame, first: float, limit: float) -> tuple[list, list]:
    times = sorted(rows.time[rows.solved])
    shares = [k / len(rows) for k in range(len(times) + 1)]
    return [first, *times, limit], [*shares, shares[-1]]


def _scatter(ax: Axes, times: pd.DataFrame, solvers: pd.Series, trivial: pd.Series) -> list[Line2D]:
    """Mark the instances by how many models solved them, and return the legend's entries."""
    handles = []
    look: dict[str, Any] = {"linestyle": "", "markersize": 5.5, "markeredgewidth": 0.9}
    for count, shape, colour, name in _OUTCOMES:
        group = solvers == count
        for hollow, face in [(False, colour), (True, "white")]:
            x, y = times.loc[group & (trivial == hollow), ["lcp", "strong-duality"]].to_numpy().T
            ax.plot(x, y, marker=shape, color=colour, mfc=face, alpha=0.8, **look)
        label = f"{name} ({group.sum()})"
        handles.append(Line2D([], [], marker=shape, color=colour, label=label, **look))
    label = f"Hollow: nothing emits ({trivial.sum()})"
    return [*handles, Line2D([], [], marker="o", color=MUTED, mfc="white", label=label, **look)]


def _draw_frame(ax: Axes, span: tuple[float, float], limit: float) -> None:
    """Equal log axes, the diagonal, and the limit."""
    ax.set(xscale="log", yscale="log", xlim=span, ylim=span)
    ax.set(xlabel="LCP: solver time (s)", ylabel="Strong duality: solver time (s)")
    _log_ticks(ax.xaxis)
    _log_ticks(ax.yaxis)
    ax.grid()
    line: dict[str, Any] = {"color": MUTED, "linewidth": 0.8, "zorder": 1}
    ax.plot(span, span, linestyle="--", **line)
    ax.plot([span[0], limit, limit], [limit, limit, span[0]], linestyle=":", **line)
    note: dict[str, Any] = {"color": MUTED, "size": 7.5, "textcoords": "offset points"}
    ax.annotate(f"Limit, {limit:,g} s", (span[0], limit), (4, 4), **note)
    ax.annotate("LCP is faster", (span[0], limit), (4, -12), **note)
    ax.annotate("Strong duality is faster", (limit, span[0]), (-6, 5), ha="right", **note)


def _log_ticks(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(numticks=9))
    axis.set_major_formatter(plain_ticks())
    axis.set_minor_formatter(NullFormatter())


def _count(n: int, plural: str) -> str:
    return f"{n} {plural[:-1] if n == 1 else plural}"


def _form(tighten: bool) -> str:
    return "Tightened" if tighten else "As printed"
