"""The tax path of a whole market, and the answers that are read off it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from trilevel.market.accounts import totals
from trilevel.market.arrays import Dispatch, Market
from trilevel.market.conditions import certify
from trilevel.market.lcp import Layout
from trilevel.path.choice import choose
from trilevel.path.curve import CLEAN, Curve, distinct, locate, weighted_sum
from trilevel.path.floor import Floor, irreducible
from trilevel.path.parallel import map_periods
from trilevel.path.tracing import TOLERANCE, Path, trace_period
from trilevel.policy import Policy


class TaxPath:
    """Every equilibrium of a market, at every tax. Taxes go in and come out in €/t."""

    def __init__(self, market: Market) -> None:
        # The layout travels to other processes with each batch, so it leaves the case behind.
        self.market, self.layout = market, Layout(replace(market, case=xr.Dataset()))
        work = partial(trace_period, self.layout)
        traces = map_periods(work, len(market.weight), self.layout.size, "Tracing the tax path")
        self.residual = max(trace.residual for trace in traces)
        self.breakpoints = distinct(np.concatenate([trace.tax for trace in traces]))
        self.paths = [Path(trace, self.breakpoints) for trace in traces]

    def curve(self) -> Curve:
        """The totals, weighted over the periods."""
        return weighted_sum([path.curve for path in self.paths], self.market.weight)

    def dispatch(self, tax: float, side: int = CLEAN, share: float = 0.0) -> Dispatch:
        """The equilibrium at a tax: on one side of a jump, and with a renewable `share` kept."""
        tax /= self.market.scale.tax
        index, is_breakpoint = locate(self.breakpoints, tax)
        tax = self.breakpoints[index] if is_breakpoint else tax
        solutions = []
        for period, path in enumerate(self.paths):
            source = Floor(self.layout, period, path, share) if share else path
            u = source.solution(tax, side)
            # A floor that slips here by rounding is left to the certificate to judge.
            solutions.append(path.solution(tax, side) if u is None else u)
        return self.layout.dispatch(np.array(solutions), slice(None))

    def optimum(self, policy: Policy) -> tuple[float, Dispatch] | str:
        """The best tax with its equilibrium or, if there is none, the reason."""
        market, share = self.market, policy.min_renewable_share or 0.0
        curves = [path.curve for path in self.paths]
        if share:
            work = partial(_floored, self.layout, self.paths, share, None)
            curves = map_periods(work, len(curves), self.layout.size, "Applying the floor")
        curve = weighted_sum(curves, market.weight)
        choice = choose(curve, policy, market.scale)
        if choice is None:
            return self._obstacle(policy, curves)

        scaled_tax, side = choice
        tax = min(
            scaled_tax * market.scale.tax, np.inf if policy.max_tax is None else policy.max_tax
        )
        at = self.dispatch(tax, side, share)
        gap = market.weight @ totals(market, at) - curve.at(np.array([scaled_tax])).sides[0, side]
        certify({"totals as on the path": np.abs(gap).max()}, TOLERANCE, "The optimum")
        return float(tax), at

    def _obstacle(self, policy: Policy, floored: list[Curve]) -> str:
        """Say what leaves no tax: the cap alone, or the floor at a few nodes and periods."""
        market, share = self.market, policy.min_renewable_share or 0.0
        taxes = "No tax" if policy.max_tax is None else f"No tax up to {policy.max_tax:g} €/t"
        cap = f"holds emissions to {policy.emission_cap or 0:g} t/h"
        if choose(self.curve(), replace(policy, min_renewable_share=None), market.scale) is None:
            return f"{taxes} {cap}. Raise max_tax or the cap."
        uncapped = replace(policy, weight=1, damage=None, emission_cap=None)
        if choose(weighted_sum(floored, market.weight), uncapped, market.scale) is None:
            policy = uncapped  # the floor fails by itself

        def conflict(restricted: dict[int, Curve]) -> bool:
            curves = [restricted.get(period, path.curve) for period, path in enumerate(self.paths)]
            return choose(weighted_sum(curves, market.weight), policy, market.scale) is None

        def conflict_at(places: Sequence[tuple[int, int]]) -> bool:
            nodes = {period: [k for p, k in places if p == period] for period, _ in places}
            return conflict(
                {p: _floored(self.layout, self.paths, share, nodes[p], p) for p in nodes}
            )

        periods = irreducible(
            range(len(floored)), lambda some: conflict({p: floored[p] for p in some})
        )
        at_risk = np.unique(market.node[~market.renewable]).tolist()
        places = irreducible(
            [(period, node) for period in periods for node in at_risk], conflict_at
        )
        names = market.case["node"].values
        where = " and ".join(
            f"at node {names[k]} on day {market.period_names[p]}" for p, k in places
        )
        also = "" if policy.emission_cap is None else f", and {cap}"
        return (
            f"{taxes} gives a renewable share of {share:g} {where}{also}. "
            f"Lower min_renewable_share{'' if policy.max_tax is None else ', or raise max_tax'}."
        )


def _floored(
    layout: Layout, paths: list[Path], share: float, nodes: list[int] | None, period: int
) -> Curve:
    return Floor(layout, period, paths[period], share, nodes).curve()
