"""What a result holds: the numbers of some equilibria, a function for each group."""

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trilevel.case.fields import HOURS_A_YEAR, UNIT
from trilevel.case.grid import Branches
from trilevel.market.block import REMEDY, Answer
from trilevel.market.instruments import Charges, Tax
from trilevel.market.parameters import add_up
from trilevel.policy import Policy

Variables = dict[str, tuple[tuple, NDArray, str]]
"""By name: dimensions, values with the leading axis `point`, and units."""


class Numbers:
    """Works out the variables of a result from an answer."""

    def __init__(self, answer: Answer, charges: Charges, policy: Policy | None) -> None:
        self.rates, self.charges, self.policy = answer.rates, charges, policy
        self.market = market = answer.conditions.market
        self.at = at = answer.conditions.read(answer.u)
        self.share = (policy and policy.min_renewable_share) or 0.0
        self.precision = max(answer.attrs["residual"], 1e-10) * market.scale.power

        plants, stores = np.split(at.output, [len(market.units[0])], -1)
        traits = [*market.emissions, *chain(*charges.per_rate)]
        traits += [market.renewable * (self.share > 0), market.is_border]
        self.plants = _share_ties(answer, plants, traits)
        self.output = np.concatenate([self.plants, stores], -1)  # (point, step, unit)
        self.by_period = market.by_period(self.output)  # (point, period, unit)
        self.emitted = self._mean(market.emissions)

        incomes = at.consumer_surplus.sum(1) + at.earnings.sum((1, 2)) + at.congestion_rent
        self.totals = {
            "production": at.consumption.sum(-1) @ market.weight,
            "emissions": self.emitted.sum(-1),
            "surplus": incomes + at.rule_rent - market.building_cost,
        }

    def variables(self) -> Variables:
        """All of them."""
        found = self._summary() | self._dispatch() | self._accounts()
        if self.market.is_border.any():
            found |= self._trade()
        if "period" in self.market.time:
            found |= self._periods()
        if len(self.market.built):
            found |= self._projects()
        return found

    def _summary(self) -> Variables:
        charges, policy, totals = self.charges, self.policy, self.totals
        found: Variables = {
            "tax": ((), charges.level_tax(self.market, self.rates), "€/t"),
            "min_renewable_share": ((), np.full(len(self.rates), self.share), "share"),
        }
        if policy:
            chosen = [charges.instruments[k].units for k in charges.free] or ["€/t"]
            units = {"weight": "weighted MW and t/h", "damage": "€/h", "emission_cap": chosen[0]}
            objective = policy.objective(self.rates[:, charges.free].sum(1), **totals)
            found["objective"] = (), objective, next(units[x] for x in policy.given() if x in units)
        return found | {
            "total_production": ((), totals["production"], "MW"),
            "total_emissions": ((), totals["emissions"], "t/h"),
            "surplus": ((), totals["surplus"], "€/h"),
        }

    def _dispatch(self) -> Variables:
        market, at, series = self.market, self.at, self._series
        sizes = [market.case.sizes[dim] for dim in UNIT]
        production = np.zeros((len(self.rates), *sizes, len(market.weight)))
        firm, source, node = market.units
        production[:, firm, source, node] = self.plants.swapaxes(1, 2)
        emissions = market.by_node(self.output * market.emissions[market.period])
        in_market = np.where(market.grid.served, 1, np.nan)
        found = {
            "production": series("firm source node", np.moveaxis(production, -1, 1), "MW"),
            "consumption": series("node", at.consumption, "MW"),
            "price": series("node", at.price * in_market, "€/MWh"),
            "markup": series("firm node", at.markup * in_market[:, None] + 0.0, "€/MWh"),
            "wheeling_fee": series("node", at.fee * in_market, "€/MWh"),
            "flow": series("line", at.flow, "MW"),
            "congested": self._at_limit("line", at.flow, market.grid.lines),
            "line_price": series("line", at.line_price, "€/MWh"),
            "emissions": series("node", emissions, "t/h"),
            "renewable_share": series("node", self._renewable_share(), "share"),
        }
        if "link" in market.case.dims:
            found["link_flow"] = series("link", at.link_flow, "MW")
            found["link_congested"] = self._at_limit("link", at.link_flow, market.grid.links)
        return found

    def _accounts(self) -> Variables:
        market, at, charges = self.market, self.at, self.charges
        is_tax = np.array([isinstance(x, Tax) for x in charges.instruments], bool)
        taxes, subsidies = (self._mean(charges.on_units(self.rates * x)) for x in (is_tax, ~is_tax))
        payments = market.by_site(taxes + subsidies)
        found: Variables = {
            "consumer_surplus": (("node",), at.consumer_surplus, "€/h"),
            "profit": (("firm",), (at.earnings - payments).sum(-1), "€/h"),
            "tax_revenue": ((), taxes.sum(1), "€/h"),
            "subsidy_cost": ((), 0.0 - subsidies.sum(1), "€/h"),
            "congestion_rent": ((), at.congestion_rent, "€/h"),
            "site_profit": (("firm", "node"), at.earnings - payments, "€/h"),
            "site_payments": (("firm", "node"), payments, "€/h"),
            "site_emissions": (("firm", "node"), market.by_site(self.emitted), "t/h"),
        }
        if market.extend:
            found["rule_rent"] = (), at.rule_rent, "€/h"
        return found

    def _trade(self) -> Variables:
        market, trade = self.market, self.output * self.market.is_border
        charged = self.charges.on_units(self.rates)[:, market.period]
        cost = market.of_units("cost", 0.0) + market.of_units("cost_slope", 0.0) * self.plants / 2
        margin = self.at.price[..., market.node] - charged
        margin[..., : cost.shape[-1]] -= cost
        rent = market.by_period(margin * trade)
        found = {
            "imports": self._series("node", market.by_node(trade.clip(min=0)), "MW"),
            "exports": self._series("node", market.by_node(-trade.clip(max=0)), "MW"),
            "border_rent": (("firm", "node"), market.by_site(market.period_weight @ rent), "€/h"),
        }
        if "period" in market.time:
            found["period_border_rent"] = ("period",), rent.sum(-1), "€/h"
        return found

    def _periods(self) -> Variables:
        """Each period's own totals and accounts, unweighted."""
        market, at = self.market, self.at
        consumers, firms, operator, rules = at.by_period.swapaxes(0, 1) / market.period_weight
        payments = (self.by_period * self.charges.on_units(self.rates)).sum(-1)
        numbers = {
            "production": (market.by_period(at.consumption).sum(-1), "MW"),
            "emissions": ((self.by_period * market.emissions).sum(-1), "t/h"),
            "consumer_surplus": (consumers, "€/h"),
            "profit": (firms - payments, "€/h"),
            "payments": (payments, "€/h"),
            "congestion_rent": (operator, "€/h"),
            "tax": (self.rates @ self.charges.tax_factors(market), "€/t"),
        }
        if market.extend:
            numbers["rule_rent"] = rules, "€/h"
        return {f"period_{name}": (("period",), *number) for name, number in numbers.items()}

    def _projects(self) -> Variables:
        built = np.tile(self.market.built, (len(self.rates), 1))
        cost = self.market.field("project_cost") * built / HOURS_A_YEAR
        return {
            "built": (("project",), built, "true or false"),
            "building_cost": (("project",), cost, "€/h"),
        }

    def _renewable_share(self) -> NDArray:
        market, at_home = self.market, self.output * ~self.market.is_border
        generated, renewable = market.by_node(at_home), market.by_node(at_home * market.renewable)
        rounding = 10 * max(self.precision, 1e-7 * market.scale.power)
        if self.share and (renewable < self.share * generated - rounding).any():
            raise ArithmeticError(f"The solution misses the renewable floor. {REMEDY}")
        return renewable / np.where(generated > self.precision, generated, np.nan)

    def _at_limit(self, dim: str, flow: NDArray, branches: Branches) -> tuple:
        lowest, highest = branches.limits * (1 - 1e-7)
        is_full = (flow <= lowest + self.precision) | (flow >= highest - self.precision)
        return self._series(dim, is_full & branches.in_service, "true or false")

    def _mean(self, per_mwh: NDArray) -> NDArray:
        """(point, unit): a rate on each (period, unit) times its output, over all periods."""
        return self.market.period_weight @ (per_mwh * self.by_period)

    def _series(self, dims: str, values: NDArray, units: str) -> Any:
        """From (point, step, ...) to a variable whose last dimensions are those of time."""
        values, time = np.moveaxis(values, 1, -1), self.market.time
        return (*dims.split(), *time), values.reshape(*values.shape[:-1], *time.values()), units


def _share_ties(answer: Answer, output: NDArray, traits: list[NDArray]) -> NDArray:
    """Split a firm's output at a node among its equal units pro rata to what each has to spare.

    Any split is an equilibrium. Fixing one keeps results the same from method to method.
    """
    market, (mark, lowest, highest) = answer.conditions.market, answer.conditions.twins()
    kinds: dict[tuple, int] = {}
    keys = np.array([market.firm, market.node, *traits]).T[: output.shape[-1]].tolist()
    kind = np.array([kinds.setdefault(tuple(key), len(kinds)) for key in keys], int)
    kind = (kind + len(kinds) * np.arange(len(mark))[:, None]).ravel()
    mark = np.where(highest < np.inf, mark, np.nan).ravel()  # NaN equals nothing
    order = np.lexsort([mark, kind])
    group = np.zeros(len(order), int)
    group[order[1:]] = np.cumsum((np.diff(kind[order]) != 0) | (np.diff(mark[order]) != 0))

    spare = np.where(highest < np.inf, highest - lowest, 1).ravel()
    above = (output.clip(lowest, highest) - lowest).reshape(len(output), -1)
    used, offered = (add_up(x, group, len(group))[..., group] for x in (above, spare))
    return lowest + (used * (spare / np.where(offered > 0, offered, 1))).reshape(output.shape)
