"""The equilibrium of one period as a box-constrained LCP, for the pivoting kernel.

The LCP is the optimality conditions of the QP in `trilevel.market.qp`. In each step its variables
are the quantities x (output, link flows each way, bilateral sales), then the multipliers of the
upper and of the lower limits on some rows (line flows, and balances, whose limits are both 0).
The multipliers of ramp limits and budgets, which span steps, come last.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.case import CaseError
from trilevel.market.arrays import Dispatch, Market, priced

MAX_VARIABLES = 15_000
"""The matrix of one period is dense, and at this size takes 1.8 GB."""


class LCP(NamedTuple):
    """0 ≤ u ≤ upper, complementary to M u + q + tax d."""

    M: NDArray
    q: NDArray
    d: NDArray
    upper: NDArray


class Layout:
    """Where each quantity sits in u, and the matrices that all periods share."""

    def __init__(self, market: Market) -> None:
        self.market, grid = market, market.grid
        _, self.steps, units = market.available.shape
        nodes, links = np.arange(len(grid.hub)), len(grid.link_incidence)

        # A bilateral firm sells to every node with demand in the markets where it has a unit.
        accounts = np.unique(market.firm * len(nodes) + grid.hub[market.node])
        firm, hub = np.divmod(accounts if market.bilateral else accounts[:0], len(nodes))
        account, self.buyer = np.nonzero((hub[:, None] == grid.hub) & market.has_demand)
        self.seller = firm[account]

        # The firms' or the pool's balance covers the hub's island. Each other island needs its own.
        islands = np.unique(grid.island[grid.island != grid.island[grid.hub]])
        self.network = np.vstack([grid.ptdf, grid.island == islands[:, None]])
        balances = np.zeros((2, len(islands) + len(firm)))
        self.limits = np.hstack([grid.line_limits, balances])

        sizes = [units, links, links, len(self.buyer), *[self.limits.shape[1]] * 2]
        ends = np.cumsum(sizes)
        self.output, self.forward, self.reverse, self.sales, self.high, self.low = (
            slice(end - size, end) for size, end in zip(sizes, ends, strict=True)
        )
        self.quantities, self.width = slice(0, self.sales.stop), self.low.stop
        self.ramped = np.isfinite(market.ramp).nonzero()[0]
        self.budgeted = np.isfinite(market.budget).nonzero()[0]
        self.ramp_rows = (self.steps - 1) * len(self.ramped)
        self.size = self.steps * self.width + 2 * self.ramp_rows + len(self.budgeted)
        if self.size > MAX_VARIABLES:
            raise CaseError(
                f"One day of this case has {self.size:,} variables, and the limit is "
                f"{MAX_VARIABLES:,}. Merge similar units or nodes, or drop the ramp limits and "
                "budgets, so that each hour is solved alone."
            )

        at, link = np.eye(len(nodes)), grid.link_incidence.T
        injection = np.hstack([at[:, market.node], link, -link, -at[:, self.buyer]])
        owned = (firm[:, None] == market.firm) & (hub[:, None] == grid.hub[market.node])
        sold = np.arange(len(firm))[:, None] == account
        firm_balance = np.hstack([owned, np.zeros((len(firm), 2 * links)), -1.0 * sold])
        self.rows = np.vstack([self.network @ injection, firm_balance])
        self.supply = market.member @ injection  # (market, quantity)

        # The price that a firm expects to lose on its own output, or sales, per unit of slope.
        owner = self.seller if market.bilateral else market.firm
        self.rivalry = 1 + (owner[:, None] == owner) * market.conduct[owner]

    def formulate(self, period: int) -> LCP:
        """The LCP of one period."""
        market, n = self.market, self.size
        M = np.zeros((n, n), order="F")  # the kernel reads whole columns
        lcp = LCP(M, np.zeros(n), np.zeros(n), self.upper(period))
        for step in range(self.steps):
            here = slice(step * self.width, (step + 1) * self.width)
            block, q, d = M[here, here], lcp.q[here], lcp.d[here]
            (self._bilateral if market.bilateral else self._pool)(block, q, period, step)
            # A lower limit is an upper limit on minus the row.
            block[self.low, : self.high.stop] = -block[self.high, : self.high.stop]
            np.negative(block[:, self.high], out=block[:, self.low])
            q[self.low] = -q[self.high] - self.limits[0]
            q[self.high] += self.limits[1]
            q[self.output] += market.cost
            d[self.output] = market.emissions
        if self.steps > 1:
            self._tie_steps(lcp)
        return lcp

    def upper(self, period: int) -> NDArray:
        """The upper bound of each variable."""
        upper = np.full(self.size, np.inf)
        x = upper[: self.steps * self.width].reshape(self.steps, self.width)
        x[:, self.output] = self.market.available[period]
        x[:, self.reverse], x[:, self.forward] = np.abs(self.market.grid.link_limits)
        return upper

    def _pool(self, M: NDArray, q: NDArray, period: int, step: int) -> None:
        """POOLCO, (C13), with consumption eliminated as in (C8) to (C10)."""
        market, x = self.market, self.quantities
        alpha, b = market.intercept[period, step], market.sensitivity[period, step]
        pool_slope = 1 / (market.member @ b)  # ĥ
        share = pool_slope[:, None] * market.member * b  # h: where one more MW is consumed
        relief = self.network @ share.T
        # With a single market these are outer products, at which `dot` is far faster than `@`.
        shift = self.network - relief.dot(market.member)  # flow per MW injected, once consumed
        loading = self.rows - relief.dot(self.supply)

        z, supply = self.output, self.supply[:, self.output]
        M[z, z] = (supply.T * pool_slope).dot(supply) * self.rivalry
        M[x, self.high], M[self.high, x] = loading.T, -loading
        M[self.high, self.high] = (shift * b) @ shift.T
        q[x] = -(share @ alpha) @ self.supply
        q[self.high] = shift @ (b * alpha)

    def _bilateral(self, M: NDArray, q: NDArray, period: int, step: int) -> None:
        """The firms' problems (14), with market clearing (15)."""
        market, x, s, buyer = self.market, self.quantities, self.sales, self.buyer
        M[s, s] = market.slope[period, step, buyer] * (buyer[:, None] == buyer) * self.rivalry
        M[x, self.high], M[self.high, x] = self.rows.T, -self.rows
        q[s] = -market.intercept[period, step, buyer]

    def _tie_steps(self, lcp: LCP) -> None:
        """Add the rows A z ≤ a for rises, falls and budgets, as the blocks Aᵀ and −A."""
        unit, step = np.eye(len(self.market.ramp)), np.eye(self.steps)
        rises = np.kron(np.diff(step, axis=0), unit[self.ramped])
        A = np.vstack([rises, -rises, np.tile(unit[self.budgeted], self.steps)])
        z, ties = self.positions(self.output).ravel(), slice(self.steps * self.width, None)
        lcp.M[z, ties], lcp.M[ties, z] = A.T, -A
        ramps = np.tile(self.market.ramp[self.ramped], 2 * (self.steps - 1))
        lcp.q[ties] = np.concatenate([ramps, self.market.budget[self.budgeted]])

    def positions(self, part: slice) -> NDArray:
        """(step, item): where a part, such as `self.output`, sits in u."""
        return self.width * np.arange(self.steps)[:, None] + np.arange(part.start, part.stop)

    def dispatch(self, u: NDArray, period: int | slice) -> Dispatch:
        """Read solutions (point, variable) of one period, or one solution for each period."""
        market, points, spanning = self.market, len(u), self.steps * self.width
        x = u[:, :spanning].reshape(points, self.steps, self.width)
        output = x[..., self.output]
        row_price = x[..., self.high] - x[..., self.low]
        fee = -priced(row_price[..., : len(self.network)], self.network)

        sales = np.zeros(
            (points, self.steps, market.bilateral * len(market.conduct), fee.shape[-1])
        )
        if market.bilateral:
            sales[..., self.seller, self.buyer] = x[..., self.sales]
            consumption = sales.sum(-2)
        else:  # the pool's price is the one at which consumers take all that is supplied
            b, member = market.sensitivity[period], market.member
            wanted = b * (market.intercept[period] - fee)
            excess = wanted @ member.T - x[..., self.quantities] @ self.supply.T
            consumption = wanted - b * (excess / (b @ member.T) @ member)

        ramp_price, budget_price = np.zeros((2, *output.shape))
        if self.steps > 1:
            rise, fall, budget = np.split(u[:, spanning:], [self.ramp_rows, 2 * self.ramp_rows], 1)
            ramp_price[:, 1:, self.ramped] = (rise - fall).reshape(points, self.steps - 1, -1)
            budget_price[..., self.budgeted] = budget[:, None]
        link_flow = x[..., self.forward] - x[..., self.reverse]
        line_price = row_price[..., : len(market.grid.ptdf)]
        return Dispatch(
            output, consumption, sales, link_flow, fee, line_price, ramp_price, budget_price
        )
