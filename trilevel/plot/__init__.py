"""Figures of results, frontiers and games.

Each function returns a matplotlib ``Figure`` that pyplot does not hold. End a notebook cell with it
to show it, or call its ``savefig``. Fonts and style follow matplotlib's ``rcParams``. ``figure``
takes a width and a height in inches, such as ``(3.3, None)``, where None is as tall as needed.
To compose several, give each a part of your own figure::

    page = matplotlib.pyplot.figure(figsize=(9, 4))
    left, right = page.subfigures(1, 2)
    trilevel.plot.flows(result, days="1", figure=left)
    trilevel.plot.portfolio(result, figure=right)

``results`` is one result, or a list or dict of them. A dict's keys replace the taxes as titles.
Where a result has periods, ``period=`` picks one. Without it, `portfolio` shows their mean by
weight, as `compare` always does, and `investment` all that is built. The figures of days show each
period, or of more than four the first and the last.
"""

from trilevel.plot.accounts import compare
from trilevel.plot.game import replies
from trilevel.plot.interactive import explorer
from trilevel.plot.maps import flows
from trilevel.plot.sources import dispatch, investment, portfolio, storage, years
from trilevel.plot.tradeoff import frontier

__all__ = [
    "compare",
    "dispatch",
    "explorer",
    "flows",
    "frontier",
    "investment",
    "portfolio",
    "replies",
    "storage",
    "years",
]
