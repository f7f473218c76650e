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
from trilevel.io.files.stamp import FORMAT_VERSION
from trilevel.market import closed
from trilevel.market.block import Answer, Missed, Statement
from trilevel.market.instruments import Instrument, build_charges
from trilevel.market.projects import plans_of, with_candidates
from trilevel.market.result import blank, build_result, describe, warn_of_negative_consumption
from trilevel.market.setting import Extension, Market
from trilevel.path.conflict import explain
from trilevel.path.exact import ExactPath
from trilevel.path.frontier import build_frontier, events_of
from trilevel.path.planning import OPERATORS, Planning
from trilevel.path.search import Search
from trilevel.path.team import Team
from trilevel.policy import NoOptimum, Policy

if TYPE_CHECKING:
    from trilevel.market.program import Program

PRACTICAL = 14_000
"""Indices in a block up to which "auto" takes the path. Its cost grows as their square."""
PATIENCE = 300.0
"""Seconds that "auto" gives the MPEC for several instruments, unless it is told otherwise."""


def state(market: Market) -> Statement:
    """The closed form where it applies, and otherwise the linopy model."""
    if closed.applies(market):
        return closed.ClosedForm(market)
    from trilevel.market.program import Program  # loading linopy takes longer than a small solve

    return Program(market)


def _join(arrays: list) -> Any:
    is_labelled = isinstance(arrays[0], xr.DataArray)
    return xr.concat(arrays, "_point") if is_labelled else np.concatenate(arrays)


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
        instruments: tuple[Instrument, ...],
        operator: str,
        team: Team,
        max_tax: float | None = None,
    ) -> None:
        self.started, self.team, self.operator, self.method = perf_counter(), team, operator, "path"
        check_choice("market", design, MARKETS)
        check_choice("operator", operator, tuple(OPERATORS))
        if extend is not None and not callable(extend):
            raise ValueError(f"extend is {extend!r}. Give a function of the model and the case.")
        case = check_case(case)
        self.has_plans = bool(case.sizes.get("project"))
        if self.has_plans:
            plans_of(case)
            case = with_candidates(case)
        order = {dim: np.argsort(case.variables[dim].values) for dim in case.dims if not extend}
        self.order = {dim: at for dim, at in order.items() if (at[1:] < at[:-1]).any()}
        self.case = case
        self.market = Market(case.isel(self.order) if self.order else case, design, extend)
        self.charges = build_charges(self.market, instruments, max_tax)

    @cached_property
    def statement(self) -> Statement:
        """The market for the path."""
        return state(self.market)

    @cached_property
    def program(self) -> "Program":
        """The market for every other method."""
        from trilevel.market.program import Program

        return (
            Program(self.market) if closed.applies(self.market) else cast(Program, self.statement)
        )

    def along(self, method: str, moved: int | None, time_limit: Any = None, **settings: Any) -> Any:
        """A path, the paths of all plans, or a search. Each has `optimum` and `at`."""
        if self.has_plans:
            self._refuse_plans(method)
            return Planning(
                self.market, state, self.charges, moved, self.team, self.operator, **settings
            )
        policy = settings.get("policy")
        can_search = method == "auto" and not (policy and policy.min_renewable_share)
        can_search = can_search and Search.holds(self.market, self.charges, moved, policy)
        if method in ("auto", "path") and not (can_search and self.statement.largest > PRACTICAL):
            try:
                return ExactPath(self.statement, self.charges, moved, self.team, **settings)
            except Missed:  # rounding, unless there is no equilibrium at all
                if not can_search:
                    raise
                explain(self.statement)
        self.method = "search"
        return Search(self.program, self.charges, moved, self.team, time_limit)

    def optimum(
        self, policy: Policy, method: str, gap: float, solver: str | None, limit: Any, tighten: bool
    ) -> Answer:
        """The regulator's best rates."""
        free = self.charges.free
        moved = free[0] if free else None
        if method == "auto":  # the path holds a floor only where the search's bounds would hold
            is_floored = policy.min_renewable_share and free
            if len(free) > 1 or (
                is_floored and not Search.holds(self.market, self.charges, moved, policy)
            ):
                method, limit = "mpec", PATIENCE if limit is None else limit
        if method in ("auto", "path", "search"):
            if len(free) > 1:
                raise ValueError(
                    f"The {method} moves one instrument, and {len(free)} have no rate. Fix all but "
                    "one, or use the default method."
                )
            found = self.along(method, moved, limit, policy=policy)
            return (
                found.optimum(policy, gap) if isinstance(found, Search) else found.optimum(policy)
            )

        from trilevel.single_level import by_mpec, by_paper

        self._refuse_plans(method)
        self.method, solver = method, solver or SOLVERS[0]
        if method == "mpec":
            return by_mpec(
                self.program, self.statement, self.charges, policy, self.team, solver, limit
            )
        return by_paper(self.program, self.charges, policy, method, solver, limit, tighten)

    def _refuse_plans(self, method: str) -> None:
        if self.has_plans and method not in ("auto", "path"):
            raise ValueError(
                f"The method {method!r} cannot hold the case's projects. They need the path, with "
                "one instrument to choose. Or drop them: case.drop_dims('project')."
            )

    def frontier(self, method: str, gap: float, limit: Any) -> tuple[xr.Dataset, Any]:
        """The table of breakpoints, and what it was read from."""
        if len(self.charges.free) != 1:
            raise ValueError(
                f"A frontier follows one instrument, and {len(self.charges.free)} have no rate. "
                "Leave exactly one without."
            )
        found = self.along(method, self.charges.free[0], limit, with_events=True)
        if isinstance(found, Planning):
            return found.frontier().assign_attrs(residual=found.residual), found
        if isinstance(found, Search):
            curve, attrs = found.curve(gap)
            events = ["solved"] * len(curve.rate)
        else:
            curve, attrs = found.curve, {"residual": found.residual}
            events = events_of(found, curve.rate)
        return build_frontier(self.market, self.charges, curve, events)[0].assign_attrs(
            attrs
        ), found

    @contextmanager
    def working(self) -> Iterator[None]:
        """Start the team, and say why if a solution is missed."""
        with self.team:
            try:
                yield
            except Missed as error:
                statement = self.statement if self.method == "path" else self.program
                explain(statement)
                raise error.worded(statement) from None

    def result(
        self,
        answers: list[Answer],
        listed: Any,
        policy: Policy | None = None,
        stacked: bool = False,
    ) -> xr.Dataset:
        """Label the points of some answers. `listed` are the instruments that the user named."""
        parts = [describe(answer, self.charges, policy) for answer in answers]
        variables = parts[0]
        if len(parts) > 1:
            variables = {
                name: (dims, _join([part[name][1] for part in parts]), units)
                for name, (dims, _, units) in variables.items()
            }
        rates = np.vstack([answer.rates for answer in answers])
        result = build_result(self.case, self.order, variables, listed, rates, stacked)
        residual = max(answer.attrs["residual"] for answer in answers)
        return result.assign_attrs(answers[0].attrs, residual=residual)

    def empty(
        self, why: NoOptimum, listed: Any, policy: Policy | None = None, taxes: Any = None
    ) -> xr.Dataset:
        """A result without a point."""
        points, statement = np.size(taxes), self.statement
        size = sum(len(make().q) for make in statement.blocks)
        rates = np.zeros((points, len(self.charges.rates)))
        policy = policy and replace(policy, min_renewable_share=None)
        answer = Answer(statement, np.zeros((points, size)), rates, {"residual": np.nan})
        result = blank(self.result([answer], listed, policy, np.ndim(taxes) > 0))
        result = result.assign_coords(tax=taxes) if np.ndim(taxes) else result
        return result.assign_attrs(why.attrs())

    def finish(self, result: xr.Dataset, **attrs: Any) -> xr.Dataset:
        """Warn of what is odd, and say how the result was made."""
        if "consumption" in result:
            warn_of_negative_consumption(result, self.case, self.market.scale.power)
        elif "project" in result.dims:
            result = result.sel(project=self.case["project"].values)
        made = {"status": "optimal", "method": self.method, "market": self.market.design}
        made |= {"operator": self.operator} if self.has_plans else {}
        stamp = {"version": VERSION, "format_version": FORMAT_VERSION}
        result.attrs = (
            made | attrs | result.attrs | {"seconds": perf_counter() - self.started} | stamp
        )
        return result
