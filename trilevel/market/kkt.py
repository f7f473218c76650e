"""The linopy model as scaled blocks. All that is read here follows from names and dimensions."""

from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from trilevel.case.fields import UNIT
from trilevel.faults import listing
from trilevel.market.block import Block, Equilibria, as_given
from trilevel.market.extension import apply_extension
from trilevel.market.matrices import Family, check_convex, find, read_matrices
from trilevel.market.model import REPORTS, build_model
from trilevel.market.model.data import model_data
from trilevel.market.model.storage import STOCK, WASTE
from trilevel.market.parameters import Market, add_up, moment
from trilevel.market.wording import in_words

STEEP = 100.0
"""The most scaled curvature that a column keeps."""
SMALL = 50
"""Blocks are joined until they have this many indices, since each has a fixed cost."""


class KKTSystem:
    """The model's optimality conditions, M = [[Q, −A'], [A, 0]]: a `MarketLCP`.

    An *entry* is a column of the matrices or, after those, a row. `whole` holds all the entries,
    scaled, and in an order that keeps each independent block together.
    """

    def __init__(self, market: Market) -> None:
        self.market, self.data = market, model_data(market)
        model, slope = build_model(self.data, sparse=not market.extend)
        own = {*model.variables, *model.constraints}
        if market.extend:
            apply_extension(model, market, self.data)
        self.qp = qp = read_matrices(model)
        self.new_columns = [name for name in qp.columns if name not in own]
        self.new_rows = [name for name in qp.rows if name not in own]
        self.columns = len(qp.c)

        self.sold = place = qp.columns[str(slope.name)].place
        curvature = np.zeros(self.columns + 1)  # what is left out lands on the spare
        curvature[place.values] = slope.transpose(*place.dims).values
        self.market_power = curvature[:-1]
        if market.extend:
            check_convex(qp.Q - sparse.diags_array(self.market_power), qp.columns)
        owners = self._owners(qp.columns, self.columns), self._owners(qp.rows, len(qp.b))
        self.step, self.period, self.firm, self.node = np.hstack(owners)
        # A row that holds anything but its firm's own variables is a rule that all share.
        rows, columns = qp.A.nonzero()
        self.firm[self.columns + rows[self.firm[self.columns + rows] != self.firm[columns]]] = -1
        # (step, unit): the columns of what each gives and, if it is a store, of what it takes.
        self.output = self._by_step(qp.columns["production"].place.values[market.units])
        self.intake = np.full_like(self.output, -1)
        if len(market.sourced):
            given, taken = (
                self._by_step(qp.columns[name].place.values[market.sourced])
                for name in ("discharge", "charge")
            )
            self.output, self.intake = np.c_[self.output, given], np.c_[self.intake, taken]
        fixed = market.series("fixed", 0.0)  # it has no utility, but shifts that of the rest
        utility = (market.intercept + market.slope * fixed / 2) * fixed
        self.idle_utility = -market.weight[:, None] * utility
        self._scale_and_order()

    def _scale_and_order(self) -> None:
        market, qp, (power, price, _) = self.market, self.qp, self.market.scale
        M = sparse.block_array([[qp.Q, -qp.A.T], [qp.A, None]], format="csc")
        count, block = connected_components(M, directed=False)
        self.order = order = np.argsort(block, kind="stable")
        self.position = np.append(np.argsort(order), -1)
        step_weight = np.append(market.weight, 0)[self.step]
        weight = np.zeros(count)  # each block's objective is divided by its heaviest step's
        np.maximum.at(weight, block, step_weight)
        weight = np.where(weight > 0, weight, 1)[block]

        is_quantity, size = np.arange(len(block)) < self.columns, self._sizes(weight)
        self.scale = size * np.where(is_quantity, power, price * weight)
        left = self.scale / (power * price * weight)
        M = (sparse.diags_array(left) @ M @ sparse.diags_array(self.scale)).tocsc()

        def pad(columns: NDArray, rows: Any = 0.0) -> NDArray:
            return np.append(columns, np.broadcast_to(rows, qp.b.shape))

        unit = np.full(len(block) + 1, -1)
        # What is left out lands on the spare.
        unit[self.output] = unit[self.intake] = np.arange(self.output.shape[1])
        sign = pad(np.where(self._is("charge"), -1, 1))
        root = np.sqrt(pad(self.market_power) / (power * price)) * self.scale
        vectors = {
            "q": left * pad(qp.c, -qp.b),
            "lower": pad(qp.lower, np.where(qp.is_equality, -np.inf, 0)) / self.scale,
            "upper": pad(qp.upper, np.inf) / self.scale,
            "is_quantity": is_quantity,
            "weight": weight,
            "supply": pad(self._is("consumption")) * size * step_weight / weight,
            "toll": 0 * weight,
            "is_flow": pad(self._is("flow", "link_flow")) > 0,
            "is_demand": pad(self._is("consumption") & (qp.lower < qp.upper)) > 0,
            "is_waste": pad(self._is(WASTE)) > 0,
            "is_stock": pad(self._is(STOCK)) > 0,
            "unit": unit[:-1],
            "step": self.step,
            "period": self.period,
            "share": (unit[:-1] >= 0) * sign * step_weight / weight,
        }
        self.whole = Block(
            M=M[:, order].tocsr()[order].tocsc(),
            **{name: vector[order] for name, vector in vectors.items()},
            market_power=sparse.diags_array(root[order]).tocsr()[root[order] > 0].tocsc(),
            constant=self.idle_utility.sum() / (power * price),
        )
        self.ends = np.cumsum(np.bincount(block))
        self.edges = self.split(SMALL)
        self.largest, self.size = int(np.diff(self.edges).max()), len(order)
        self.blocks = [partial(as_given, self.part(*edges)) for edges in pairwise(self.edges)]

    def _sizes(self, weight: NDArray) -> NDArray:
        """By entry: what brings the largest term of each row, and of a user's column, to 1."""
        A, is_new = abs(self.qp.A), self._is(*self.new_columns)

        def inverse_of_largest(matrix: Any, axis: int) -> NDArray:
            shape = matrix.shape[1 - axis]
            largest = matrix.max(axis).toarray().ravel() if matrix.nnz else np.zeros(shape)
            return 1 / np.where(largest > 0, largest, 1)

        columns = np.ones(self.columns)
        if is_new.any():
            rows = inverse_of_largest(A @ sparse.diags_array(1.0 * ~is_new), 1)
            columns = np.where(is_new, inverse_of_largest(sparse.diags_array(rows) @ A, 0), 1)
        # A steep curve, as at a node with little demand, would magnify rounding.
        power, price, _ = self.market.scale
        steepness = self.qp.Q.diagonal() * columns**2 * power / price / weight[: self.columns]
        columns /= np.sqrt(np.maximum(steepness * ~self._is("production") / STEEP, 1))
        return np.append(columns, inverse_of_largest(A @ sparse.diags_array(columns), 1))

    def including(self, rows: NDArray) -> "KKTSystem":
        """Its blocks omit nothing."""
        return self

    def split(self, least: int) -> list[int]:
        """Edges that cut `whole` between independent blocks, into parts of `least` or more."""
        edges = [0]
        for end in self.ends[:-1].tolist():
            if end - edges[-1] >= least:
                edges.append(end)
        return [*edges, len(self.order)]

    def part(self, start: int, stop: int) -> Block:
        """The indices of `whole` between two edges."""
        whole, some = self.whole, slice(start, stop)
        fields = whole._asdict().items()
        vectors: dict[str, Any] = {name: x[some] for name, x in fields if type(x) is np.ndarray}
        G = whole.market_power[:, some]
        G = sparse.csc_array((G.data, np.arange(G.nnz), G.indptr), shape=(G.nnz, stop - start))
        constant = whole.constant * (start == 0)
        return Block(whole.M[some, some], **vectors, market_power=G, constant=constant)

    def _is(self, *names: str) -> NDArray:
        """By column: whether it belongs to one of these variables."""
        found = np.zeros(self.columns, bool)
        for name in self.qp.columns.keys() & names:
            found[self.qp.columns[name].entries[0]] = True
        return found

    def _by_step(self, values: NDArray, lead: int = 0) -> NDArray:
        """Turn the axes (item, time) after the first `lead` into (step, item)."""
        shape = (*values.shape[: lead + 1], len(self.market.weight))
        return values.reshape(shape).swapaxes(-1, -2)

    def _owners(self, families: dict[str, Family], count: int) -> NDArray:
        """(4, entry): its step, period, firm and node, if its dimensions say; otherwise −1."""
        market, case = self.market, self.data
        step, period, firm, node = owners = np.full((4, count), -1)
        for family in families.values():
            places, along = family.entries
            along = {
                dim: case.get_index(dim).get_indexer(family.place.get_index(dim))[at]
                for dim, at in along.items()
                if dim in case.indexes and dim in family.place.indexes
            }
            if all((along.get(dim, np.array(-1)) >= 0).all() for dim in market.time):
                when = tuple(along[dim] for dim in market.time)
                step[places] = np.ravel_multi_index(when, tuple(market.time.values()))
            for owner, kind in ((period, "period"), (firm, "firm"), (node, "node")):
                for dim, at in along.items():
                    if dim == kind:
                        owner[places] = at
                    elif f"{dim}_{kind}" in case:  # such as storage_firm
                        of_item = case.get_index(kind).get_indexer(case[f"{dim}_{kind}"])
                        owner[places] = np.append(of_item, -1)[at]
        return owners

    def read(self, u: NDArray) -> Equilibria:
        """Undo the scaling, pick out the paper's variables, and work out who earns what."""
        market, qp, hub = self.market, self.qp, self.market.grid.hub
        values = u[:, self.position[:-1]] * self.scale
        # Each gets a spare last 0, which stands for all that was left out.
        x, y = (np.pad(part, ((0, 0), (0, 1))) for part in np.split(values, [self.columns], 1))

        def series(source: NDArray, families: dict[str, Family], name: str) -> NDArray:
            place = families[name].place.values if name in families else np.zeros(0, int)
            return self._by_step(source[:, place], 1)

        weight = market.weight[:, None]
        consumption = series(x, qp.columns, "consumption")
        cleared = series(y, qp.rows, "clearing") / weight
        gain = np.pad((qp.A.T @ y[:, :-1].T - qp.Q @ x[:, :-1].T).T - qp.c, ((0, 0), (0, 1)))
        price = market.intercept - market.slope * (consumption - market.series("fixed", 0.0))
        price -= series(gain, qp.columns, "consumption") / weight  # where nobody buys at that price
        steps = np.arange(len(weight))[:, None]
        fee = cleared - cleared[:, steps, hub]
        elsewhere = cleared
        if market.design == "bilateral":
            at_border = cleared + series(y, qp.rows, "purchases") / weight
            price = np.where(market.has_curve, price, at_border)
            elsewhere = np.where(self.data["has_border"], price, price[:, steps, hub] + fee)
        output = x[:, self.output] - x[:, self.intake]
        return Equilibria(
            output=output,
            consumption=consumption,
            price=np.where(market.has_curve, price, elsewhere),
            fee=fee,
            markup=self._markup(x),
            flow=series(x, qp.columns, "flow"),
            line_price=series(gain, qp.columns, "flow") / weight,
            link_flow=series(x, qp.columns, "link_flow"),
            **self._incomes(x[:, :-1], y[:, :-1], market.by_site(market.weight @ output)),
            named=self._named(x, y),
        )

    def _markup(self, x: NDArray) -> NDArray:
        """(point, step, firm, node): the slope of the term for market power."""
        market, slope = self.market, np.append(self.market_power, 0) * x
        markup = slope[:, self.sold.values.reshape(*self.sold.shape[:2], -1)] / market.weight
        markup = np.moveaxis(markup, -1, 1)
        if "node" in self.sold.dims:
            return markup
        pool = self.sold.get_index("market").get_indexer(market.field("node"))[market.grid.hub]
        return np.take_along_axis(markup, pool[None, :, None], -1)

    def _incomes(self, x: NDArray, y: NDArray, output: NDArray) -> dict[str, NDArray]:
        """Each variable earns the prices of the rows that it is in, less its cost.

        That goes to its owner. A firm's own rows move no money. What the limits of all other rows
        are worth, and what variables without an owner earn, is the rent of a user's rules.
        """
        qp, (_, firms, nodes) = self.qp, output.shape
        paid = y * (self.firm[self.columns :] < 0)
        cost = qp.c + ((qp.Q @ x.T).T - self.market_power * x) / 2
        income = x * ((qp.A.T @ paid.T).T - cost)
        firm, node = self.firm[: self.columns], self.node[: self.columns]
        is_consumer, is_operator = self._is("consumption"), self._is("flow", "link_flow", "angle")

        # Income from sales, or with no node, counts where the firm's plants run.
        is_placed = (firm >= 0) & (node >= 0) & ~self._is("sales")
        site = np.where(is_placed, firm * nodes + node, 0)
        earnings = add_up(income * is_placed, site, firms * nodes).reshape(output.shape)
        roaming = add_up(income * ((firm >= 0) & ~is_placed), firm.clip(0), firms)
        output = abs(output) + ~output.any(-1, keepdims=True)
        consumers = add_up(income * is_consumer, node.clip(0), nodes)
        rules = np.c_[income * ((firm < 0) & ~is_consumer & ~is_operator), -paid * qp.b]
        if "period" in self.market.time:  # a rule over several earns its rent where that is paid
            spans = paid * (self.period[self.columns :] < 0)
            rules -= np.c_[x * (qp.A.T @ spans.T).T, -spans * qp.b]
        parts = [income * is_consumer, income * (firm >= 0), income * is_operator, rules]
        by_period = np.stack([self._by_period(part) for part in parts], 1)
        by_period[:, 0] += np.bincount(self.market.period, self.idle_utility.sum(1))
        return {
            "consumer_surplus": consumers + self.idle_utility.sum(0),
            "earnings": earnings + roaming[..., None] * output / output.sum(-1, keepdims=True),
            "congestion_rent": income @ is_operator,
            "rule_rent": rules.sum(1),
            "by_period": by_period,
        }

    def _by_period(self, by_entry: NDArray) -> NDArray:
        """Add up the first entries. Those of no period are shared by the periods' weights."""
        weight = self.market.period_weight
        sums = add_up(by_entry, self.period[: by_entry.shape[1]] + 1, len(weight) + 1)
        return sums[:, 1:] + sums[:, :1] * weight

    def _named(self, x: NDArray, y: NDArray) -> list[xr.DataArray]:
        """What the features report, and a user's variables and the worth of their rows' limits."""
        qp, worth = self.qp, -y * np.append(self.qp.sign, 0) + 0.0

        def labelled(values: NDArray, family: Family) -> xr.DataArray:
            place = family.place
            return xr.DataArray(
                values[:, place.values], dict(place.indexes), ("_point", *place.dims)
            )

        def value(name: str) -> xr.DataArray:
            """A variable, or what one more unit of a row's limit is worth."""
            if name in qp.columns:
                return labelled(x, qp.columns[name])
            return labelled(worth, qp.rows[name])

        named: dict[str, tuple[xr.DataArray, str]] = {}
        for report in REPORTS:
            named |= report(self.data, value)
        if taken := named.keys() & {*self.new_columns, *self.new_rows}:
            raise ValueError(
                f"extend: results already use the name {listing(taken)}. Choose another."
            )
        named |= {name: (value(name), "as in the model") for name in self.new_columns}
        for name in self.new_rows:
            named[name] = labelled(worth, qp.rows[name]), "€/h for one more unit of the limit"
        return [
            array.rename(name).drop_attrs().assign_attrs(units=units)
            for name, (array, units) in named.items()
        ]

    def adopt(self, u: NDArray, quantities: dict[str, xr.DataArray]) -> NDArray:
        """A solution u with some variables replaced, and the others moved to keep the equalities.

        The prices of one equilibrium serve all at that tax. So the certificate can judge the
        quantities that another model found.
        """
        x, qp = u[self.position[:-1]] * self.scale, self.qp
        is_given = qp.lower == qp.upper
        for name, values in quantities.items():
            place = qp.columns[name].place
            given = values.sel(place.indexes).transpose(*place.dims).fillna(0).values
            used = place.values[place.values >= 0]
            x[used], is_given[used] = given[place.values >= 0], True
        A, rest = qp.A[qp.is_equality], (~is_given).nonzero()[0]
        missing = qp.b[qp.is_equality] - A @ x[: self.columns]
        if len(rest):
            x[rest] += lsqr(A[:, rest], missing, atol=1e-12, btol=1e-12, iter_lim=100 * len(x))[0]
        return (x / self.scale)[self.order]

    def twins(self) -> tuple[NDArray, NDArray, NDArray]:
        """Outputs can replace each other if their columns are equal, as a random sum shows."""
        whole, output = self.whole, self.output[:, : len(self.market.units[0])]
        at = self.position[output]
        mark = whole.M.T @ np.random.default_rng(0).random(len(whole.q)) + whole.q
        limits = (np.append(limit, 0)[output] for limit in (self.qp.lower, self.qp.upper))
        return np.append(mark, np.nan)[at], *limits

    def locate(self, index: int) -> tuple[str, dict[str, Any]]:
        """The name and the labels of an index of `whole`."""
        entry = self.order[index]
        if entry < self.columns:
            return find(self.qp.columns, entry)
        return find(self.qp.rows, entry - self.columns)

    def describe(self, block: int, index: int) -> tuple[str, str, str]:
        """What an index stands for, the name of its limit, and when."""
        name, labels = self.locate(index + self.edges[block])
        time = self.market.time if "day" in labels else ()
        when = moment({dim: labels.pop(dim) for dim in time if dim in labels})
        is_users = name in self.new_columns + self.new_rows
        if set(UNIT) <= labels.keys() and not is_users:
            labels["unit"] = self._unit_names[tuple(labels[dim] for dim in UNIT)]
        if name == "production" and self.whole.lower[index + self.edges[block]] < 0:
            name = "border"
        return *in_words(name, labels, is_users), when

    @cached_property
    def _unit_names(self) -> dict[tuple, str]:
        places = zip(*(self.data[f"unit_{dim}"].values for dim in UNIT), strict=True)
        return dict(zip(places, self.market.unit_names, strict=True))
