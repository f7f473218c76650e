"""What every figure is drawn on: in the user's style, shown once in a notebook, saved whole."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure

from trilevel.io.files.atomic import replacing
from trilevel.plot.palette import GRID, MUTED

Target = Figure | SubFigure | tuple[float, float | None] | None
"""Where to draw: the user's own figure, a part of it, or a new one of so many inches."""

WIDTH, NARROW = 7.5, 5.0
"""Inches of a full page, and those below which panels stack. Lengths hold at 8.5 pt: see `zoom`."""

_STYLE: Any = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.titleweight": "bold",
    "figure.labelsize": "medium",
    "grid.color": GRID,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "ps.fonttype": 42,
    "svg.fonttype": "none",  # text, and not its outlines
}
_DRAWING = ("axes", "font", "grid", "pdf", "ps", "svg", "text", "xtick", "ytick")


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the user's style, and in ours wherever theirs is matplotlib's default."""
    ours = {key: x for key, x in _STYLE.items() if rcParams[key] == rcParamsDefault[key]}
    with rc_context(ours | {"text.parse_math": False, "text.usetex": False}):  # $x$ is a label
        yield


class Canvas(Figure):
    """A figure that keeps the style it was made in, and needs no pyplot to show itself."""

    style: Any

    def draw(self, renderer: Any) -> None:
        with rc_context(self.style):
            super().draw(renderer)  # ticks are made, and fonts are found, only now

    def savefig(self, *args: Any, **options: Any) -> None:
        with rc_context(self.style):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=self.dpi)
        return image.getvalue()


def zoom() -> float:
    """What every length is multiplied by, so that a figure grows with the user's font."""
    return rcParams["font.size"] / 8.5


def new_figure(
    width: float, height: float, target: Target = None, layout: Any = "constrained"
) -> Any:
    """An empty figure of so many inches, unless `target` says otherwise. Call it under `styled`."""
    if isinstance(target, Figure | SubFigure) and not target.axes:
        if layout != "none" and not target.figure.get_layout_engine():
            target.figure.set_layout_engine(layout)
        return target
    if not isinstance(target, tuple | list | None):
        raise ValueError("figure= takes an empty figure or subfigure, or inches: (3.3, None).")
    across, down = target or (width * zoom(), None)
    figure = Canvas((across, down or height * zoom()), round(150 / zoom()), layout=layout)
    figure.style = {key: rcParams[key] for key in rcParams if key.startswith(_DRAWING)}
    FigureCanvasAgg(figure)
    return figure


def in_points(figure: Figure) -> tuple[float, float]:
    """The width and height of a figure or subfigure, before the zoom."""
    point = figure.dpi * zoom() / 72
    return figure.bbox.width / point, figure.bbox.height / point


def width_of(target: Target, usual: float = WIDTH) -> float:
    """The inches that there are to lay panels out in."""
    return round(in_points(new_figure(usual, 1, target, "none"))[0] / 72, 6)


def add_legend(figure: Figure, handles: list, names: list[str], side: Any = "lower") -> None:
    """A legend across the figure, in as many columns as fit."""
    fit = max(int(in_points(figure)[0] / (4.4 * max(map(len, names)) + 34)), 1)
    figure.legend(handles, names, loc="outside " + side + " center", ncols=fit)


def panels(figure: Figure, count: int, columns: int, **shared: Any) -> list[Axes]:
    """Fill the figure with `count` axes, row by row."""
    axes = list(figure.subplots(math.ceil(count / columns), columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def heading(ax: Axes, title: str, subtitle: str) -> None:
    """A panel's title, over a lighter line."""
    ax.set_title(title, pad=17 * zoom(), y=1)
    above: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(subtitle, (0, 1), (0, 5.5 * zoom()), alpha=0.7, **above)


def save(figure: Figure, path: str | Path) -> None:
    """Write a figure in the format that the suffix names. A failure leaves an old file whole."""
    suffix = image_format(path)
    with replacing(path) as draft:
        figure.savefig(draft, format=suffix, dpi=300)


def image_format(path: str | Path) -> str:
    """The format that a file name asks for; a ValueError if no figure can be saved in it."""
    formats = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in formats:
        raise ValueError(
            f"Cannot save a figure as '{path}': end the name with one of .{', .'.join(formats)}."
        )
    return suffix
