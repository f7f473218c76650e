"""The regulator's problem as one linear model for a solver: the market's conditions, with SOS1.

The rates enter only the conditions' constant terms, so any number of them can be chosen at once.
"""

from dataclasses import replace
from typing import Any

import linopy
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from trilevel.lcp.interior import TOLERANCE
from trilevel.market.block import Answer
from trilevel.market.instruments import Charges
from trilevel.market.kkt import KKTSystem
from trilevel.methods import several
from trilevel.methods.choice import unit_of_worth, worth
from trilevel.methods.floor import Floor
from trilevel.mip import solvers
from trilevel.mip.arrays import write_linear
from trilevel.mip.complementarity import ComplementarityModel
from trilevel.policy import Policy

ZOOM = 100.0
"""Solvers meet each row to about 1e-6, so the scaled numbers are enlarged by this."""


class MPEC:
    """The model. Its variable `u` is measured from each index's lower bound, if it has one."""

    def __init__(self, kkt: KKTSystem, charges: Charges, policy: Policy) -> None:
        self.kkt, self.charges, self.policy = kkt, charges, policy
        market, whole = kkt.market, kkt.whole
        self.model = model = ComplementarityModel()
        charge_of_each = [charges.parametric_cost(market, k) for k in charges.free]
        self.units = np.array([charge.unit for charge in charge_of_each])
        self.charge = charges.parametric_cost(market, None)
        M, q, _, lower, upper = whole.lcp(self.charge).without_huge_limits()
        self.origin = origin = np.where(lower > -np.inf, lower, 0)

        def by_index(values: NDArray) -> xr.DataArray:
            return xr.DataArray(values, {"index": np.arange(len(q))})

        width, is_free = by_index(ZOOM * (upper - origin)), by_index(lower == -np.inf)
        moves = by_index(lower < upper)
        is_capped = moves & (width < np.inf)
        self.u = u = model.add_variables(by_index(ZOOM * (lower - origin)), width, name="u")
        scarcity = model.add_variables(0, by_index(np.where(is_capped, np.inf, 0)), name="scarcity")
        constant = ZOOM * (q + M @ origin)
        F = self._times(M, "index") + scarcity + by_index(constant)
        highest = ZOOM * charges.upper[charges.free] / self.units
        chosen = {"instrument": np.arange(len(charge_of_each))}
        self.rate = rate = model.add_variables(0, xr.DataArray(highest, chosen), name="rate")
        d = np.array([whole.on_output(charge.moving) for charge in charge_of_each]).T
        F += (rate * xr.DataArray(d, {"index": np.arange(len(q)), **chosen})).sum("instrument")
        model.add_complementarity(u, F, "at the lower limit", moves & ~is_free)
        model.add_constraints(F == 0, name="no lower limit", mask=is_free)
        cap = width.where(is_capped, 0)
        model.add_complementarity(scarcity, -u + cap, "at the upper limit", is_capped)
        if policy.min_renewable_share:
            rows = Floor.of(market, policy.min_renewable_share).rows(whole)[1]
            if rows.shape[0]:
                least = xr.DataArray(-ZOOM * rows @ origin, {"place": np.arange(rows.shape[0])})
                model.add_constraints(self._times(rows, "place") >= least, name="(13d) floor")
        lowest = constant + (d * np.where(d < 0, highest, 0)).sum(1)
        is_open = whole.is_quantity & (lower > -np.inf) & (upper == np.inf)
        self.has_ray = bool(np.isinf(lowest[is_open]).any())  # it can be paid to grow for ever
        if is_open.any():
            self._add_cut(M, lowest, scarcity * cap)
        self._add_aim()

    def _add_cut(self, M: Any, lowest: NDArray, rents: linopy.LinearExpression) -> None:
        """Say that each block's duality gap u'F is at most 0, with the `lowest` constant terms.

        Every equilibrium meets this, and it is convex. Without it, a quantity that has no upper
        limit leaves the solver almost no bound.
        """
        like, curvature = self.u.labels, sparse.csr_array((M + M.T) / 2)
        block = self.kkt.ends.searchsorted(np.arange(len(lowest)), side="right")
        is_crossed = abs(curvature).sum(1) > abs(curvature.diagonal()) + 1e-12
        counts = ~np.isin(block, block[is_crossed | np.isinf(lowest)])
        diagonal = like.copy(data=np.where(counts, curvature.diagonal(), 0))
        if diagonal.any():
            square = self.model.add_product(self.u, self.u, "u²", diagonal > 0).fillna(0)
            gap = square * diagonal + self.u * like.copy(data=np.where(counts, lowest, 0))
            gap += rents * like.copy(data=1.0 * counts)
            gap = gap.groupby(like.copy(data=block).rename("block")).sum() / ZOOM**2
            self.model.add_constraints(gap <= 1e-6, name="no duality gap")  # room for rounding

    def _times(self, matrix: Any, dim: str) -> linopy.LinearExpression:
        """A sparse matrix times `u`, which is the model's first variable."""
        matrix = sparse.csr_array(matrix)
        rows = np.arange(matrix.shape[0])
        return write_linear(self.model, matrix, xr.DataArray(rows, {dim: rows}))

    def _add_aim(self) -> None:
        """The objective, and the `factor` and `offset` that turn it into the aim's own units."""
        whole, policy, origin = self.kkt.whole, self.policy, self.origin
        scale = self.kkt.market.scale
        emissions = whole.weight * whole.on_output(self.charge.emissions)
        if policy.emission_cap is not None:
            cap = ZOOM * (policy.emission_cap / scale.totals.emissions - emissions @ origin)
            self.model.add_constraints(self._times([emissions], "row").sum() <= cap, name="cap")
            self.factor, self.offset = self.units.max() / ZOOM, 0.0
            shares = self.rate.labels.copy(data=self.units / self.units.max())
            self.model.add_objective((self.rate * shares).sum())
            return
        G, x = whole.market_power, sparse.diags_array(1.0 * whole.is_quantity)
        S = sparse.diags_array(whole.weight) @ x @ whole.M @ x - G.T @ G
        cost = whole.weight * whole.q * whole.is_quantity
        production = whole.weight * whole.supply
        surplus = whole.constant - cost @ origin - origin @ S @ origin / 2
        at_origin = np.array([production @ origin, emissions @ origin, surplus])
        size = unit_of_worth(policy, scale)
        self.factor, self.offset = size / ZOOM, size * worth(at_origin, policy, scale)
        slope = worth(np.c_[production, emissions, -cost - S @ origin], policy, scale)
        aim: Any = self._times([slope], "row").sum()
        if policy.damage is not None:
            S = sparse.csr_array(S * (abs(S) > 1e-12 * abs(S).max()))
            factor = scale.totals.surplus / size / ZOOM / 2
            aim = -(self._times(S, "index") * self.u).sum() * factor + aim
        self.model.add_objective(aim, sense="max")

    def merit(self, answer: Answer) -> float:
        """What the solver's point is worth, as the line searches count it."""
        whole, t = self.kkt.whole, np.zeros(1)
        totals = whole.totals(
            self.charge, t, answer.u, whole.lcp(self.charge).gradient(t, answer.u)
        )
        return several.merit(totals[0][0], answer.rates[0], self.charges, self.policy, self.kkt)

    def solve(self, solver: str, time_limit: float | None) -> tuple[Answer | None, dict[str, Any]]:
        """The best point, if the solver found any, and what it reports."""
        whole, market, charges = self.kkt.whole, self.kkt.market, self.charges
        held = self.u.labels.copy(data=whole.is_quantity & ((whole.unit >= 0) | (whole.supply > 0)))
        lowering = ("u", held, "rate") if self.policy.emission_cap is None else None
        found, report = solve_model(self.model, solver, time_limit, lowering)
        report["bound"] = found.bound * self.factor + self.offset
        if found.values is None:
            return None, report
        rates = charges.rates.copy()
        rates[charges.free] = found.values["rate"].values * self.units / ZOOM
        rates = rates.clip(0, np.maximum(charges.upper, charges.rates))
        u = (self.origin + found.values["u"].values / ZOOM)[None]
        lcp = whole.lcp(charges._replace(rates=rates).parametric_cost(market, None))
        u = whole.settled(lcp, 0.0, u[0])[None]
        residual = lcp.certified(np.zeros(1), u, TOLERANCE)
        return Answer(self.kkt, u, rates[None], {"residual": residual}), report


def solve_model(
    model: ComplementarityModel,
    solver: str,
    time_limit: float | None,
    lowering: tuple[str, Any, str] | None,
) -> tuple[solvers.Solution, dict[str, Any]]:
    """Solve a single-level model, and describe the run.

    `lowering` names a variable, where to hold it as found, and the rates to lower meanwhile: of
    equally good rates, the lowest are wanted.
    """
    found = solvers.solve(model, solver, time_limit, local_search=False)
    if lowering and found.status == "optimal" and found.values:
        name, where, rates = lowering
        if found.values[rates].sum() > 0:
            x, value = model.variables[name], found.values[name]
            value = value.fillna(0).clip(min=0).where(x.lower >= 0, value)
            x.update(lower=value.where(where, x.lower), upper=value.where(where, x.upper))
            total = model.variables[rates].to_linexpr().sum()
            model.add_objective(total, sense="min", overwrite=True)
            time_left = None if time_limit is None else max(0, time_limit - found.seconds)
            lowest = solvers.solve(model, found.solver, time_left, local_search=False)
            values = lowest.values if lowest.status == "optimal" else found.values
            found = replace(found, values=values, seconds=found.seconds + lowest.seconds)
    report = {name: getattr(found, name) for name in ("status", "solver", "solver_version")}
    return found, report | {"solve_seconds": found.seconds, **model.sizes()}
