"""Every field of a case, stated once. Reading, checking, writing and the docs all follow it."""

from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

DIMS = ("firm", "source", "node", "day", "hour", "line", "link")


@dataclass(frozen=True)
class Range:
    """The finite numbers that a field may hold, and how an error message puts that."""

    wording: str
    low: float = -inf
    high: float = inf
    zero: bool = True

    def holds(self, values: Any) -> NDArray:
        """Which of the values lie in the range. NaN never does."""
        inside = np.isfinite(values) & (values >= self.low) & (values <= self.high)
        return inside if self.zero else inside & (values != 0)


FINITE = Range("a finite number")
NOT_NEGATIVE = Range("a finite number, 0 or more", 0)
POSITIVE = Range("a finite number above 0", 0, zero=False)
NOT_ZERO = Range("a finite number other than 0", zero=False)
SHARE = Range("a share from 0 to 1", 0, 1)
LONGITUDE = Range("a longitude from -180 to 360", -180, 360)
LATITUDE = Range("a latitude from -90 to 90", -90, 90)


@dataclass(frozen=True)
class Field:
    """A column of a table, and the variable of the case that it fills."""

    table: str
    column: str
    variable: str | None
    """None for a column that only serves to work out another."""
    dims: tuple[str, ...]
    unit: str
    range: Range | type
    """The numbers allowed, or `str` or `bool`."""
    default: Any = None
    """What a blank cell means; None if the cell must be filled."""

    @property
    def dtype(self) -> type:
        """How the variable is held. Text of a fixed width would cut a user's edits short."""
        return {str: object, bool: bool}.get(self.range, float)  # type: ignore[arg-type]


UNIT = ("firm", "source", "node")
TIME = ("day", "hour")
DEMAND = ("node", *TIME)

# "hour" counts among a field's dimensions only in a case that has hours.
FIELDS = (
    Field("nodes", "name", "name", ("node",), "", str, ""),
    Field("nodes", "lon", "lon", ("node",), "degrees_east", LONGITUDE, nan),
    Field("nodes", "lat", "lat", ("node",), "degrees_north", LATITUDE, nan),
    Field("sources", "emissions", None, ("source",), "t/MWh", NOT_NEGATIVE),
    Field("sources", "renewable", "renewable", ("source",), "", bool),
    Field("units", "capacity", "capacity", UNIT, "MW", NOT_NEGATIVE),
    Field("units", "cost", "cost", UNIT, "€/MWh", FINITE),
    Field("units", "emissions", "emissions", UNIT, "t/MWh", NOT_NEGATIVE, nan),
    Field("units", "ramp", "ramp", UNIT, "1/h", NOT_NEGATIVE, nan),
    Field("units", "max_capacity_factor", "max_capacity_factor", UNIT, "1", SHARE, nan),
    Field("firms", "conduct", "conduct", ("firm",), "1", SHARE, 1.0),
    Field("days", "weight", "weight", ("day",), "1", POSITIVE),
    Field("demand", "intercept", "intercept", DEMAND, "€/MWh", FINITE),
    Field("demand", "slope", "slope", DEMAND, "€/MWh/MW", POSITIVE),
    Field("demand", "load", None, DEMAND, "MW", POSITIVE),
    Field("demand", "price", None, DEMAND, "€/MWh", POSITIVE),
    Field("demand", "elasticity", None, DEMAND, "1", NOT_ZERO),
    Field("availability", "availability", "availability", (*UNIT, *TIME), "1", SHARE),
    Field("lines", "from", "line_from", ("line",), "", str),
    Field("lines", "to", "line_to", ("line",), "", str),
    Field("lines", "reactance", "reactance", ("line",), "1", POSITIVE),
    Field("lines", "capacity", "line_capacity", ("line",), "MW", NOT_NEGATIVE),
    Field("lines", "capacity_reverse", "line_capacity_reverse", ("line",), "MW", NOT_NEGATIVE, nan),
    Field("links", "from", "link_from", ("link",), "", str),
    Field("links", "to", "link_to", ("link",), "", str),
    Field("links", "capacity", "link_capacity", ("link",), "MW", NOT_NEGATIVE),
    Field("links", "capacity_reverse", "link_capacity_reverse", ("link",), "MW", NOT_NEGATIVE, nan),
)
VARIABLES = {field.variable: field for field in FIELDS if field.variable}

# A case need not hold these variables, and holds none of them unless it is given.
OPTIONAL = ("name", "lon", "lat", "ramp", "max_capacity_factor", "conduct")
# A case always holds these; one that is left out is filled with this value.
IMPLIED = {"availability": 1.0, "line_capacity_reverse": nan, "link_capacity_reverse": nan}

# The columns that say what each table's rows are about.
KEYS = {
    "nodes": ("node",),
    "lines": ("line",),
    "links": ("link",),
    "sources": ("source",),
    "units": UNIT,
    "firms": ("firm",),
    "days": ("day",),
    "demand": DEMAND,
    "availability": (*UNIT, *TIME),
}
REQUIRED_TABLES = ("nodes", "sources", "units", "days", "demand")
# Left out or blank, these keys stand for every hour, or every firm.
OPTIONAL_KEYS = {"demand": ("hour",), "availability": ("firm", "hour")}
DEMAND_FORMS = (("intercept", "slope"), ("load", "price", "elasticity"))


def fields_of(table: str) -> list[Field]:
    """The columns of a table, other than its keys."""
    return [field for field in FIELDS if field.table == table]
