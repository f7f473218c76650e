"""What every figure is drawn on: one style, shown once in a notebook, saved whole."""

import io
import math
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure

from trilevel.io.files.atomic import replacing
from trilevel.plot.palette import GRID, INK, MUTED

Target = Figure | SubFigure | None
"""Where to draw: the user's own figure, a part of it, or by default a new one."""

WIDTH = 7.5
"""Inches: a journal's full page."""

# matplotlib's own look, whatever style the user has set, and then ours.
_GROUPS = ("axes", "figure", "font", "grid", "legend", "lines", "patch", "text", "xtick", "ytick")
_STYLE: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k.startswith(_GROUPS)} | {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.labelsize": 8.5,
    "font.size": 8.5,
    "grid.color": GRID,
    "legend.frameon": False,
    "text.color": INK,
    "text.parse_math": False,  # a label such as $x$ is plain text
    "xtick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.color": MUTED,
    "ytick.labelcolor": INK,
}
_SAVING: Any = {
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "ps.fonttype": 42,
    "savefig.facecolor": "auto",
    "savefig.transparent": False,
}
styled = matplotlib.rc_context(_STYLE)
"""A decorator that applies the style, and then restores the user's own."""


class Canvas(Figure):
    """A figure that keeps its style whenever it is drawn, and needs no pyplot to show itself."""

    @styled
    def draw(self, renderer: Any) -> None:
        super().draw(renderer)  # ticks are made only now

    @matplotlib.rc_context(_SAVING)
    def savefig(self, *args: Any, **options: Any) -> None:
        super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=self.dpi)
        return image.getvalue()


def new_figure(
    width: float, height: float, target: Target = None, layout: Any = "constrained"
) -> Any:
    """An empty white figure, its size in inches, or else the `target`. Call it under `styled`."""
    if target is not None:
        if not isinstance(target, Figure | SubFigure) or target.axes:
            raise ValueError("figure= takes an empty figure, or one of figure.subfigures(1, 2).")
        if layout != "none" and not target.figure.get_layout_engine():
            target.figure.set_layout_engine(layout)
        return target
    figure = Canvas(figsize=(width, height), dpi=150, facecolor="white", layout=layout)
    FigureCanvasAgg(figure)
    return figure


def in_points(figure: Figure) -> tuple[float, float]:
    """The width and height of a figure or subfigure."""
    return figure.bbox.width * 72 / figure.dpi, figure.bbox.height * 72 / figure.dpi


def panels(figure: Figure, count: int, columns: int, **shared: Any) -> list[Axes]:
    """Fill the figure with `count` axes, row by row."""
    axes = list(figure.subplots(math.ceil(count / columns), columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def heading(ax: Axes, title: str, subtitle: str) -> None:
    """A panel's title, over a lighter line."""
    ax.set_title(title, pad=17, y=1)
    above: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    ax.annotate(subtitle, (0, 1), (0, 5.5), color=MUTED, **above)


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
