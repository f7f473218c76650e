"""Which method answers a request, and what is done before and after any of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from trilevel.about import VERSION
from trilevel.arguments import MARKETS, SOLVERS, check_choice
from trilevel.case import check_case
from trilevel.faults import listing
from trilevel.io.files.stamp import FORMAT_VERSION
from trilevel.market import closed
from trilevel.market.block import Answer, CertificateError, MarketLCP
from trilevel.market.instruments import Instrument, Tax, build_charges, is_uniform
from trilevel.market.parameters import Extension, Market
from trilevel.market.projects import with_candidates
from trilevel.market.result import build_result, warn_of_negative_consumption
from trilevel.methods.conflict import explain
from trilevel.methods.frontier import build_frontier
from trilevel.methods.path import ExactPath, lever_and_nudge, too_large
from trilevel.methods.plans import OPERATORS, Planning
from trilevel.methods.search import Search
from trilevel.methods.welfare import near_best
from trilevel.policy import NoOptimum, Policy
from trilevel.workers import Workers

if TYPE_CHECKING:
    from trilevel.market.kkt import KKTSystem

ALONG_ONE_RATE = ("auto", "path", "search")
PRACTICAL = 14_000
"""Indices in a block up to which "auto" takes the path. Its cost grows as their square."""
PATIENCE = 300.0
"""Seconds that "auto" gives the MPEC for several instruments, unless it is told otherwise."""


def state(market: Market) -> MarketLCP:
    """The closed form where it applies, and otherwise the linopy model."""
    if closed.applies(market):
        return closed.ClosedForm(market)
    from trilevel.market.kkt import KKTSystem  # loading linopy takes longer than a small solve

    return KKTSystem(market)


class Run:
    """One call of an entry point.

    Labels are sorted on the way in and put back on the way out, so that no tie is settled by the
    order of a case's rows. An extension sees the user's own order, since it may pair by position.
    """

    def __init__(
        self,
        case: xr.Dataset,
        design: str,
        extend: Extension | None,
        listed: tuple[Instrument, ...] | None,
        operator: str,
        team: Workers,
        policy: Policy | None = None,
        taxes: Any = None,
    ) -> None:
        """`listed` are the user's instruments. A solve has a `policy`, an equilibrium `taxes`."""
        self.started, self.team, self.operator, self.method = perf_counter(), team, operator, "path"
        self.listed, self.policy, self.taxes = listed, policy, taxes
        check_choice("market", design, MARKETS)
        check_choice("operator", operator, tuple(OPERATORS))
        if extend is not None and not callable(extend):
            raise ValueError(f"extend is {extend!r}. Give a function of the model and the case.")
        case = check_case(case)
        self.has_plans = bool(case.sizes.get("project"))
        self.case = case = with_candidates(case) if self.has_plans else case
        order = {dim: np.argsort(case.variables[dim].values) for dim in case.dims if not extend}
        self.order = {dim: at for dim, at in order.items() if (at[1:] < at[:-1]).any()}
        self.market = Market(case.isel(self.order) if self.order else case, design, extend)
        uniform = (Tax(),) if listed is None or taxes is not None else ()
        max_tax = policy.max_tax if policy else None
        self.charges = build_charges(self.market, (*(listed or ()), *uniform), max_tax)

    @cached_property
    def statement(self) -> MarketLCP:
        """The market for the path."""
        return state(self.market)

    @cached_property
    def program(self) -> "KKTSystem":
        """The market for every other method."""
        from trilevel.market.kkt import KKTSystem

        if closed.applies(self.market):
            return KKTSystem(self.market)
        return cast(KKTSystem, self.statement)

    def optimum(
        self, method: str, gap: float, solver: str | None, limit: float | None, tighten: bool
    ) -> Answer:
        """The regulator's best rates."""
        if method == "auto" and self._obstacle("path") and not self._obstacle("mpec"):
            method, limit = "mpec", PATIENCE if limit is None else limit
        if method in ALONG_ONE_RATE:
            found = self.along(method, gap, limit)
            answer = found.optimum()
            answer.attrs.update(self._near_best(found))
            return answer

        from trilevel.methods.single_level import by_mpec, by_paper

        self._take(method)
        policy, solver = cast(Policy, self.policy), solver or SOLVERS[0]
        if method == "mpec":
            return by_mpec(
                self.program, self.statement, self.charges, policy, self.team, solver, limit
            )
        return by_paper(self.program, self.charges, policy, method, solver, limit, tighten)

    def along(
        self, method: str, gap: float = 0, limit: float | None = None
    ) -> ExactPath | Planning | Search:
        """What follows one rate. Each kind has the methods `at`, `optimum` and `frontier`."""
        search = "search" if self.taxes is None else "qp"  # at a given tax it is one solve
        can_search = method == "auto" and not self._obstacle(search)
        if method == "auto":
            method = search if can_search and self.statement.largest > PRACTICAL else "path"
        self._take(method)
        span = None if self.taxes is None else (self.taxes.min(), self.taxes.max())
        if self.has_plans:
            return Planning(
                self.market, state, self.charges, self.team, self.operator, self.policy, span
            )
        if method == "path":
            try:
                return ExactPath(self.statement, self.charges, self.team, self.policy, span)
            except CertificateError:  # rounding, unless there is no equilibrium at all
                if not can_search:
                    raise
                explain(self.statement)
        self.method = search
        return Search(self.program, self.charges, self.team, self.policy, gap, limit)

    def _near_best(self, found: ExactPath | Planning | Search) -> dict[str, list[float]]:
        """The lowest and the highest rate that keep 99 % of the gain, where a path can tell."""
        policy, is_traced = cast(Policy, self.policy), self.method == "path" and self.charges.free
        if policy.damage is None or policy.min_renewable_share or not is_traced:
            return {}
        curve = found.envelope if isinstance(found, Planning) else cast(ExactPath, found).curve
        table, _ = build_frontier(self.market, self.charges, curve, [""] * len(curve.rate))
        lowest, _, highest = near_best(table, policy.damage)
        return {"near_best": [lowest, highest]}

    def _take(self, method: str) -> None:
        """Settle on a method, or refuse it and name one that holds the request."""
        if not (why := self._obstacle(method)):
            self.method = method
            return
        others = ("path", "search", "mpec") if self.policy else ("path",)
        obstacles = {other: self._obstacle(other) for other in others}
        if not (obstacles["path"] or self.has_plans):
            obstacles["path"] = too_large(self.statement)
        for other, obstacle in obstacles.items():
            if not obstacle:
                raise ValueError(f"{why}, or use method={other!r}.")
        reasons = dict.fromkeys([why, obstacles["path"], obstacles.get("mpec", why)])
        raise ValueError(f"No method holds this request. {'. '.join(reasons)}.")

    def _obstacle(self, method: str) -> str:
        """What a method cannot hold of this request and how to do without it, or else nothing."""
        market, charges, policy = self.market, self.charges, self.policy
        chosen = [charges.instruments[k] for k in charges.free]
        has_floor = policy and policy.min_renewable_share
        if self.has_plans and method != "path":
            return (
                f"The method {method!r} cannot hold the case's projects. Drop them with "
                "case.drop_dims('project')"
            )
        if method in ("path", "search") and len(chosen) > 1:
            return f"The {method} moves one instrument, and {len(chosen)} are free. Fix all but one"
        if method == "path" and has_floor and lever_and_nudge(market, charges, policy)[1].any():
            return (
                "The path holds min_renewable_share only if it chooses no rate or the uniform tax, "
                "and then under a damage only without fixed instruments. Leave the floor out"
            )
        if method == "search" and has_floor:
            return "The search cannot hold min_renewable_share. Leave it out"
        if method == "search" and chosen:
            if not is_uniform(chosen[0]):
                return (
                    "The search's bounds hold only for the uniform tax, and not for the "
                    f"{chosen[0]}. Fix its rate"
                )
            # Welfare also counts what fixed instruments pay, which has no bound.
            if policy and policy.damage is not None and (charges.rates @ charges.per_rate).any():
                return "The search cannot bound welfare beside fixed instruments. Leave them out"
        if method == "mpec" and not chosen:
            return "Every instrument has a rate, so the MPEC has nothing to choose. Leave one free"
        if method in ("strong-duality", "lcp"):
            from trilevel.methods.paper import beyond_the_paper

            if found := beyond_the_paper(market) + ["instruments"] * (self.listed is not None):
                return f"The paper's model {method!r} cannot hold {listing(found)}. Leave that out"
        return ""

    @contextmanager
    def working(self) -> Iterator[None]:
        """Start the team, and say why if a solution is missed."""
        with self.team:
            try:
                yield
            except CertificateError as error:
                statement = self.statement if self.method == "path" else self.program
                explain(statement)
                raise error.worded(statement) from None

    def result(self, answers: list[Answer], policy: Policy | None = None) -> xr.Dataset:
        """Label the points of some answers, and say what they are worth under a `policy`."""
        labels = self.case, self.order, self.listed, np.ndim(self.taxes) > 0
        first, *rest = (build_result(each, self.charges, policy, *labels) for each in answers)
        if not rest:
            return first
        result = xr.concat([first, *rest], "tax", coords="minimal", compat="override", join="exact")
        return result.assign_attrs(residual=max(each.attrs["residual"] for each in answers))

    def empty(self, why: NoOptimum) -> xr.Dataset:
        """A result without a point: shaped like any other, with NaN for every number."""
        points, statement = np.size(self.taxes), self.statement
        size = sum(len(make().q) for make in statement.blocks)
        rates = np.zeros((points, len(self.charges.rates)))
        policy = self.policy and replace(self.policy, min_renewable_share=None)
        answer = Answer(statement, np.zeros((points, size)), rates, {"residual": np.nan})
        result = self.result([answer], policy).map(
            lambda x: xr.full_like(x, np.nan if x.dtype == float else False), keep_attrs=True
        )
        result = result.assign_coords(tax=self.taxes) if np.ndim(self.taxes) else result
        return result.assign_attrs(why.attrs())

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Warn of what is odd, and say how the result was made."""
        if "consumption" in result:
            warn_of_negative_consumption(result, self.case, self.market.scale.power)
        elif "project" in result.dims:
            result = result.sel(project=self.case["project"].values)
        made: dict = {"status": "optimal", "method": self.method, "market": self.market.design}
        made |= {"operator": self.operator} if self.has_plans else {}
        if self.policy:
            made |= {name: x for name, x in self.policy.given().items() if name not in result}
        stamp = {"version": VERSION, "format_version": FORMAT_VERSION}
        result.attrs = made | result.attrs | {"seconds": perf_counter() - self.started} | stamp
        return result
