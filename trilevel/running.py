"""Run a request by its methods, and label what they find as one kind of result."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from importlib.metadata import version
from time import time
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from trilevel.about import VERSION
from trilevel.dispatch import PRACTICAL, Request, methods_for
from trilevel.io.files.stamp import FORMAT_VERSION
from trilevel.lcp.curve import AFTER, BEFORE
from trilevel.market.block import Answer
from trilevel.market.result import build_result
from trilevel.methods.conflict import explained
from trilevel.methods.frontier import build_frontier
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


def optimum(request: Request, workers: Any, progress: bool) -> xr.Dataset:
    """The regulator's best rates, and the equilibrium there."""

    def find(request: Request, method: str, workers: Workers) -> xr.Dataset:
        return _result(request, [_best(request, method, workers)])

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
    """See `api.explore`."""
    if (count := len(request.charges.free)) != 1:
        raise ValueError(
            f"A frontier follows one instrument, and {count} have no rate. "
            "Leave exactly one without."
        )

    def find(request: Request, method: str, workers: Workers) -> list[xr.Dataset]:
        along = _along(request, method, workers)
        found = [_finish(request, method, along.frontier())]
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
                    request = replace(request, is_congested=True)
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
    if request.has_closed_form:
        budget = budget._replace(basis=DENSE)
    return ExactPath(request.conditions, charges, workers, policy, span, budget=budget)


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

    limit = request.deadline - request.started if request.deadline < np.inf else None
    if limit is None and request.method == "auto":
        limit = PATIENCE
    kkt, charges, policy = request.kkt, request.charges, cast(Policy, request.policy)
    if method == "mpec":
        return by_mpec(kkt, request.conditions, charges, policy, workers, request.solver, limit)
    return by_paper(kkt, charges, policy, method, request.solver, limit, request.tighten)


def _result(request: Request, answers: list[Answer]) -> xr.Dataset:
    """Label the points of some answers."""
    labels = request.case, request.order, request.instruments, np.ndim(request.taxes) > 0
    first, *rest = (build_result(x, request.charges, request.policy, *labels) for x in answers)
    if not rest:
        return first
    result = xr.concat([first, *rest], "tax", coords="minimal", compat="override", join="exact")
    return result.assign_attrs(residual=max(each.attrs["residual"] for each in answers))


def _empty(request: Request, why: NoOptimum) -> xr.Dataset:
    """A result without a point: shaped like any other, with NaN for every number."""
    points, conditions = np.size(request.taxes), request.conditions
    rates = np.zeros((points, len(request.charges.rates)))
    answer = Answer(conditions, np.zeros((points, conditions.size)), rates, {"residual": np.nan})
    policy = request.policy and replace(request.policy, min_renewable_share=None)
    result = _result(replace(request, policy=policy), [answer]).map(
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
