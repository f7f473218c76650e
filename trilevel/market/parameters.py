"""A case and a market design, as the plain arrays that both statements of the market start from."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.fields import HOURS_A_YEAR, UNIT
from trilevel.case.grid import build_grid, by_step, time_of

Extension = Callable[[Any, xr.Dataset], Any]
"""A user's function of the linopy model and the case, which adds to the model."""
_IS_THE_PAPERS = ContextVar("is_the_papers", default=False)


@contextmanager
def papers_market() -> Iterator[None]:
    """Let consumers sell, as in the paper's pool. Only its own experiment wants that."""
    token = _IS_THE_PAPERS.set(True)
    try:
        yield
    finally:
        _IS_THE_PAPERS.reset(token)


class Totals(NamedTuple):
    """What the regulator and the operator care about, weighted over time."""

    production: Any
    emissions: Any
    surplus: Any
    """The area under demand, less all costs."""
    payments: Any
    """Taxes less subsidies."""
    rent: Any
    """Of congestion."""

    @classmethod
    def of(cls, array: NDArray) -> "Totals":
        """Name the last axis of an array."""
        return cls(*(array[..., k] for k in range(array.shape[-1])))


class Scale(NamedTuple):
    """How many MW, €/MWh and t/MWh make one unit for a method.

    They are taken from the case itself, so that no answer depends on the units of its data.
    """

    power: float
    price: float
    emissions: float

    @property
    def tax(self) -> float:
        """€/t."""
        return self.price / self.emissions

    @property
    def totals(self) -> Totals:
        """The unit of each."""
        return Totals(self.power, self.power * self.emissions, *[self.power * self.price] * 3)


class Market:
    """A checked case under a market design, in the case's own units.

    A *unit* is a (firm, source, node) that can produce. A *step* is an hour of a day, or a day in
    a case without hours, in one period. Arrays that vary in time have the step as their first axis.
    A case without periods counts as one. A store that has a source counts as one more unit, after
    the others, in all but `units` and `of_units`.
    """

    def __init__(self, case: xr.Dataset, design: str, extend: Extension | None = None) -> None:
        self.case, self.design, self.extend = case, design, extend
        self.consumers_may_sell = _IS_THE_PAPERS.get()
        self.grid = build_grid(case)
        self.time = time_of(case)
        self.built = np.zeros(case.sizes.get("project", 0), bool)  # see `with_plan`
        self.period_weight = np.atleast_1d(self.field("period_weight", 1.0))
        hours = self.time.get("hour", 1)
        weight = self.period_weight[:, None] * self.field("weight") / hours
        self.weight = np.repeat(weight, hours)  # (step,): P of (12a)
        self.period = np.repeat(np.arange(len(weight)), weight.shape[1] * hours)  # (step,)

        def ever(truth: NDArray) -> Any:
            return truth.any(3) if truth.ndim > 3 else truth

        is_unit = ever(self.field("capacity") > 0) | ever(self.field("investment_cost") >= 0)
        self.units = np.nonzero(is_unit | ever(self.field("capacity_reverse") > 0))
        sources = self.field("storage_source") if "storage" in case.dims else []
        self.sourced = np.flatnonzero(sources)  # a blank is false
        self.firm, self.source, self.node = map(self._with_stores, self.units, UNIT)
        rates = self.field("emissions")[self.units].T * np.ones((len(weight), 1))
        self.emissions = np.c_[rates, np.zeros((len(weight), len(self.sourced)))]  # (period, unit)
        is_border = (self.of_units("capacity_reverse") > 0).any(0)
        self.is_border = np.append(is_border, np.zeros(len(self.sourced), bool))
        self.renewable = self.field("renewable")[self.source]
        self.conduct = np.full(
            (len(self.weight), case.sizes["firm"]), float(design != "competitive")
        )
        self.conduct *= self.series("conduct", 1.0)

        self.intercept, self.slope = self.series("intercept", 0.0), self.series("slope", 0.0)
        self.has_curve = self.slope[0] > 0
        self.sensitivity = self.has_curve / np.where(self.has_curve, self.slope, 1)  # 1 / β

    def _with_stores(self, of_units: NDArray, dim: str) -> NDArray:
        if not len(self.sourced):
            return of_units
        labels = self.field(f"storage_{dim}")[self.sourced]
        return np.append(of_units, self.case.get_index(dim).get_indexer(labels))

    def field(self, name: str, blank: float = np.nan) -> Any:
        """A variable of the case, with `blank` where it is absent or NaN."""
        if name not in self.case.variables:
            return np.array(blank)
        values = self.case.variables[name].values
        return values if blank != blank else np.where(np.isnan(values), blank, values)

    def series(self, name: str, blank: float = np.nan) -> NDArray:
        """(step, item), or (1, item) if it is constant: a variable of the case."""
        dims = self.case.variables[name].dims if name in self.case.variables else ()
        return by_step(np.atleast_1d(self.field(name, blank)), dims, self.time)

    def of_units(self, name: str, blank: float = np.nan) -> NDArray:
        """(step, unit), or (1, unit) if it is constant: a variable of the case's units."""
        if name not in self.case.variables:
            return np.full((1, len(self.units[0])), blank)
        variable = self.case.variables[name]
        values = by_step(variable.values[self.units], variable.dims, self.time)
        return np.where(np.isnan(values), blank, values)

    @cached_property
    def scale(self) -> Scale:
        """What consumers would take for free, a typical price, and the largest emission rate."""
        flexible = (np.abs(self.intercept) * self.sensitivity).sum(-1).mean()
        power = flexible + np.abs(self.series("fixed", 0.0)).sum(-1).mean()
        if flexible:
            price = flexible / self.sensitivity.sum(-1).mean()
        else:
            price = np.abs(self.of_units("cost", 0.0)).max(initial=0)
        return Scale(power or 1.0, price or 1.0, np.abs(self.emissions).max(initial=0) or 1.0)

    @property
    def building_cost(self) -> float:
        """€/h: of the projects that are built."""
        return float((self.field("project_cost", 0.0) * self.built).sum()) / HOURS_A_YEAR

    @cached_property
    def unit_names(self) -> list[str]:
        """Such as "coal in DK", with the firm where several have that source there."""
        firms, sources, nodes = (self.case.variables[dim].values for dim in UNIT)
        place = self.units[1] * len(nodes) + self.units[2]
        shared = np.bincount(place)[place] > 1
        names = [
            f"{firms[i]}'s {sources[j]} in {nodes[k]}" if several else f"{sources[j]} in {nodes[k]}"
            for i, j, k, several in zip(*self.units, shared, strict=True)
        ]
        return numbered(names)

    @cached_property
    def step_names(self) -> list[str]:
        """Each step as a reader knows it, without the word "day": "2", or "2 hour 17"."""
        steps = product(*map(self.field, self.time))
        return [moment(dict(zip(self.time, labels, strict=True))) for labels in steps]

    def by_period(self, values: NDArray) -> NDArray:
        """The mean within each period, from (point, step, item) to (point, period, item)."""
        weight = self.weight.reshape(len(self.period_weight), -1) / self.period_weight[:, None]
        values = values.reshape(len(values), *weight.shape, values.shape[-1])
        return (weight[:, None] @ values)[:, :, 0]

    def by_node(self, by_unit: NDArray) -> NDArray:
        """Add up the last axis from units to nodes."""
        return add_up(by_unit, self.node, len(self.has_curve))

    def by_site(self, by_unit: NDArray) -> NDArray:
        """Add up the last axis from units to the two axes (firm, node)."""
        firms, nodes = self.case.sizes["firm"], len(self.has_curve)
        sums = add_up(by_unit, self.firm * nodes + self.node, firms * nodes)
        return sums.reshape(*by_unit.shape[:-1], firms, nodes)


def moment(labels: dict[str, Any]) -> str:
    """What follows the word "day", such as "2", "2 hour 17" or "2 of 2030"."""
    words = {"day": "", "hour": " hour ", "period": " of "}
    return "".join(f"{word}{labels[dim]}" for dim, word in words.items() if dim in labels)


def zones_of(data: xr.Dataset) -> NDArray:
    """(node,): the zones of a case or a result. A node without one is its own."""
    nodes = data["node"].values
    return np.where(data["zone"].values == "", nodes, data["zone"]) if "zone" in data else nodes


def add_up(values: NDArray, group: NDArray, groups: int) -> NDArray:
    """Sum the last axis of `values` within each group."""
    rows = prod(values.shape[:-1])
    bins = (groups * np.arange(rows)[:, None] + group).ravel()
    sums = np.bincount(bins, values.ravel(), rows * groups)
    return sums.reshape(*values.shape[:-1], groups).astype(float, copy=False)


def numbered(names: Iterable[str]) -> list[str]:
    """Labels that differ: a name that comes again gets its count, as in "tax (2)"."""
    seen: Counter[str] = Counter()
    labels = []
    for name in names:
        seen[name] += 1
        labels.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return labels
