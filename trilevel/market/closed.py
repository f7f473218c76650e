"""The closed form of Appendix C: a shortcut to the blocks of the paper's own market.

It holds for a pool whose steps are independent, and saves building the linopy model, which takes
thirty times as long as such a solve. Consumption and line flows are eliminated, as in (C8) to
(C10). That leaves outputs, link flows, and the multipliers of line limits and island balances.
"""

from copy import copy
from functools import partial

import numpy as np
from numpy.typing import NDArray

from trilevel.market.block import Block, Outcome
from trilevel.market.setting import Market

KNOWN = {
    *("capacity", "cost", "emissions", "availability", "renewable", "conduct", "weight"),
    *("intercept", "slope", "reactance", "name", "lon", "lat", "zone", "duration", "order"),
}
"""With the lines, links and projects, the variables of a case that the closed form can hold."""
LARGEST = 8000
"""Indices in a block. Its matrix is dense, and at this size takes 0.5 GB."""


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
            found.append(name)
    return found


def applies(market: Market) -> bool:
    """Whether the closed form states this market."""
    if market.design == "bilateral" or market.extend or other_features(market):
        return False
    return len(market.firm) + np.isfinite(market.grid.lines.limits).any(1).sum() <= LARGEST


class ClosedForm:
    """The pool as one dense LCP for each step: a `Statement`."""

    def __init__(self, market: Market) -> None:
        self.market, grid, (power, price, _) = market, market.grid, market.scale
        nodes, units, steps = len(grid.hub), len(market.firm), len(market.weight)
        self.ptdf, self.link_incidence = grid.ptdf, grid.links.incidence(nodes)
        self.member, self.weight = market.member, market.weight
        self.intercept, self.b = market.intercept / price, market.sensitivity * price / power
        self.pool_slope = market.pool_slope * power / price

        # Each finite limit on a line is a row. So is the balance of each island without a hub.
        side, self.line = np.isfinite(grid.lines.limits).any(1).nonzero()
        limited, row = np.unique(self.line, return_inverse=True)
        islands = np.unique(grid.island[grid.island != grid.island[grid.hub]])
        self.network = np.vstack([self.ptdf[limited], grid.island == islands[:, None]])
        self.row = np.append(row, len(limited) + np.arange(len(islands)))
        self.sign = np.append(2.0 * side - 1, np.ones(len(islands)))
        limit = np.zeros((steps, len(self.row)))
        limit[:, : len(side)] = np.abs(grid.lines.limits[side, :, self.line].T) / power

        injection = np.hstack([np.arange(nodes)[:, None] == market.node, self.link_incidence.T])
        self.loading, self.supply = self.network @ injection, self.member @ injection
        self.quantities, self.units = injection.shape[1], units
        self.largest = size = self.quantities + len(self.row)
        x, y, link = slice(self.quantities), slice(self.quantities, size), slice(units, None)

        share = np.minimum(market.availability, market.of_units("max_capacity_factor", 1.0))
        self.q, self.lower, self.upper = np.zeros((3, steps, size))
        self.q[:, :units] = market.of_units("cost") / price
        self.q[:, y] = np.where(limit < np.inf, limit, 0)
        self.upper[:, :units] = share * market.of_units("capacity") / power
        self.lower[:, x][:, link], self.upper[:, x][:, link] = grid.links.limits / power
        self.upper[:, y] = np.where(limit < np.inf, np.inf, 0)
        self.lower[:, size - len(islands) :] = -np.inf

        # A firm's output in one market, on which it expects to lose conduct × ĥ for each MW more.
        home = market.home[market.node]
        accounts, account = np.unique(market.firm * nodes + home, return_inverse=True)
        self.home = accounts % nodes
        self.own = np.zeros((len(accounts), size))
        self.own[account, np.arange(units)] = np.sqrt(market.conduct[market.firm])

        index = np.arange(size)
        self.is_quantity, self.is_output = index < self.quantities, index < units
        self.unit = np.where(self.is_output, index, -1)
        light = copy(self)
        del light.market, light.ptdf  # so that the case stays behind when a block travels
        self.blocks = [partial(light._block, step) for step in range(steps)]

    def _block(self, step: int) -> Block:
        """POOLCO, (C13)."""
        alpha, b, pool_slope = self.intercept[step], self.b[step], self.pool_slope[step]
        x, y = slice(self.quantities), slice(self.quantities, None)
        share = pool_slope[:, None] * self.member * b  # h: where one more MW is consumed
        relief = self.network @ share.T
        # With a single market these are outer products, at which `dot` is far faster than `@`.
        shift = self.network - relief.dot(self.member)  # flow per MW injected, once consumed
        loading = self.sign[:, None] * (self.loading - relief.dot(self.supply))[self.row]
        G = np.sqrt(pool_slope[self.home])[:, None] * self.own

        M = np.empty((self.largest, self.largest), order="F")  # the kernel reads whole columns
        M[x, x] = (self.supply.T * pool_slope).dot(self.supply) + G[:, x].T.dot(G[:, x])
        M[x, y], M[y, x] = loading.T, -loading
        coupling = ((shift * b) @ shift.T).take(self.row, 0).take(self.row, 1)
        M[y, y] = coupling * self.sign * self.sign[:, None]
        q, idle_price = self.q[step].copy(), share @ alpha
        q[x] -= idle_price @ self.supply
        q[y] += self.sign * (shift @ (b * alpha))[self.row]

        weight, produces = self.weight[step], 1.0 * self.is_output
        return Block(
            *(M, q, self.lower[step], self.upper[step], self.is_quantity),
            weight=np.full(self.largest, weight),
            supply=produces,
            toll=self.q[step] * ~self.is_quantity,
            is_flow=self.is_quantity & ~self.is_output,
            unit=self.unit,
            step=np.full(self.largest, step),
            share=produces,
            market_power=np.sqrt(weight) * G,
            constant=weight * (b @ alpha**2 - idle_price**2 @ (self.member @ b)) / 2,
        )

    def read(self, u: NDArray) -> Outcome:
        """Work out consumption, prices and flows, and who earns what."""
        market, (power, money, _) = self.market, self.market.scale
        u = u.reshape(len(u), len(self.weight), self.largest)
        x, y = u[..., : self.quantities] * power, u[..., self.quantities :] * self.sign * money
        output, link_flow = x[..., : self.units], x[..., self.units :]
        fee, b = -y @ self.network[self.row], market.sensitivity
        # The pool's price is the one at which consumers take all that is supplied.
        excess = (b * (market.intercept - fee)) @ self.member.T - x @ self.supply.T
        price = fee + (excess * market.pool_slope) @ self.member
        consumption = b * (market.intercept - price)
        imports = consumption - market.by_node(output)
        line_price = np.zeros((*u.shape[:2], len(self.ptdf)))
        np.add.at(line_price.T, self.line, y.T[: len(self.line)])
        margin = price[..., market.node] - market.of_units("cost")
        return Outcome(
            *(output, consumption, price, price - price[..., market.grid.hub]),
            flow=(link_flow @ self.link_incidence - imports) @ self.ptdf.T,
            line_price=line_price,
            link_flow=link_flow,
            consumer_surplus=self.weight @ (market.slope * consumption**2) / 2,
            earnings=market.by_site(self.weight @ (margin * output)),
            congestion_rent=(fee * imports).sum(-1) @ self.weight,
            rule_rent=np.zeros(len(u)),
            named=[],
        )

    def twins(self) -> tuple[NDArray, NDArray, NDArray]:
        """At one node, a firm's units differ only in cost."""
        units = slice(self.units)
        power = self.market.scale.power
        return self.q[:, units], self.lower[:, units], self.upper[:, units] * power

    def describe(self, block: int, index: int) -> tuple[str, str, str]:
        """What an index stands for, the name of its limit, and when."""
        market, row = self.market, index - self.quantities
        labels, when = market.case.variables, market.when(block)
        if index < self.units:
            return market.unit_names[index], "full output", when
        if row < 0:
            return f"link {labels['link'].values[index - self.units]}", "its limit", when
        if row < len(self.line):
            return f"line {labels['line'].values[self.line[row]]}", "its limit", when
        return "an island's balance", "", when
