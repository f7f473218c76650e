"""A checked request, and one table of what each method holds.

`"auto"`, the refusals and the book's table of methods all read `HOLDS`.
"""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from time import time
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.arguments import MARKETS, SOLVERS, by_player, check_choice, check_number
from trilevel.case import check_case
from trilevel.faults import listing, quote, suggest
from trilevel.market import closed
from trilevel.market.block import MarketLCP
from trilevel.market.instruments import (
    Charges,
    Tax,
    build_charges,
    check_instruments,
    is_uniform,
)
from trilevel.market.parameters import Extension, Market, zones_of
from trilevel.market.projects import with_candidates
from trilevel.methods.path import cost_and_tie_break, too_large
from trilevel.methods.plans import OPERATORS
from trilevel.policy import Policy

if TYPE_CHECKING:
    from trilevel.market.kkt import KKTSystem


class Need(NamedTuple):
    """Something that a request may hold and a method may not, and how to do without it."""

    what: str
    remedy: str


PROJECTS = Need("the case's projects", "Drop them with case.drop_dims('project')")
SEVERAL = Need("several instruments to choose", "Fix all but one")
ALL_FIXED = Need("fixed rates alone, with nothing to choose", "Leave one free")
NOT_UNIFORM = Need("a choice of any instrument but the level, uniform tax", "Fix its rate")
BESIDE_FIXED = Need("a choice for welfare beside fixed instruments", "Leave them out")
FLOOR = Need("min_renewable_share", "Leave it out")
TIED_FLOOR = Need(
    "min_renewable_share with a choice of another instrument than the uniform tax, or for "
    "welfare beside fixed instruments",
    "Leave the floor out",
)
INSTRUMENTS = Need("instruments", "Leave them out")
EXTEND = Need("extend", "Leave it out")
NEWER = Need("what the paper's market lacks, such as storage or periods", "Leave that out")
ZONE = Need("a zone's own welfare", "Leave zone out")
ZONE_BESIDE = Need("a zone's own welfare with projects or min_renewable_share", "Leave them out")
NEEDS = [
    PROJECTS,
    SEVERAL,
    ALL_FIXED,
    NOT_UNIFORM,
    BESIDE_FIXED,
    FLOOR,
    TIED_FLOOR,
    INSTRUMENTS,
    EXTEND,
    NEWER,
    ZONE_BESIDE,
    ZONE,
]
_ANY_MARKET = {INSTRUMENTS, EXTEND, NEWER}
HOLDS = {
    "path": {*_ANY_MARKET, PROJECTS, ALL_FIXED, NOT_UNIFORM, BESIDE_FIXED, FLOOR, ZONE},
    "search": {*_ANY_MARKET, ALL_FIXED},
    "qp": {*_ANY_MARKET, ALL_FIXED},
    "mpec": {*_ANY_MARKET, SEVERAL, NOT_UNIFORM, BESIDE_FIXED, FLOOR, TIED_FLOOR},
    "strong-duality": {FLOOR},
    "lcp": {FLOOR},
}
FOR_SOLVE = ("auto", "path", "search", "strong-duality", "lcp", "mpec")
FOR_EQUILIBRIUM = ("auto", "path", "qp")
FOR_FRONTIER = ("auto", "path", "search")

QUICK = 5_000
"""Indices in a sparse block up to which the whole path is about as quick as a search."""
PRACTICAL = 14_000
"""Indices up to which "auto" traces a block at all. The path's cost grows as their square."""
FEW = 20
"""Taxes that are sooner solved one by one than traced, in a block that is not `QUICK`."""


@dataclass(frozen=True)
class Request:
    """One call, checked. A solve has a `policy`, an equilibrium `taxes`, and a frontier neither.

    `trilevel.solve` describes the other arguments.
    """

    given: xr.Dataset
    design: str = "poolco"
    instruments: Any = None
    operator: str = "rent"
    extend: Extension | None = None
    method: str = "auto"
    policy: Policy | None = None
    taxes: Any = None  # an array, without a dimension for a single tax
    by_period: tuple[Tax, ...] = ()  # on top of the `taxes`
    gap: float = 0.0
    time_limit: float | None = None
    solver: str | None = None
    tighten: bool = True
    zone: str | None = None
    players: dict[str, float] = field(default_factory=dict)  # each one's damage
    is_congested: bool = False  # so many lines are full that the closed form was given up
    started: float = field(default_factory=time)

    def __post_init__(self) -> None:
        object.__setattr__(self, "instruments", check_instruments(self.instruments))
        object.__setattr__(self, "gap", check_number("gap", self.gap, 1))
        if self.time_limit is not None:
            object.__setattr__(self, "time_limit", check_number("time_limit", self.time_limit))
        if self.zone is not None:
            object.__setattr__(self, "zone", str(self.zone))
        _check_options(self)
        _check_zones(self, self.market, self.charges)  # making these checks case and instruments

    @cached_property
    def congested(self) -> "Request":
        """This request without the closed form. Unlike `replace`, it checks no case again."""
        twin = copy(self)
        vars(twin).update(is_congested=True, has_closed_form=False)
        vars(twin).pop("conditions", None)
        return twin

    @property
    def deadline(self) -> float:
        """On the clock of `time.time`."""
        return np.inf if self.time_limit is None else self.started + self.time_limit

    @cached_property
    def case(self) -> xr.Dataset:
        """In normal form, with the lines and links that its projects may build."""
        case = check_case(self.given)
        return with_candidates(case) if "project" in case.dims else case

    @cached_property
    def order(self) -> dict[Any, NDArray]:
        """Sorted, so that no tie depends on the order of rows. But a user's rule sees their own."""
        return {} if self.extend else _sorting(self.case)

    @cached_property
    def market(self) -> Market:
        """That of the case in this `order`."""
        case = self.case.isel(self.order) if self.order else self.case
        return Market(case, self.design, self.extend)

    @cached_property
    def charges(self) -> Charges:
        """The user's `instruments` come first."""
        instruments = (*(self.instruments or ()), *self.by_period)
        if self.instruments is None or self.taxes is not None:
            instruments += (Tax(),)
        return build_charges(self.market, instruments, self.policy.max_tax if self.policy else None)

    @cached_property
    def has_closed_form(self) -> bool:
        """Whether the path needs no linopy model."""
        return closed.applies(self.market) and not self.is_congested

    @cached_property
    def kkt(self) -> "KKTSystem":
        """The conditions of the linopy model."""
        from trilevel.market.kkt import KKTSystem  # loading linopy takes longer than a small solve

        return KKTSystem(self.market)

    @cached_property
    def conditions(self) -> MarketLCP:
        """Those that are quickest to trace."""
        return closed.ClosedForm(self.market) if self.has_closed_form else self.kkt

    @cached_property
    def case_hash(self) -> str:
        """Of the sorted case, to 7 digits: a workbook, or the order of a sum, changes the last."""
        digest, case = sha256(), self.market.case
        for name, variable in sorted(case.isel(_sorting(case)).variables.items()):
            values = variable.values
            digest.update(f"{name}{values.shape}".encode())
            if values.dtype == float:
                values = np.add(values, 0, dtype="f4", order="C")  # -0 + 0 is 0
                values[np.isnan(values)] = np.nan  # which has a sign too
            digest.update(values.data if values.dtype == "f4" else ascii(values.tolist()).encode())
        return digest.hexdigest()[:16]


def build_game(
    case: xr.Dataset, damage: Any, instruments: Any = None, market: str = "poolco", **settings: Any
) -> Request:
    """A request with one instrument for each player."""
    damage = by_player("damage", damage, damage)
    players = {zone: check_number(f"The damage of {zone}", x) for zone, x in damage.items()}
    given = by_player("instruments", instruments, damage) if instruments else {}
    listed = [given.get(zone, Tax(zones=[zone])) for zone in players]
    return Request(case, market, listed, players=players, **settings)


def _check_options(request: Request) -> None:
    method, solver, listed = request.method, request.solver, request.instruments or ()
    check_choice("market", request.design, MARKETS)
    check_choice("operator", request.operator, tuple(OPERATORS))
    if request.extend is not None and not callable(request.extend):
        raise ValueError(
            f"extend is {request.extend!r}. Give a function of the model and the case."
        )
    needs_no_solver = method in ("path", "search") or (method == "auto" and not listed)
    if needs_no_solver and (solver is not None or not request.tighten):
        raise ValueError(
            "The path needs no solver, and nor does the search. Leave solver and tighten out: "
            "they are for the single-level models."
        )
    if solver is not None:
        check_choice("solver", solver, SOLVERS)
    if request.taxes is not None and (unset := [each for each in listed if each.rate is None]):
        raise ValueError(f"The {unset[0]} has no rate. Give it one, or let `solve` choose it.")


def _check_zones(request: Request, market: Market, charges: Charges) -> None:
    policy, zone = request.policy, request.zone
    for k, player in enumerate(request.players):
        _check_zone(market, charges, player, k)
    if zone is not None:
        if policy and policy.damage is None:
            raise ValueError(f"zone needs a damage: what a tonne costs {zone}, in €/t.")
        own = [k for k in charges.free if policy and not is_uniform(charges.instruments[k])]
        _check_zone(market, charges, zone, *own)


def _check_zone(market: Market, charges: Charges, zone: str, *chosen: int) -> None:
    """A zone exists, and the instruments that it chooses bear on its own plants alone."""
    if zone not in (zones := zones_of(market.case)):
        raise ValueError(f"The case has no zone {quote(zone)}. {suggest(zone, np.unique(zones))}")
    for k in chosen:
        what = f"{quote(charges.instruments[k])} is chosen by {zone}, but"
        if k not in charges.free:
            raise ValueError(f"{what} has a rate. Leave that out, or give upper.")
        if abroad := sorted(set(zones[market.node][charges.per_rate[k].any(0)]) - {zone}):
            raise ValueError(f"{what} bears on plants in {listing(abroad)}. Give zones=[{zone!r}].")


def _sorting(case: xr.Dataset) -> dict[Any, NDArray]:
    order = {dim: np.argsort(case.variables[dim].values) for dim in case.dims}
    return {dim: at for dim, at in order.items() if (at[1:] < at[:-1]).any()}


def methods_for(request: Request) -> list[str]:
    """The methods to try in turn. A request that its method cannot hold is refused."""
    if request.method != "auto":
        _check_holds(request, request.method)
        return [request.method]
    if obstacle(request, "path") and not obstacle(request, "mpec"):
        return ["mpec"]
    _check_holds(request, "path")
    other = "search" if request.taxes is None else "qp"
    if obstacle(request, other):
        return ["path"]
    if request.has_closed_form or (request.kkt.largest <= QUICK and not request.is_congested):
        return ["path", other]
    if request.kkt.largest > PRACTICAL:
        return [other]
    wants_few_points = request.policy or (request.taxes is not None and request.taxes.size <= FEW)
    # On a large bilateral market the interior-point solver can stall.
    if wants_few_points and request.market.design != "bilateral":
        return [other, "path"]
    return ["path", other]


def obstacle(request: Request, method: str) -> str:
    """What a method cannot hold of a request and how to do without it, or else nothing."""
    for need in _needs(request):
        if need not in HOLDS[method]:
            what = listing(closed.beyond_the_paper(request.market)) if need is NEWER else need.what
            return f"The method {method!r} cannot hold {what}. {need.remedy}"
    return ""


def _needs(request: Request) -> list[Need]:
    market, charges, policy = request.market, request.charges, request.policy
    chosen = [charges.instruments[k] for k in charges.free]
    has_floor = bool(policy and policy.min_renewable_share)
    is_for_welfare = bool(chosen and policy and policy.damage is not None)
    by_zone = request.zone is not None or bool(request.players)
    has = {
        PROJECTS: "project" in market.case.dims,
        SEVERAL: len(chosen) > 1 and not request.players,
        ALL_FIXED: not chosen,
        NOT_UNIFORM: not all(map(is_uniform, chosen)),
        # Welfare also counts what fixed instruments pay, on which the search has no bound.
        BESIDE_FIXED: is_for_welfare and charges.on_units(charges.rates).any(),
        FLOOR: has_floor,
        TIED_FLOOR: has_floor and cost_and_tie_break(market, charges, policy)[1].any(),
        INSTRUMENTS: request.instruments is not None,
        EXTEND: market.extend is not None,
        NEWER: bool(closed.beyond_the_paper(market)),
        ZONE_BESIDE: by_zone and (has_floor or "project" in market.case.dims),
        ZONE: by_zone,
    }
    return [need for need in NEEDS if has[need]]


def _check_holds(request: Request, method: str) -> None:
    """Refuse a method that cannot hold the request, and name one that can."""
    if not (why := obstacle(request, method)):
        return
    others = ("path", "search", "mpec") if request.policy else ("path",)
    obstacles = {other: obstacle(request, other) for other in others}
    if not obstacles["path"] and "project" not in request.case.dims:
        obstacles["path"] = too_large(request.conditions)
    if able := [other for other in others if not obstacles[other]]:
        raise ValueError(f"{why}, or use method={able[0]!r}.")
    reasons = dict.fromkeys([why, obstacles["path"], obstacles.get("mpec", why)])
    raise ValueError(f"No method holds this request. {'. '.join(reasons)}.")
