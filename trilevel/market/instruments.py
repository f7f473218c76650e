"""The regulator's instruments. To a firm each is a charge on the output of some of its units."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.arguments import check_number
from trilevel.case.fields import UNIT
from trilevel.faults import quote, suggest
from trilevel.market.block import ParametricCost
from trilevel.market.parameters import Market, zones_of

SELECTORS = {"nodes": "node", "zones": "zone", "sources": "source", "firms": "firm"}


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """What a tax and a subsidy share."""

    nodes: Iterable[str] | None = None
    zones: Iterable[str] | None = None
    sources: Iterable[str] | None = None
    firms: Iterable[str] | None = None
    rate: float | None = None
    upper: float | None = None
    name: str | None = None
    units: ClassVar[str]

    def __post_init__(self) -> None:
        for selector in SELECTORS:
            if (labels := getattr(self, selector)) is not None:
                labels = labels if isinstance(labels, Iterable) else [labels]
                labels = (labels,) if isinstance(labels, str) else tuple(labels)
                labels = tuple(str(np.asarray(label).item()) for label in labels)
                object.__setattr__(self, selector, labels)
        for number in ("rate", "upper"):
            if (value := getattr(self, number)) is not None:
                object.__setattr__(self, number, check_number(number, value))
        if self.rate is not None and self.upper is not None:
            raise ValueError("Give a rate to fix it, or upper to limit the choice of it; not both.")

    def __str__(self) -> str:
        words = {"sources": "on" if isinstance(self, Tax) else "to", "firms": "of"}
        parts = [
            f" {words.get(selector, 'in')} {', '.join(labels)}"
            for selector in ("sources", "firms", "nodes", "zones")
            if (labels := getattr(self, selector)) is not None
        ]
        return self.name or type(self).__name__.lower() + "".join(parts)

    def charge(self, market: Market) -> NDArray:
        """(unit,): the €/MWh that a rate of 1 adds to each unit's cost."""
        known = {f"{dim}s": market.field(dim) for dim in UNIT} | {"zones": zones_of(market.case)}
        place = {"sources": market.source, "firms": market.firm}
        selected = np.ones(len(market.firm), bool)
        for selector, what in SELECTORS.items():
            if (labels := getattr(self, selector)) is not None:
                if unknown := [label for label in labels if label not in known[selector]]:
                    label = unknown[0]
                    hint = suggest(label, dict.fromkeys(known[selector]))
                    raise ValueError(
                        f"{quote(self)}: the case has no {what} {quote(label)}. {hint}"
                    )
                selected &= np.isin(known[selector], labels)[place.get(selector, market.node)]
                if not selected.any():
                    raise ValueError(
                        f"{quote(self)} selects no unit with capacity. A unit must match each of "
                        "nodes, zones, sources and firms that you give: leave one out, or widen it."
                    )
        return selected * (market.emissions if isinstance(self, Tax) else -1.0)


class Tax(Instrument):
    """A carbon tax, in €/t, on the units that match all the selections given.

    Parameters
    ----------
    nodes, zones, sources, firms
        Labels of the case. With none of them, the tax is the paper's uniform one.
    rate
        Fixes the rate. Without it the regulator chooses one, 0 or more.
    upper
        The highest rate that the regulator may choose.
    name
        Its label in results. By default, such as "tax in FI".

    Examples
    --------
    >>> import trilevel
    >>> finnish = trilevel.Tax(nodes=["FI"], rate=30)
    >>> result = trilevel.equilibrium(trilevel.load_case("nordic"), 0, instruments=[finnish])
    >>> round(result["total_emissions"].item(), 2)
    1309.88
    """

    units = "€/t"


class Subsidy(Instrument):
    """A payment, in €/MWh, for the output of the units that match. It takes what `Tax` takes."""

    units = "€/MWh"


class Charges(NamedTuple):
    """Some instruments, as they bear on one market."""

    instruments: tuple[Instrument, ...]
    per_rate: NDArray
    """(instrument, unit): €/MWh at a rate of 1."""
    rates: NDArray
    """(instrument,): the fixed rates, and 0 for the others."""
    free: list[int]
    """The instruments whose rates are yet to be chosen."""
    upper: NDArray
    """(instrument,): the highest rate of each."""

    @property
    def moved(self) -> int | None:
        """The instrument that a path follows, if any."""
        return self.free[0] if self.free else None

    def uniform_tax(self, rates: NDArray) -> NDArray:
        """The tax that every unit pays, at the rates (..., instrument)."""
        return rates @ [is_uniform(each) * 1.0 for each in self.instruments]

    def parametric_cost(self, market: Market, moved: int | None) -> ParametricCost:
        """The charges in scaled units, with one instrument's rate as the parameter t."""
        _, price, rate = market.scale
        others = np.arange(len(self.rates)) != moved
        moving = (1.0 * ~others) @ self.per_rate
        size = 1.0 if moved is not None and isinstance(self.instruments[moved], Subsidy) else rate
        fixed = (self.rates * others) @ self.per_rate / price
        return ParametricCost(fixed, moving / size, market.emissions / rate, price / size)

    def at(self, rates: Any) -> NDArray:
        """(point, instrument): all the rates, with some `rates` for the one that is moved."""
        return np.where(np.arange(len(self.rates)) == self.moved, np.c_[rates], self.rates)


def is_uniform(instrument: Instrument) -> bool:
    """Whether this is the paper's tax, on everything."""
    return isinstance(instrument, Tax) and all(getattr(instrument, x) is None for x in SELECTORS)


def check_instruments(instruments: Any) -> tuple[Instrument, ...] | None:
    """Return the argument as a tuple if it is given, or refuse it."""
    if instruments is None:
        return None
    listed = tuple(instruments) if isinstance(instruments, list | tuple) else (instruments,)
    for each in listed:
        if not isinstance(each, Tax | Subsidy):
            raise ValueError(
                f"instruments holds {quote(each)}. Give a list such as [Tax(nodes=['FI'])]."
            )
    return listed


def build_charges(
    market: Market, instruments: tuple[Instrument, ...], max_tax: float | None = None
) -> Charges:
    """Apply instruments to a market. `max_tax` limits every tax that is chosen."""
    per_rate = np.array([each.charge(market) for each in instruments])
    limits = [(each.upper, max_tax if isinstance(each, Tax) else None) for each in instruments]
    return Charges(
        instruments,
        per_rate.reshape(len(instruments), len(market.firm)),
        rates=np.array([each.rate or 0.0 for each in instruments]),
        free=[k for k, each in enumerate(instruments) if each.rate is None],
        upper=np.array([min({np.inf, *pair} - {None}) for pair in limits]),  # type: ignore[type-var]
    )
