"""Two zones' best replies to each other."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from trilevel.dispatch import build_game
from trilevel.plot.canvas import Target, add_legend, new_figure, styled
from trilevel.plot.palette import BLUE, ORANGE, ink
from trilevel.plot.selection import require
from trilevel.running import best_replies, nash


@styled()
def replies(case: xr.Dataset, damage: Any, *, figure: Target = None, **settings: Any) -> Figure:
    """Each of two players' best rate against the other's. A dotted stretch is a jump.

    Dots mark what :func:`trilevel.nash` finds. Its `instruments`, `market` and `extend` apply too.
    """
    request = build_game(case, damage, **settings)
    if len(request.players) != 2:
        raise ValueError(f"This figure shows two players. Give two damages, not {len(damage)}.")
    ax = new_figure(4.4, 4.2, figure).subplots()
    game = nash(request, None, 1, False)
    require(game.isel(equilibrium=0), "player", "a game")

    reply = partial(best_replies, request)
    top = 1.5 * max(game["rate"].values.max(), *reply(0, [0]), *reply(1, [0])) or 1
    for k, (zone, colour) in enumerate(zip(request.players, (BLUE, ORANGE), strict=True)):
        x = np.linspace(0, min(top, request.charges.upper[1 - k]) or top, 13)
        y = reply(k, x)
        for _ in range(5):  # look closer on both sides of each corner
            is_corner = np.pad(np.abs(np.diff(np.diff(y) / np.diff(x))) > 0.02, 1)
            at = (is_corner[:-1] | is_corner[1:]).nonzero()[0] + 1
            middle = (x[at - 1] + x[at]) / 2
            x, y = np.insert(x, at, middle), np.insert(y, at, reply(k, middle))
        jumps = (np.abs(np.diff(y)) > 8 * np.diff(x)).nonzero()[0] + 1
        line = np.array([x, y] if k else [y, x])
        ax.plot(*line, ":", color=colour)
        ax.plot(*np.insert(line, jumps, np.nan, 1), color=colour, lw=3 - k, label=f"{zone}'s reply")
    if game.attrs["status"] == "equilibrium":
        ax.plot(*game["rate"].values.T, "o", color=ink(), ms=7, label="Equilibrium")
    names = [f"Rate of the {each} ({each.units})" for each in request.charges.instruments]
    ax.set(title="Best replies", xlabel=names[0], ylabel=names[1])
    add_legend(ax.figure, *ax.get_legend_handles_labels())
    return ax.figure
