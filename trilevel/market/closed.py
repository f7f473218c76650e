"""The closed form of Appendix C: a shortcut to the blocks of the paper's own market.

It holds for a pool whose steps are independent, and saves building the linopy model, which takes
far longer than such a solve. Consumption and line flows are eliminated, as in (C8) to
(C10). That leaves outputs, link flows, and the multipliers of line limits and island balances.
The bound on a node's consumption gets its multiplier only once a path has shown that it may bind.
"""

from copy import copy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trilevel.case.fields import TIMED
from trilevel.market.block import Block, Equilibria, as_given
from trilevel.market.parameters import Market, add_up

KNOWN = {"capacity", "cost", "emissions", "availability", "renewable", "conduct", "weight"}
KNOWN |= {"intercept", "slope", "reactance", "name", "lon", "lat", "zone", "duration", "order"}
KNOWN |= {"period_weight", "year"}
"""With the lines, links and projects, the variables of a case that the closed form can hold."""
LARGEST = 8000
"""Indices in a block. Its matrix is dense, and at this size takes 0.5 GB."""
KEPT = 5_000_000
"""Numbers in all the matrices up to which they are kept, and not made again for each use."""


def other_features(market: Market) -> list[str]:
    """The variables of the case that hold something beyond the paper's market."""
    found = []
    for name in map(str, market.case.data_vars):
        if name in KNOWN or name.startswith(("line_", "link_", "project_")):
            continue
        values = market.case.variables[name].values
        if name in ("ramp", "max_capacity_factor"):  # these tie hours together, if they bind
            values = (values < 1) & (market.time.get("hour", 1) > 1)
        elif values.dtype == float:  # a limit of 0 is a limit, but an amount of 0 is nothing
            is_amount = name in ("fixed", "min_output", "cost_slope")
            values = np.abs(values) > 0 if is_amount else ~np.isnan(values)
        if values.any():
            found.append("volume of contracts" if name == "volume" else name)
    return found


def beyond_the_paper(market: Market) -> list[str]:
    """The paper's two models hold its own market, with ramp limits and daily budgets."""
    found = [name for name in other_features(market) if name not in ("ramp", "max_capacity_factor")]
    found += ["periods"] if "period" in market.time else []
    timed = [name for name in sorted(TIMED) if name in market.case.variables]
    return found + [f"{name} by day" for name in timed if "day" in market.case.variables[name].dims]


def applies(market: Market) -> bool:
    """Whether the closed form states this market."""
    if market.design == "bilateral" or market.extend or other_features(market):
        return False
    if market.grid.has_outages:
        return False
    return len(market.firm) + 2 * np.isfinite(market.grid.lines.limits).any((0, 1)).sum() <= LARGEST


class ClosedForm:
    """The pool as one dense LCP for each step: a `MarketLCP`."""

    def __init__(self, market: Market, bounded: Any = ()) -> None:
        """`bounded` lists the nodes whose consumption has its row."""
        self.market, grid, (power, price, _) = market, market.grid, market.scale
        island, hub = grid.island[0], grid.hub[0]
        nodes, units, steps = len(hub), len(market.firm), len(market.weight)
        self.ptdf, self.link_incidence = grid.ptdf, grid.links.incidence(nodes)
        self.member = 1.0 * (hub == np.unique(hub)[:, None])  # (market, node)
        self.weight, self.bounded = market.weight, np.array(bounded, int)
        self.intercept, self.b = market.intercept / price, market.sensitivity * price / power
        pooled = self.b @ self.member.T
        self.pool_slope = (pooled > 0) / np.where(pooled > 0, pooled, 1)  # ĥ of (C8)
        self.may_sell, self.period = market.consumers_may_sell, market.period

        # Each limited line has two rows, for its highest flow and then its lowest. Between them
        # stand the balance of each island without a hub, and the bounds on consumption.
        is_limited = np.isfinite(grid.lines.limits).any((0, 1)) & grid.lines.in_service[0]
        self.limited = is_limited.nonzero()[0]
        islands = np.unique(island[island != island[hub]])
        of_grid = np.vstack([self.ptdf[self.limited], island == islands[:, None]])
        self.network = np.vstack([of_grid, np.arange(nodes) == self.bounded[:, None]])
        self.grid_rows = len(of_grid)
        lowest, highest = grid.lines.limits[..., self.limited] / power
        between = np.zeros((steps, len(islands) + len(self.bounded)))
        limit = np.hstack([highest, between, -lowest])

        injection = np.hstack([np.arange(nodes)[:, None] == market.node, self.link_incidence.T])
        self.loading = np.pad(of_grid @ injection, ((0, len(self.bounded)), (0, 0)))
        self.supply = self.member @ injection
        self.quantities, self.units = injection.shape[1], units
        self.largest = size = self.quantities + limit.shape[1]
        self.size = steps * size
        x, y, link = slice(self.quantities), slice(self.quantities, size), slice(units, None)

        available = market.of_units("availability") * grid.served[0, market.node]
        share = np.minimum(available, market.of_units("max_capacity_factor", 1.0))
        self.q, self.lower, self.upper = np.zeros((3, steps, size))
        self.q[:, :units] = market.of_units("cost", 0.0) / price
        self.q[:, y] = np.where(limit < np.inf, limit, 0)
        self.upper[:, :units] = share * market.of_units("capacity") / power
        self.lower[:, x][:, link], self.upper[:, x][:, link] = grid.links.limits / power
        self.upper[:, y] = np.where(limit < np.inf, np.inf, 0)
        self.lower[:, y][:, len(self.limited) : self.grid_rows] = -np.inf

        # A firm's output in one market, on which it expects to lose conduct × ĥ for each MW more.
        home = self.member.argmax(0)[market.node]
        accounts, account = np.unique(market.firm * nodes + home, return_inverse=True)
        self.home, self.conduct = accounts % nodes, market.conduct[:, accounts // nodes]
        self.own = np.zeros((len(accounts), size))
        self.own[account, np.arange(units)] = 1

        index = np.arange(size)
        self.is_quantity, self.is_output = index < self.quantities, index < units
        self.unit = np.where(self.is_output, index, -1)
        self.is_demand = np.isin(index - self.quantities, range(self.grid_rows, len(self.network)))
        light = copy(self)  # so that the case stays behind when a block travels
        del light.market, light.ptdf, light.link_incidence
        makers = [partial(light._block, step) for step in range(steps)]
        is_kept = steps * size**2 < KEPT
        self.blocks = [partial(as_given, make()) for make in makers] if is_kept else makers
        self.names = {dim: market.field(dim) for dim in ("line", "link")}

    def including(self, rows: NDArray) -> "ClosedForm":
        """The same market, with the bounds on the consumption of some more nodes."""
        return ClosedForm(self.market, np.union1d(self.bounded, rows[self.market.has_curve[rows]]))

    def _block(self, step: int) -> Block:
        """POOLCO, (C13)."""
        alpha, b, pool_slope = self.intercept[step], self.b[step], self.pool_slope[step]
        x, lines = slice(self.quantities), len(self.limited)
        high = slice(x.stop, x.stop + len(self.network))
        low, mirrored = slice(high.stop, None), slice(x.stop, x.stop + lines)
        share = pool_slope[:, None] * self.member * b  # h: where one more MW is consumed
        relief = self.network @ share.T
        # With a single market these are outer products, at which `dot` is far faster than `@`.
        shift = self.network - relief.dot(self.member)  # flow per MW injected, once consumed
        loading = self.loading - relief.dot(self.supply)
        G = np.sqrt(self.conduct[step] * pool_slope[self.home])[:, None] * self.own

        M = np.empty((self.largest, self.largest), order="F")  # the kernel reads whole columns
        M[x, x] = (self.supply.T * pool_slope).dot(self.supply) + G[:, x].T.dot(G[:, x])
        M[x, high], M[high, x], M[high, high] = loading.T, -loading, (shift * b) @ shift.T
        np.negative(M[mirrored, : high.stop], out=M[low, : high.stop])  # a limit on minus the flow
        np.negative(M[:, mirrored], out=M[:, low])
        q, idle_price, idle_flow = self.q[step].copy(), share @ alpha, shift @ (b * alpha)
        q[x] -= idle_price @ self.supply
        q[high] += idle_flow
        q[low] -= idle_flow[:lines]

        weight, produces = self.weight[step], 1.0 * self.is_output
        nothing = np.zeros(self.largest, bool)
        return Block(
            M=M,
            q=q,
            lower=self.lower[step],
            upper=self.upper[step],
            is_quantity=self.is_quantity,
            weight=np.full(self.largest, weight),
            supply=produces,
            toll=self.q[step] * ~self.is_quantity,
            is_flow=self.is_quantity & ~self.is_output,
            is_demand=self.is_demand,
            is_waste=nothing,
            is_stock=nothing,
            unit=self.unit,
            step=np.full(self.largest, step),
            period=np.full(self.largest, self.period[step]),
            share=produces,
            market_power=np.sqrt(weight) * G,
            constant=weight * (b @ alpha**2 - idle_price**2 @ (self.member @ b)) / 2,
            omitted=None if self.may_sell else partial(self._omitted, step),
        )

    def _multipliers(self, u: NDArray) -> NDArray:
        """(..., row of `network`): a line's is φ⁺ − φ⁻."""
        y = u[..., self.quantities : self.quantities + len(self.network)].copy()
        y[..., : len(self.limited)] -= u[..., self.quantities + len(self.network) :]
        return y

    def _margins(self, steps: Any, u: NDArray) -> NDArray:
        """(..., node): the intercept less the price on the demand curve."""
        y = self._multipliers(u)
        binds = y.any(tuple(range(y.ndim - 1)))  # few rows do
        margin = self.intercept[steps] + y[..., binds] @ self.network[binds]
        # The pool's price is the one at which consumers take all that is supplied.
        supplied = u[..., : self.quantities] @ self.supply.T
        excess = (self.b[steps] * margin) @ self.member.T - supplied
        return margin - (excess * self.pool_slope[steps]) @ self.member

    def _omitted(self, step: int, u: NDArray) -> NDArray:
        slack = np.where(self.b[step] > 0, self._margins(step, u), np.inf)
        slack[:, self.bounded] = np.inf
        return slack

    def read(self, u: NDArray) -> Equilibria:
        """Work out consumption, prices and flows, and who earns what."""
        market, (power, money, _) = self.market, self.market.scale
        u = u.reshape(len(u), len(self.weight), self.largest)
        output, link_flow = np.split(u[..., : self.quantities] * power, [self.units], -1)
        y, margin = self._multipliers(u) * money, self._margins(slice(None), u) * money
        consumption, price = market.sensitivity * margin, market.intercept - margin
        price[..., self.bounded] += y[..., self.grid_rows :]  # above the curve, if none is bought
        fee = price - price[..., market.grid.hub[0]]
        imports = consumption - market.by_node(output)
        line_price = np.zeros((*u.shape[:2], len(self.ptdf)))
        line_price[..., self.limited] = y[..., : len(self.limited)]
        profit = (price[..., market.node] - market.of_units("cost", 0.0)) * output
        slope = self.pool_slope[:, None] * market.conduct[..., None] * (money / power)
        consumers, rent = market.slope * consumption**2 / 2, (fee * imports).sum(-1)
        incomes = np.stack([consumers.sum(-1), profit.sum(-1), rent, 0 * rent], 1) * self.weight
        return Equilibria(
            output=output,
            consumption=consumption,
            price=price,
            fee=fee,
            flow=(link_flow @ self.link_incidence - imports) @ self.ptdf.T,
            line_price=line_price,
            link_flow=link_flow,
            markup=(market.by_site(output) @ self.member.T * slope) @ self.member,
            consumer_surplus=self.weight @ consumers,
            earnings=market.by_site(self.weight @ profit),
            congestion_rent=rent @ self.weight,
            rule_rent=np.zeros(len(u)),
            by_period=add_up(incomes, market.period, len(market.period_weight)),
            named=[],
        )

    def twins(self) -> tuple[NDArray, NDArray, NDArray]:
        """At one node, a firm's units differ only in cost."""
        units, power = slice(self.units), self.market.scale.power
        return self.q[:, units], self.lower[:, units], self.upper[:, units] * power

    def describe(self, block: int, index: int) -> tuple[str, str, str]:
        """What an index stands for, the name of its limit, and when."""
        market, row, when = self.market, index - self.quantities, self.market.step_names[block]
        if index < self.units:
            return market.unit_names[index], "full output", when
        if row < 0:
            return f"link {self.names['link'][index - self.units]}", "its limit", when
        if self.is_demand[index]:
            node = market.field("node")[self.bounded[row - self.grid_rows]]
            return f"demand in {node}", "0", when
        if len(self.limited) <= row < self.grid_rows:
            return "an island's balance", "", when
        line = self.limited[row % len(self.network)]
        return f"line {self.names['line'][line]}", "its limit", when
