"""Run a request by its methods, and label what they find as one kind of result."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from importlib.metadata import version
from time import time
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from trilevel.about import VERSION
from trilevel.arguments import SOLVERS, check_choice
from trilevel.dispatch import FOR_FRONTIER, PRACTICAL, Request, methods_for
from trilevel.io.files.stamp import FORMAT_VERSION
from trilevel.lcp.curve import AFTER, BEFORE
from trilevel.market.accounts import zone_surplus
from trilevel.market.block import Answer
from trilevel.market.instruments import Charges
from trilevel.market.result import Labels, build_result
from trilevel.methods.conflict import explained
from trilevel.methods.frontier import build_frontier
from trilevel.methods.game import Game, Payoff, Profile, trace_payoff
from trilevel.methods.path import ExactPath
from trilevel.methods.plans import Planning
from trilevel.methods.search import Search, Stalled
from trilevel.methods.tracing import BasisTooLarge, Budget, TooManyPivots
from trilevel.methods.welfare import near_best
from trilevel.policy import NoOptimum, Policy
from trilevel.workers import Workers

T = TypeVar("T")

PATIENCE = 300.0
"""Seconds that "auto" gives the MPEC for several instruments, unless it is told otherwise."""
DENSE = 200
"""Basic indices up to which a pivot in the closed form is cheaper than one in the linopy model."""
NOT_FOUND = "no equilibrium found"


def optimum(request: Request, workers: Any, progress: bool) -> xr.Dataset:
    """The regulator's best rates, and the equilibrium there."""

    def find(request: Request, method: str, workers: Workers) -> xr.Dataset:
        if (zone := request.zone) is None:
            return _result(request, [_best(request, method, workers)])
        path = _path(request, request.charges, workers)
        damage = cast(Policy, request.policy).given()["damage"]
        rate, _ = trace_payoff(path, zone, damage).best()
        result = _result(request, path.at(min(rate, path.span[1])))
        own = zone_surplus(result, zone) - damage * result["total_emissions"].item()
        return result.assign(objective=result["objective"].copy(data=own)).assign_attrs(zone=zone)

    return _finish(request, *_run(request, workers, progress, find, _empty))


def equilibria(request: Request, workers: Any, progress: bool) -> xr.Dataset:
    """The equilibrium at each of the request's taxes."""

    def find(request: Request, method: str, workers: Workers) -> xr.Dataset:
        return _result(request, _along(request, method, workers).at(np.ravel(request.taxes)))

    return _finish(request, *_run(request, workers, progress, find, _empty))


def frontier(
    request: Request,
    pick: Callable[[xr.Dataset], Sequence[tuple[float, bool]]],
    workers: Any,
    progress: bool,
) -> tuple[xr.Dataset, list[xr.Dataset]]:
    """A frontier, and a result at each point that `pick` finds: a rate, and if before a jump."""
    check_choice("method", request.method, FOR_FRONTIER)
    if (count := len(request.charges.free)) != 1:
        raise ValueError(
            f"A frontier follows one instrument, and {count} have no rate. "
            "Leave exactly one without."
        )

    def find(request: Request, method: str, workers: Workers) -> list[xr.Dataset]:
        along = _along(request, method, workers)
        if request.zone and isinstance(along, ExactPath):
            table = along.frontier(trace_payoff(along, request.zone, 0.0, is_whole=True).curve)
        else:
            table = along.frontier()
        found = [_finish(request, method, table)]
        if points := pick(found[0]):
            rates, before = np.array(points).T
            for answer in along.at(rates, np.where(before, BEFORE, AFTER)):
                found += [_result(request, [each]) for each in answer.points()]
        return found

    def empty(request: Request, why: NoOptimum) -> list[xr.Dataset]:
        names = ("tax", "total_production", "total_emissions", "surplus")
        return [xr.Dataset(dict.fromkeys(names, ("breakpoint", np.zeros(0))), attrs=why.attrs())]

    method, found = _run(request, workers, progress, find, empty)
    curve, *results = (_finish(request, method, each) for each in found)
    return curve, results


def nash(request: Request, start: Any, workers: Any, progress: bool) -> xr.Dataset:
    """The distinct equilibria that the starts reach, or else the point of least regret."""

    def find(request: Request, method: str, workers: Workers) -> xr.Dataset:
        game = Game(lambda turn: _payoff(request, turn), request.charges.upper, workers)
        ends, reasons = [], []
        try:
            for rates in game.starts() if start is None else [start]:
                point, reason = game.play(rates)
                ends.append(_at_point(request, point))
                if ends[-1]["regret"].any() and reason not in reasons:
                    reasons.append(reason)
        except TimeoutError:
            if not game.met:
                raise
            reasons.append("Time ran out before every start was played out. Raise time_limit.")
        found = [end for end in ends if not end["regret"].any()]
        found = found or [_at_point(request, min(game.met, key=lambda point: point.regret.max()))]
        if np.allclose(found[0]["payoff"], found[-1]["payoff"], rtol=1e-7, atol=0):
            found = found[:1]  # their rates differ only where that changes nothing
        found.sort(key=lambda end: -end["payoff"].values.sum())
        result = xr.concat(found, "equilibrium", "all", "minimal", "override", join="exact")
        result.attrs["status"] = NOT_FOUND if result["regret"].any() else "equilibrium"
        return result.assign_attrs(reason=" ".join(reasons)) if reasons else result

    def empty(request: Request, why: NoOptimum) -> xr.Dataset:
        result = _by_player(request, _empty(request, why), np.nan).expand_dims("equilibrium")
        return result.assign_attrs(status=NOT_FOUND)

    return _finish(request, *_run(request, workers, progress, find, empty))


def best_replies(request: Request, player: int, rates: Any) -> np.ndarray:
    """One of two players' best rate against each of the other's `rates`."""

    def find(request: Request, method: str, workers: Workers) -> np.ndarray:
        return np.array([_payoff(request, (player, (x, x))).best()[0] for x in rates])

    def empty(request: Request, why: NoOptimum) -> np.ndarray:
        raise ValueError(f"No best reply was found. {why.attrs()['reason']}") from None

    return _run(request, 1, False, find, empty)[1]


def _payoff(request: Request, turn: tuple) -> Payoff:
    """A player's payoff along its own rate. The `turn` is that player, and all the rates."""
    player, rates = turn
    path = _path(request, request.charges._replace(rates=np.array(rates), free=[player]), Workers())
    return trace_payoff(path, *list(request.players.items())[player])


def _at_point(request: Request, point: Profile) -> xr.Dataset:
    charges, rate = request.charges._replace(rates=point.rates), point.rates[0]
    path = ExactPath(request.conditions, charges, Workers(), span=(rate, rate), by_zone=True)
    return _by_player(request, _result(request, path.at(rate)), point.bounds)


def _by_player(request: Request, result: xr.Dataset, bounds: Any) -> xr.Dataset:
    """Regret is measured from the result's own accounts, up to the `bounds` of the replies."""
    if taken := {"payoff", "regret", "player", "equilibrium"} & {*result.variables, *result.dims}:
        raise ValueError(f"extend: a game already uses the name {min(taken)!r}. Choose another.")
    emissions, players = result["total_emissions"].item(), request.players
    payoff = np.array([zone_surplus(result, k) - d * emissions for k, d in players.items()])
    size = max(abs(result["surplus"].item()), request.market.scale.totals.surplus / 20)
    regret = np.where(bounds - payoff < 1e-9 * size, 0.0, bounds - payoff)
    result.coords["player"] = "instrument", np.array(list(players), object)
    result, units = result.swap_dims(instrument="player"), {"units": "€/h"}
    return result.assign(payoff=("player", payoff, units), regret=("player", regret, units))


def _run(
    request: Request,
    workers: Any,
    progress: bool,
    find: Callable[[Request, str, Workers], T],
    empty: Callable[[Request, NoOptimum], T],
) -> tuple[str, T]:
    """Try each method until one succeeds, or proves that there is no answer."""
    pool, methods = Workers(workers, progress, request.deadline), methods_for(request)
    try:
        with pool:
            while True:
                try:
                    with nullcontext() if methods[0] == "path" else explained(request.kkt):
                        return methods[0], find(request, methods[0], pool)
                except BasisTooLarge:
                    request = request.congested
                    methods = methods_for(request)
                except (ArithmeticError, Stalled):
                    if len(methods) == 1:
                        raise
                    methods.pop(0)
    except NoOptimum as why:
        return methods[0], empty(request, why)
    except TimeoutError as error:
        if time() < request.deadline:
            raise
        return methods[0], empty(request, NoOptimum("time_limit", f"{error} Raise time_limit."))


def _along(request: Request, method: str, workers: Workers) -> ExactPath | Planning | Search:
    """What follows one rate. Each kind has the methods `at`, `optimum` and `frontier`."""
    charges, policy, taxes = request.charges, request.policy, request.taxes
    if method != "path":
        return Search(request.kkt, charges, workers, policy, request.gap, request.deadline)
    span, budget = None if taxes is None else (taxes.min(), taxes.max()), Budget(request.deadline)
    if "project" in request.case.dims:
        return Planning(request.market, charges, workers, request.operator, policy, span, budget)
    return _path(request, charges, workers, span)


def _path(request: Request, charges: Charges, workers: Workers, span: Any = None) -> ExactPath:
    """Whatever may be a zone's payoff has its ties settled by one rule."""
    budget = Budget(request.deadline, basis=DENSE if request.has_closed_form else np.inf)
    by_zone = bool(request.zone or request.players or (span and request.instruments))
    settings = request.policy, span, not request.players, budget, by_zone
    return ExactPath(request.conditions, charges, workers, *settings)


def _best(request: Request, method: str, workers: Workers) -> Answer:
    if method not in ("path", "search"):
        return _by_solver(request, method, workers)
    along, policy = _along(request, method, workers), cast(Policy, request.policy)
    if isinstance(along, Search):
        return _by_search(request, along, workers)
    answer = along.optimum()
    if policy.damage is not None and request.charges.free and not policy.min_renewable_share:
        events = [""] * len(along.curve.rate)
        table, _ = build_frontier(request.market, request.charges, along.curve, events)
        lowest, _, highest = near_best(table, policy.damage)
        answer.attrs["near_best"] = [lowest, highest]
    return answer


def _by_search(request: Request, search: Search, workers: Workers) -> Answer:
    """Under "auto", trace the taxes that the search leaves open, unless that takes too long."""
    kkt, charges, policy = request.kkt, request.charges, search.policy
    if request.method == "auto" and kkt.largest <= PRACTICAL and charges.free:
        span, budget = search.open_taxes(), Budget(request.deadline, pivots=kkt.largest / 2)
        with suppress(TooManyPivots, TimeoutError, ArithmeticError):
            exact = ExactPath(kkt, charges, workers, policy, span, budget=budget).optimum()
            tax = float(exact.rates[0, charges.moved])
            totals = np.multiply(exact.attrs["promised"], kkt.market.scale.totals)
            bound = float(policy.objective(tax, *totals[:3]))
            exact.attrs.update(bound=bound, open_taxes=[tax, tax], solves=len(search.samples))
            return exact
    return search.optimum()


def _by_solver(request: Request, method: str, workers: Workers) -> Answer:
    from trilevel.methods.single_level import by_mpec, by_paper

    solver, limit = request.solver or SOLVERS[0], request.time_limit
    if limit is None and request.method == "auto":
        limit = PATIENCE
    kkt, charges, policy = request.kkt, request.charges, cast(Policy, request.policy)
    if method == "mpec":
        return by_mpec(kkt, request.conditions, charges, policy, workers, solver, limit)
    return by_paper(kkt, charges, policy, method, solver, limit, request.tighten)


def _result(request: Request, answers: list[Answer]) -> xr.Dataset:
    """Label the points of some answers."""
    labels = Labels(request.case, request.order, request.instruments, np.ndim(request.taxes) > 0)
    first, *rest = (build_result(x, request.charges, request.policy, labels) for x in answers)
    if not rest:
        return first
    result = xr.concat([first, *rest], "tax", coords="minimal", compat="override", join="exact")
    return result.assign_attrs(residual=max(each.attrs["residual"] for each in answers))


def _empty(request: Request, why: NoOptimum) -> xr.Dataset:
    """A result without a point: shaped like any other, with NaN for every number."""
    points, conditions = np.size(request.taxes), request.conditions
    rates = np.zeros((points, len(request.charges.rates)))
    answer = Answer(conditions, np.zeros((points, conditions.size)), rates, {"residual": np.nan})
    result = _result(request, [answer]).map(
        lambda x: xr.full_like(x, np.nan if x.dtype == float else False), keep_attrs=True
    )
    result = result.assign_coords(tax=request.taxes) if np.ndim(request.taxes) else result
    return result.assign_attrs(why.attrs())


def _finish(request: Request, method: str, result: xr.Dataset) -> xr.Dataset:
    """Say how a result or a frontier was made."""
    made: dict = {"status": "optimal", "method": method, "market": request.market.design}
    made["case_hash"] = request.case_hash
    if rule := getattr(request.market.extend, "func", request.market.extend):  # of a partial
        made["extend"] = getattr(rule, "__name__", type(rule).__name__)
    if method == "path":
        made |= {"solver": "trilevel", "solver_version": VERSION}
    elif method in ("search", "qp"):
        made |= {"solver": "piqp", "solver_version": version("piqp")}
    if "project" in request.case.dims:
        made["operator"] = request.operator
    if "project" in result.dims:
        result = result.sel(project=request.case["project"].values)
    if request.policy:
        made |= {name: x for name, x in request.policy.given().items() if name not in result}
    stamp = {"version": VERSION, "format_version": FORMAT_VERSION}
    result.attrs = made | result.attrs | {"seconds": time() - request.started} | stamp
    return result
