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
    periods: Iterable[str] | None = None
    growth: float = 0.0
    rate: float | None = None
    upper: float | None = None
    name: str | None = None
    units: ClassVar[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "growth", check_number("growth", self.growth or 0, 1, -1))
        for selector in (*SELECTORS, "periods"):
            if (labels := getattr(self, selector)) is not None:
                labels = labels if np.iterable(labels) else [labels]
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
            for selector in ("sources", "firms", "nodes", "zones", "periods")
            if (labels := getattr(self, selector)) is not None
        ]
        if self.growth:
            trend = "growing" if self.growth > 0 else "falling"
            parts.append(f" {trend} by {100 * abs(self.growth):g} %")
        return self.name or type(self).__name__.lower() + "".join(parts)

    def factors(self, market: Market) -> NDArray:
        """(period,): what its rate is multiplied by."""
        factors, case = np.ones(len(market.period_weight)), market.case
        if self.growth and "year" not in case:
            raise ValueError(
                f"{quote(self)}: growth needs years, and the case has none. Give each period a "
                "year, in the table 'periods' or in combine(), or leave growth out."
            )
        if self.growth:
            factors *= (1 + self.growth) ** (case["year"].values - case["year"].values.min())
        if self.periods is not None:
            if "period" not in case.dims or not self.periods:
                raise ValueError(f"{quote(self)} selects no period of the case. Leave periods out.")
            self._check_labels(self.periods, case["period"].values, "period")
            factors *= np.isin(case["period"].values, list(self.periods))
        return factors

    def _check_labels(self, labels: Iterable[str], known: NDArray, what: str) -> None:
        for label in (label for label in labels if label not in known):
            hint = suggest(label, dict.fromkeys(known))
            raise ValueError(f"{quote(self)}: the case has no {what} {quote(label)}. {hint}")

    def charge(self, market: Market) -> NDArray:
        """(period, unit): the €/MWh that a rate of 1 adds to each unit's cost."""
        known = {f"{dim}s": market.field(dim) for dim in UNIT} | {"zones": zones_of(market.case)}
        place = {"sources": market.source, "firms": market.firm}
        selected = np.ones(len(market.firm), bool)
        for selector, what in SELECTORS.items():
            if (labels := getattr(self, selector)) is not None:
                self._check_labels(labels, known[selector], what)
                selected &= np.isin(known[selector], labels)[place.get(selector, market.node)]
                if not selected.any():
                    raise ValueError(
                        f"{quote(self)} selects no unit with capacity. A unit must match each of "
                        "nodes, zones, sources and firms that you give: leave one out, or widen it."
                    )
        per_rate = market.emissions if isinstance(self, Tax) else -1.0
        return self.factors(market)[:, None] * selected * per_rate


class Tax(Instrument):
    """A carbon tax, in €/t, on the units that match all the selections given.

    Parameters
    ----------
    nodes, zones, sources, firms, periods
        Labels of the case. With none of them, and no growth, the tax is the paper's uniform one.
    growth
        Such as 0.05: the rate is multiplied by 1 + growth for each year since the case's first.
        `rate`, `upper` and the rate in a result are those of that first year.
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
    """(instrument, period, unit): €/MWh at a rate of 1."""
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

    def level_tax(self, market: Market, rates: NDArray) -> NDArray:
        """The tax that every unit pays in all periods alike, at the rates (..., instrument)."""
        factors = self.tax_factors(market)
        return rates @ (factors[:, 0] * (np.ptp(factors, axis=1) == 0))

    def tax_factors(self, market: Market) -> NDArray:
        """(instrument, period): what each rate adds to the tax that every unit pays."""
        factors = [each.factors(market) * _is_on_all_units(each) for each in self.instruments]
        return np.reshape(factors, (len(factors), len(market.period_weight)))

    def on_units(self, rates: NDArray) -> NDArray:
        """(..., period, unit): €/MWh at the rates (..., instrument)."""
        return np.tensordot(rates, self.per_rate, 1)

    def parametric_cost(self, market: Market, moved: int | None) -> ParametricCost:
        """The charges in scaled units, with one instrument's rate as the parameter t."""
        _, price, rate = market.scale
        others = np.arange(len(self.rates)) != moved
        moving = self.on_units(1.0 * ~others)
        size = 1.0 if moved is not None and isinstance(self.instruments[moved], Subsidy) else rate
        fixed = self.on_units(self.rates * others) / price
        return ParametricCost(fixed, moving / size, market.emissions / rate, price / size)

    def at(self, rates: Any) -> NDArray:
        """(point, instrument): all the rates, with some `rates` for the one that is moved."""
        return np.where(np.arange(len(self.rates)) == self.moved, np.c_[rates], self.rates)


def is_uniform(instrument: Instrument) -> bool:
    """Whether this is the paper's tax, on everything and at all times."""
    return _is_on_all_units(instrument) and instrument.periods is None and not instrument.growth


def _is_on_all_units(instrument: Instrument) -> bool:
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
        per_rate.reshape(len(instruments), *market.emissions.shape),
        rates=np.array([each.rate or 0.0 for each in instruments]),
        free=[k for k, each in enumerate(instruments) if each.rate is None],
        upper=np.array([min({np.inf, *pair} - {None}) for pair in limits]),  # type: ignore[type-var]
    )
