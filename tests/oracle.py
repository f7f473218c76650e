"""The market as a QP in plain loops, on Clarabel. It shares no code with the module.

Everything is keyed by labels, and a case without hours has the one hour 0.
"""

from collections import defaultdict
from functools import cache
from itertools import pairwise, product
from math import inf, isfinite, isnan, nan
from types import SimpleNamespace

import clarabel
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

UNIT, TIME = ("firm", "source", "node"), ("day", "hour")


class Builder:
    """A convex QP. Terms are {variable: factor}, and costs are in €/h."""

    def __init__(self, mw):
        self.mw = mw  # a typical size of the variables
        self.linear, self.square, self.rows, self.names = [], [], [], {}

    def variable(self, lower=0, upper=inf):
        """A new variable, which is its position in the solution's `x`."""
        self.linear.append(0.0)
        self.square.append(0.0)
        self.row({len(self.linear) - 1: 1}, lower, upper)
        return len(self.linear) - 1

    def row(self, terms, lower=-inf, upper=inf, name=None):
        self.names[name] = len(self.rows)
        self.rows.append((dict(terms), lower, upper))

    def cost(self, variable, linear=0, square=0):
        """Add linear·x + square·x²/2."""
        assert square >= 0
        self.linear[variable] += linear
        self.square[variable] += square

    def costs_so_far(self):
        """A function that gives these costs at a point, whatever is added later."""
        linear, square, n = np.array(self.linear), np.array(self.square), len(self.linear)
        return lambda x: float(x[:n] @ linear + x[:n] ** 2 @ square / 2)

    def solve(self):
        """The point, and the cost saved per unit by which each named row's limits rise; or None if
        there is no point."""
        sides = [(r, 1, high) for r, (_, low, high) in enumerate(self.rows) if low == high]
        equalities = len(sides)
        for r, (_, low, high) in enumerate(self.rows):
            sides += [(r, s, b) for s, b in [(1, high), (-1, -low)] if low != high and b != inf]
        cells = [
            (sign * factor, i, j)
            for i, (r, sign, _) in enumerate(sides)
            for j, factor in self.rows[r][0].items()
        ]
        factors, i, j = zip(*cells, strict=True)
        a = sparse.csc_matrix((factors, (i, j)), (len(sides), len(self.linear)), dtype=float)
        row, sign, b = map(np.array, zip(*sides, strict=True))
        p, q = sparse.diags(np.array(self.square) * self.mw, format="csc"), np.array(self.linear)
        assert np.isfinite([*a.data, *b, *p.data, *q]).all(), "a blank where a number is needed"
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, 60, 1
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-13
        settings.tol_feas = 1e-10
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-9
        settings.reduced_tol_feas = 1e-9
        # Closed lines and fixed units leave no interior, where the solver may stall at one setting.
        for regularisation in (1e-8, 1e-10, 1e-7, 1e-9, 1e-12):
            settings.static_regularization_constant = regularisation
            found = clarabel.DefaultSolver(p, q, a, b / self.mw, cones, settings).solve()
            if str(found.status) == "PrimalInfeasible":
                return None
            if str(found.status) in ("Solved", "AlmostSolved"):
                prices = np.bincount(row, sign * found.z, len(self.rows))
                named = {name: prices[r] for name, r in self.names.items() if name is not None}
                return self.mw * np.array(found.x), named
        raise RuntimeError(f"Clarabel ended with {found.status}.")


def reader(data):
    """A function `get(name, labels by dimension, what a blank means)` that reads one cell."""

    @cache
    def unpack(name):
        array = data[name]
        places = {dim: {x: i for i, x in enumerate(array.get_index(dim))} for dim in array.dims}
        return array.values, places

    def get(name, at, blank=nan):
        if name not in data:
            return blank
        values, places = unpack(name)
        value = values[tuple(place[at[dim]] for dim, place in places.items())]
        return blank if value != value or value == "" else value

    return get


def keyed(dims, key):
    return dict(zip(dims, key, strict=True))


class MarketQP(Builder):
    """What the firms may do, at what cost. Demand and the grid are added by `clear`.

    Variables: production[firm, source, node, day, hour], investment[firm, source, node],
    sales[firm, node, day, hour], consumption[node, day, hour], flow[kind, label, day, hour] where
    the kind is "line" or "link", and charging, discharging and level[storage, day, hour].
    weight[day, hour] sums to 1. Terms: emissions in t/h, and output[firm, node, day, hour].
    """

    def __init__(self, case, market, firms=None):
        assert market in ("poolco", "bilateral", "competitive")
        loads = [case["intercept"] / case["slope"], case.get("fixed", 0)]
        super().__init__(max(np.abs(np.nan_to_num(load)).max() for load in loads) / 10 or 1.0)
        self.design, self.get = market, reader(case)
        self.labels = defaultdict(list, hour=[0])
        self.labels.update({dim: case[dim].values.tolist() for dim in case.dims})
        self.nodes, self.hours = self.labels["node"], self.labels["hour"]
        self.firms = firms or self.labels["firm"]
        units = product(*(self.labels[dim] for dim in UNIT))
        self.borders = {x[2] for x in units if self.get("capacity_reverse", keyed(UNIT, x), 0)}
        total = float(case["weight"].sum()) * len(self.hours)
        self.weight = {
            (day, hour): self.get("weight", {"day": day}) / total
            for day, hour in product(self.labels["day"], self.hours)
        }
        self.island = {time: self.roots(time, "line") for time in self.weight}
        self.hub = {time: self.roots(time, "line", "link") for time in self.weight}
        self.production, self.investment, self.sales, self.consumption = {}, {}, {}, {}
        self.charging, self.discharging, self.level, self.flow = {}, {}, {}, {}
        self.emissions, self.output, self.reverse = {}, defaultdict(dict), defaultdict(float)
        for unit in product(self.firms, self.labels["source"], self.nodes):
            self.add_unit(unit)
        for storage in self.labels["storage"]:
            if self.get("storage_firm", {"storage": storage}) in self.firms:
                self.add_storage(storage)

    def at_node(self, name, node, time, blank=nan):
        return self.get(name, keyed(("node", *TIME), (node, *time)), blank)

    def has_curve(self, node):
        return not isnan(self.at_node("slope", node, next(iter(self.weight))))

    def ends(self, kind, label):
        return [self.get(f"{kind}_{side}", {kind: label}) for side in ("from", "to")]

    def limits(self, kind, label, time):
        at = keyed((kind, *TIME), (label, *time))
        forward = self.get(f"{kind}_capacity", at)
        return -self.get(f"{kind}_capacity_reverse", at, forward), forward

    def roots(self, time, *kinds):
        """For each node, the first by name of those joined to it, and one with demand if any."""
        joined = {node: {node} for node in self.nodes}
        for kind in kinds:
            for label in self.labels[kind]:
                if self.limits(kind, label, time) == (0, 0):
                    continue
                both = set.union(*(joined[end] for end in self.ends(kind, label)))
                joined |= dict.fromkeys(both, both)
        rank = {node: (not self.has_curve(node), node.casefold(), node) for node in self.nodes}
        return {node: min(group, key=rank.get) for node, group in joined.items()}

    def add_unit(self, unit):
        get, at = self.get, keyed(UNIT, unit)
        capacity, may_invest = get("capacity", at, 0), not isnan(get("investment_cost", at))
        reverse = get("capacity_reverse", at, 0)
        self.reverse[unit[0], unit[2]] += reverse
        if may_invest:
            self.investment[unit] = self.variable(0, get("max_investment", at, inf))
            self.cost(self.investment[unit], get("investment_cost", at) / 8760)
        elif capacity == reverse == 0:
            return

        def within(terms, low, high):
            """Limits as shares of all the capacity, old and new."""
            if not may_invest:
                self.row(terms, *(x * capacity if isfinite(x) else x for x in (low, high)))
                return
            for sign, share in [(1, high), (-1, low)]:
                if isfinite(share):
                    both = terms | {self.investment[unit]: -share}
                    self.row({v: sign * x for v, x in both.items()}, upper=sign * share * capacity)

        z = {}
        for time, weight in self.weight.items():
            now = at | keyed(TIME, time)
            z[time] = self.production[unit + time] = self.variable(-inf)
            available = get("availability", now, 1)
            if reverse:
                self.row({z[time]: 1}, -reverse, available * capacity)
            else:
                within({z[time]: 1}, min(get("min_output", at, 0), available), available)
            self.cost(z[time], weight * get("cost", now), weight * get("cost_slope", at, 0))
            self.emissions[z[time]] = weight * get("emissions", at)
            self.output[unit[0], unit[2], *time][z[time]] = 1
        for day in self.labels["day"]:
            if (ramp := get("ramp", at, inf)) < 1:
                for before, hour in pairwise(self.hours):
                    within({z[day, hour]: 1, z[day, before]: -1}, -ramp, ramp)
            mean = {z[day, hour]: 1 / len(self.hours) for hour in self.hours}
            within(mean, -inf, get("max_capacity_factor", at, inf))
        mean = {z[time]: weight for time, weight in self.weight.items()}
        within(mean, -inf, get("annual_capacity_factor", at, inf))

    def add_storage(self, storage):
        def get(name, blank=nan, time=(None, None)):
            return self.get(name, keyed(("storage", *TIME), (storage, *time)), blank)

        for time, weight in self.weight.items():
            key = (storage, *time)
            self.level[key] = self.variable(0, get("energy"))
            taken = self.charging[key] = self.variable(0, get("charge_power", get("power")))
            given = self.discharging[key] = self.variable(0, get("power"))
            self.cost(given, weight * get("storage_cost", 0))
            self.output[get("storage_firm"), get("storage_node"), *time] |= {given: 1, taken: -1}
        spans = [[day] for day in self.labels["day"]]
        if get("cycle", "day") == "all":
            spans = [sorted(self.labels["day"], key=lambda day: get("order", time=(day, None)))]
        for days in spans:
            times = list(product(days, self.hours))
            for step, time in enumerate(times):
                key, hours = (storage, *time), get("duration", 24, time) / len(self.hours)
                kept = (1 - get("standing_loss", 0)) ** hours
                terms = defaultdict(float, {self.level[key]: 1})
                terms[self.charging[key]] = -hours * get("charge_efficiency", 1)
                terms[self.discharging[key]] = hours / get("discharge_efficiency", 1)
                start = 0
                if step == 0 and not isnan(get("initial")):
                    start = kept * get("initial")
                else:
                    terms[self.level[storage, *times[step - 1]]] -= kept
                self.row(terms, start, start + hours * get("inflow", 0, time))  # the rest spills
            if not isnan(get("final")):
                self.row({self.level[storage, *times[-1]]: 1}, lower=get("final"))

    def add_levies(self, tax, charge):
        if charge is not None:
            charge = charge.reindex({dim: self.labels[dim] for dim in charge.dims}, fill_value=0)
        get = reader({} if charge is None else {"charge": charge})
        for key, z in self.production.items():
            levy = self.weight[key[3:]] * get("charge", keyed(UNIT + TIME, key), 0)
            self.cost(z, tax * self.emissions[z] + levy)
        for (storage, *time), given in self.discharging.items():
            at = {dim: self.get(f"storage_{dim}", {"storage": storage}, "") for dim in UNIT}
            if at["source"]:
                levy = self.weight[*time] * get("charge", at | keyed(TIME, time), 0)
                self.cost(given, levy)
                self.cost(self.charging[storage, *time], -levy)

    def sold_ahead(self, firm, nodes, time):
        keys = (keyed(("firm", "node", *TIME), (firm, node, *time)) for node in nodes)
        return sum(self.get("volume", at, 0) for at in keys)

    def add_selling(self):
        """Tie what each firm sells in a market to its net output there.

        Returns, for each quantity that a firm believes to move a price: its variable, its time,
        the nodes at which it is sold, the believed slope, and the MW of it that are sold ahead.
        """
        beliefs = []
        for firm, hub, time in product(self.firms, self.nodes, self.weight):
            if not (nodes := [node for node in self.nodes if self.hub[time][node] == hub]):
                continue
            slopes = {n: self.at_node("slope", n, time) for n in nodes if self.has_curve(n)}
            conduct = self.get("conduct", {"firm": firm}, 1)
            terms = {v: x for node in nodes for v, x in self.output[firm, node, *time].items()}
            if self.design == "bilateral":
                for node in (n for n in nodes if n in slopes or n in self.borders):
                    sold = self.sales[firm, node, *time] = self.variable(-self.reverse[firm, node])
                    terms[sold] = -1
                    ahead = self.sold_ahead(firm, [node], time)
                    beliefs.append((sold, time, [node], conduct * slopes.get(node, 0), ahead))
                self.row(terms, 0, 0)
            elif self.design == "poolco" and slopes and terms:
                sold = self.variable(-inf)
                self.row(terms | {sold: -1}, 0, 0)
                slope = 1 / sum(1 / slope for slope in slopes.values())
                ahead = self.sold_ahead(firm, nodes, time)
                beliefs.append((sold, time, nodes, conduct * slope, ahead))
        return beliefs

    def clear(self, time):
        """Demand, Kirchhoff's laws on voltage angles, and each node's balance, at one time."""
        island, weight = self.island[time], self.weight[time]
        angle = {n: self.variable(*(0, 0) if island[n] == n else (-inf, inf)) for n in self.nodes}
        reactance = {line: self.get("reactance", {"line": line}) for line in self.labels["line"]}
        typical = np.median(np.abs(list(reactance.values()) or 1))
        taken = {node: {} for node in self.nodes}
        for kind in ("line", "link"):
            for label in self.labels[kind]:
                limits, (start, end) = self.limits(kind, label, time), self.ends(kind, label)
                flow = self.variable(*limits)
                self.flow[kind, label, *time], taken[start][flow], taken[end][flow] = flow, 1, -1
                if kind == "line" and limits != (0, 0):
                    drop = {flow: reactance[label] / typical, angle[start]: -1, angle[end]: 1}
                    self.row(drop, 0, 0)
        for node in self.nodes:
            fixed = self.at_node("fixed", node, time, 0)
            used = self.consumption[node, *time] = self.variable(-inf)
            if self.has_curve(node):
                answering = self.variable(0)
                self.row({used: 1, answering: -1}, fixed, fixed, name=("demand", node, *time))
                intercept, slope = (self.at_node(x, node, time) for x in ("intercept", "slope"))
                self.cost(answering, -weight * intercept, weight * slope)
            else:
                assert not (fixed and self.design == "bilateral"), f"{node} has only fixed demand"
                self.row({used: 1}, fixed, fixed)
            made = {v: -x for f in self.firms for v, x in self.output[f, node, *time].items()}
            self.row(taken[node] | made | {used: 1}, 0, 0, name=("balance", node, *time))


def stated(case, tax, market, charge=None):
    """The whole market, and a function that gives its real costs."""
    qp = MarketQP(case, market)
    for time in qp.weight:
        qp.clear(time)
    real_costs = qp.costs_so_far()
    qp.add_levies(tax, charge)
    for sold, time, _, slope, ahead in qp.add_selling():
        qp.cost(sold, -qp.weight[time] * slope * ahead, qp.weight[time] * slope)
    for key, used in qp.consumption.items():
        if market == "bilateral" and qp.has_curve(key[0]) and key[0] in qp.borders:
            qp.row({used: 1}, lower=0)
        if market == "bilateral" and (qp.has_curve(key[0]) or key[0] in qp.borders):
            sold = {qp.sales[firm, *key]: 1 for firm in qp.firms}
            qp.row(sold | {used: -1}, 0, 0, name=("purchases", *key))
    return qp, real_costs


def over_periods(case, taxes, market="poolco"):
    """Each period's own QP, in which new capacity is free, and then who pays for what stands."""
    periods, whole, parts = case["period"].values.tolist(), Builder(0), {}
    get, offered = reader(case), case.get("investment_cost", case["capacity"] * nan).notnull()
    weight = {p: get("period_weight", {"period": p}) for p in periods}
    weight = {p: x / sum(weight.values()) for p, x in weight.items()}
    year = {p: get("year", {"period": p}, 0) for p in periods}
    free = xr.where(offered.broadcast_like(case["period"]).any("period"), 0, nan)
    for p, tax in zip(periods, taxes, strict=True):
        qp, costs = stated(case.sel(period=p, drop=True).assign(investment_cost=free), tax, market)
        first, whole.mw = len(whole.linear), qp.mw
        parts[p] = qp, costs, first
        whole.linear += [weight[p] * x for x in qp.linear]
        whole.square += [weight[p] * x for x in qp.square]
        whole.rows += [({first + v: x for v, x in row.items()}, *ends) for row, *ends in qp.rows]

    paid = {p: {} for p in periods}
    for unit in parts[periods[0]][0].investment:
        stands = {p: {} for p in periods}
        for built in set(year.values()):
            cells = {p: keyed((*UNIT, "period"), (*unit, p)) for p in periods if year[p] == built}
            cost = sum(weight[p] * get("investment_cost", at) for p, at in cells.items())
            if not isnan(cost := cost / sum(map(weight.get, cells)) / 8760):
                new, life = whole.variable(), get("lifetime", next(iter(cells.values())), inf)
                for p in (p for p in periods if built <= year[p] < built + life):
                    stands[p][new], paid[p][new] = 1, cost
                    whole.cost(new, weight[p] * cost)
        for p, (qp, _, first) in parts.items():
            whole.row(stands[p] | {first + qp.investment[unit]: -1}, 0, 0)
    x, _ = whole.solve()

    def total(terms, first=0):
        return sum(factor * x[first + v] for v, factor in terms.items())

    emitted = [total(qp.emissions, first) for qp, _, first in parts.values()]
    surplus = [-costs(x[first:]) - total(paid[p]) for p, (_, costs, first) in parts.items()]
    made = [
        sum(qp.weight[key[2:]] * total(net, first) for key, net in qp.output.items())
        for qp, _, first in parts.values()
    ]
    return SimpleNamespace(production=made, emissions=emitted, surplus=surplus)


def equilibrium(case, tax=0, market="poolco", charge=None, extend=None):
    """The equilibrium, or None if there is none.

    `charge` is in €/MWh over any of (firm, source, node); like the tax, it is no part of `surplus`.
    `extend(qp)` adds to the `MarketQP`: `x[variable]` and `row_price[name]` then hold the answers,
    and the costs that it adds count in `value` alone. `value` is what the QP maximises: the
    surplus, less the tax, the charge and the term for market power. A row's price is the gain in
    `value` per unit by which its limit rises.
    """
    qp, real_costs = stated(case, tax, market, charge)
    if extend:
        extend(qp)
    if (found := qp.solve()) is None:
        return None
    x, row_price = found

    def total(terms):
        return float(sum(factor * x[v] for v, factor in terms.items()))

    @cache
    def index(dim):
        return pd.Index(qp.labels[dim], name=dim)

    def labelled(dims, cells, absent=0.0):
        values = [cells.get(key, absent) for key in product(*(qp.labels[dim] for dim in dims))]
        coords = [index(dim) for dim in dims if dim != "hour" or "hour" in case.dims]
        return xr.DataArray(np.reshape(values, list(map(len, coords))), coords)

    def solved(dims, variables):
        return labelled(dims, {key: x[v] for key, v in variables.items()})

    def on_curve(node, time):
        answering = x[qp.consumption[node, *time]] - qp.at_node("fixed", node, time, 0)
        return qp.at_node("intercept", node, time) - qp.at_node("slope", node, time) * answering

    loads = [key[0] for key in qp.consumption if qp.at_node("fixed", key[0], key[1:], 0)]
    buyers = [node for node in qp.nodes if qp.has_curve(node) or node in {*loads, *qp.borders}]
    price, fee, rent = {}, {}, 0
    for node, (time, weight) in product(qp.nodes, qp.weight.items()):
        if (hub := qp.hub[time][node]) in [qp.hub[time][buyer] for buyer in buyers]:
            key = (node, *time)
            here, at_hub = (row_price["balance", n, *time] / weight for n in (node, hub))
            price[key], fee[key] = here, here - at_hub
            if node in qp.borders and market == "bilateral":
                price[key] = here - row_price["purchases", *key] / weight
            elif qp.has_curve(node) and market == "bilateral":
                price[key] = on_curve(node, time)
                if qp.at_node("fixed", node, time, 0) > 0:  # which is served at any price
                    price[key] = -row_price["demand", *key] / weight
            elif market == "bilateral":  # nobody sells here, so this is only a convention
                price[key] = on_curve(hub, time) + fee[key]
            made = sum(total(qp.output[firm, *key]) for firm in qp.firms)
            rent += weight * fee[key] * (x[qp.consumption[key]] - made)
    stored = ("storage", *TIME)
    return SimpleNamespace(
        tax=xr.DataArray(tax),
        total_production=sum(qp.weight[key[2:]] * total(net) for key, net in qp.output.items()),
        total_emissions=total(qp.emissions),
        surplus=-real_costs(x),
        value=-qp.costs_so_far()(x),
        congestion_rent=rent,
        production=solved(UNIT + TIME, qp.production),
        consumption=solved(("node", *TIME), qp.consumption),
        price=labelled(("node", *TIME), price, nan),
        wheeling_fee=labelled(("node", *TIME), fee, nan),
        sales=solved(("firm", "node", *TIME), qp.sales),
        storage_output=solved(stored, qp.discharging) - solved(stored, qp.charging),
        storage_level=solved(stored, qp.level),
        investment=solved(UNIT, qp.investment),
        flow={key: x[v] for key, v in qp.flow.items()},
        x=x,
        row_price=row_price,
    )


def best_response_gain(case, result, firm, market, charge=None):
    """The most that a firm could gain, in €/h, by changing all that it decides.

    It takes fees and its rivals as given, and believes that the price falls by its conduct times
    the slope of demand. Fails if the firm could not do what the result says that it does.
    """
    told = reader(result if isinstance(result, xr.Dataset) else vars(result))
    qp = MarketQP(case, market, [firm])
    qp.add_levies(told("tax", {}), charge)
    plan, net = [], defaultdict(float)  # each decision's terms, with its value in the result
    for key, z in qp.production.items():
        plan.append(({z: 1}, told("production", keyed(UNIT + TIME, key))))
        net[key[2:]] += plan[-1][1]
    for key, given in qp.discharging.items():
        at = keyed(("storage", *TIME), key)
        plan.append(({given: 1, qp.charging[key]: -1}, told("storage_output", at)))
        net[qp.get("storage_node", at), *key[1:]] += plan[-1][1]
    for unit, new in qp.investment.items():
        plan.append(({new: 1}, told("investment", keyed(UNIT, unit))))
        # At zero profit, rounding alone would pay without end. A concave gain shows nearby too.
        qp.row({new: 1}, upper=plan[-1][1] + 10 * qp.mw)

    for sold, time, nodes, slope, ahead in qp.add_selling():
        weight, before = qp.weight[time], sum(net[node, *time] for node in nodes)
        if market == "bilateral":
            at = keyed(("firm", "node", *TIME), (firm, *nodes, *time))
            plan.append(({sold: 1}, before := told("sales", at)))
            qp.cost(sold, weight * (told("wheeling_fee", at) - told("price", at)))
        qp.cost(sold, -weight * slope * (before + ahead), 2 * weight * slope)
    for (_, node, *time), terms in qp.output.items():
        name = "wheeling_fee" if market == "bilateral" else "price"
        earned = told(name, keyed(("node", *TIME), (node, *time)))
        if isnan(earned):  # no market here, so nobody would take any more
            assert not qp.has_curve(qp.hub[tuple(time)][node]), f"{name} is blank at {node}"
            qp.row(terms, *[round(net[node, *time], 5)] * 2)
            continue
        for variable, factor in terms.items():
            qp.cost(variable, -qp.weight[tuple(time)] * factor * earned)
    if not plan:
        return 0.0

    loss = qp.costs_so_far()
    best, _ = qp.solve()
    # A result omits what storage takes and spills, so find the best way to carry out its plan.
    misses = []
    for terms, value in plan:
        over, under = qp.variable(), qp.variable()
        qp.row(terms | {over: -1, under: 1}, value, value)
        misses += [over, under]
    for miss in misses:
        qp.cost(miss, 1e4)
    actual, _ = qp.solve()
    assert actual[misses].max() < 1e-6 * qp.mw, f"{firm} cannot carry out its part of the result"
    return loss(actual) - loss(best)


def with_projects(case, built):
    """The case once these projects are built: their names, or a true or false for each project."""
    built = np.asarray(list(built) if isinstance(built, set) else built)
    names = case["project"].values[built] if built.dtype == bool else built
    get, case = reader(case), case.drop_dims("project")
    for name in names.tolist():
        at = {"project": name}
        size, reactance = get("project_capacity", at), get("project_reactance", at)
        if line := get("project_line", at, ""):
            limits = [x for x in ("line_capacity", "line_capacity_reverse") if x in case]
            case = case.assign({x: case[x] + size * (case["line"] == line) for x in limits})
            continue
        kind = "link" if isnan(reactance) else "line"
        new = {f"{kind}_{side}": get(f"project_{side}", at) for side in ("from", "to")}
        new |= {f"{kind}_capacity": size} | ({} if kind == "link" else {"reactance": reactance})
        case = case.reindex({kind: [*case[kind].values, name]}) if kind in case else case
        case = case.assign_coords({kind: np.array(case.indexes.get(kind, [name]), object)})
        blank = xr.full_like(case[kind], nan, float)
        for x, value in (new | {f"{kind}_capacity_reverse": nan}).items():
            value = np.array(value, object if isinstance(value, str) else float)
            case = case.assign({x: case.get(x, blank).where(case[kind] != name, value)})
    return case
