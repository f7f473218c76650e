"""Every field of a case, stated once. Reading, checking, writing and the docs all follow it."""

from collections.abc import Container
from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

DIMS = ("firm", "source", "node", "period", "day", "hour", "line", "link", "storage", "project")
OPTIONAL_DIMS = ("period", "hour", "link", "storage", "project")
"""A case has each of these only if it has a label on it."""
HOURS_A_YEAR = 8760


@dataclass(frozen=True)
class Range:
    """The numbers that a field may hold, and how an error message puts that."""

    wording: str
    low: float = -inf
    high: float = inf
    zero: bool = True
    infinite: bool = False

    def holds(self, values: Any) -> NDArray:
        """Which of the values lie in the range. NaN never does."""
        inside = (values >= self.low) & (values <= self.high)
        inside = inside if self.infinite else inside & np.isfinite(values)
        return inside if self.zero else inside & (values != 0)

    def snap(self, values: NDArray) -> None:
        """Move values that only rounding has put outside, such as 1.0000001, onto the limit."""
        slack = 1e-6 if self.high == 1 else 1e-12
        values[(values > self.high) & (values <= self.high + slack)] = self.high
        values[(values < self.low) & (values >= self.low - slack) & self.zero] = self.low


FINITE = Range("a finite number")
NOT_NEGATIVE = Range("a finite number, 0 or more", 0)
LIMIT = Range("a number, 0 or more, or inf for no limit", 0, infinite=True)
POSITIVE = Range("a finite number above 0", 0, zero=False)
NOT_ZERO = Range("a finite number other than 0", zero=False)
SHARE = Range("a share from 0 to 1", 0, 1)
EFFICIENCY = Range("a share above 0, up to 1", 0, 1, zero=False)
YEAR = Range("a year from 0 to 9999", 0, 9999)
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
STEP = ("period", *TIME)
IN_ORDER = (*(dim for dim in DIMS if dim not in STEP), *STEP)
"""The order of any variable's dimensions: time comes last."""
DEMAND = ("node", *TIME)
LINE, LINK, STORAGE, PROJECT = ("line",), ("link",), ("storage",), ("project",)

# "hour" counts among a field's dimensions only in a case that has hours.
FIELDS = (
    Field("nodes", "name", "name", ("node",), "", str, ""),
    Field("nodes", "lon", "lon", ("node",), "degrees_east", LONGITUDE, nan),
    Field("nodes", "lat", "lat", ("node",), "degrees_north", LATITUDE, nan),
    Field("sources", "emissions", None, ("source",), "t/MWh", FINITE),
    Field("sources", "renewable", "renewable", ("source",), "", bool),
    Field("units", "capacity", "capacity", UNIT, "MW", NOT_NEGATIVE),
    Field("units", "cost", "cost", UNIT, "€/MWh", FINITE),
    Field("units", "emissions", "emissions", UNIT, "t/MWh", FINITE, nan),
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
    Field("lines", "from", "line_from", LINE, "", str),
    Field("lines", "to", "line_to", LINE, "", str),
    Field("lines", "reactance", "reactance", LINE, "1", NOT_ZERO),
    Field("lines", "capacity", "line_capacity", LINE, "MW", LIMIT),
    Field("lines", "capacity_reverse", "line_capacity_reverse", LINE, "MW", LIMIT, nan),
    Field("links", "from", "link_from", LINK, "", str),
    Field("links", "to", "link_to", LINK, "", str),
    Field("links", "capacity", "link_capacity", LINK, "MW", LIMIT),
    Field("links", "capacity_reverse", "link_capacity_reverse", LINK, "MW", LIMIT, nan),
    Field("nodes", "zone", "zone", ("node",), "", str, ""),
    Field("units", "min_output", "min_output", UNIT, "1", SHARE, nan),
    Field("units", "cost_slope", "cost_slope", UNIT, "€/MWh/MW", NOT_NEGATIVE, nan),
    Field("units", "annual_capacity_factor", "annual_capacity_factor", UNIT, "1", SHARE, nan),
    Field("units", "investment_cost", "investment_cost", UNIT, "€/MW/year", NOT_NEGATIVE, nan),
    Field("units", "max_investment", "max_investment", UNIT, "MW", LIMIT, nan),
    Field("costs", "cost", None, (*UNIT, *TIME), "€/MWh", FINITE),
    Field("days", "duration", "duration", ("day",), "h", POSITIVE, nan),
    Field("days", "order", "order", ("day",), "1", FINITE, nan),
    Field("demand", "fixed", "fixed", DEMAND, "MW", FINITE, 0.0),
    Field("storage", "firm", "storage_firm", STORAGE, "", str),
    Field("storage", "node", "storage_node", STORAGE, "", str),
    Field("storage", "power", "power", STORAGE, "MW", NOT_NEGATIVE),
    Field("storage", "energy", "energy", STORAGE, "MWh", NOT_NEGATIVE),
    Field("storage", "charge_power", "charge_power", STORAGE, "MW", NOT_NEGATIVE, nan),
    Field("storage", "charge_efficiency", "charge_efficiency", STORAGE, "1", EFFICIENCY, 1.0),
    Field("storage", "discharge_efficiency", "discharge_efficiency", STORAGE, "1", EFFICIENCY, 1.0),
    Field("storage", "standing_loss", "standing_loss", STORAGE, "1/h", SHARE, 0.0),
    Field("storage", "cost", "storage_cost", STORAGE, "€/MWh", FINITE, 0.0),
    Field("storage", "cycle", "cycle", STORAGE, "", str, ""),
    Field("storage", "initial", "initial", STORAGE, "MWh", NOT_NEGATIVE, nan),
    Field("inflow", "inflow", "inflow", (*STORAGE, *TIME), "MW", NOT_NEGATIVE),
    Field("projects", "capacity", "project_capacity", PROJECT, "MW", POSITIVE),
    Field("projects", "cost", "project_cost", PROJECT, "€/year", NOT_NEGATIVE),
    Field("projects", "line", "project_line", PROJECT, "", str, ""),
    Field("projects", "from", "project_from", PROJECT, "", str, ""),
    Field("projects", "to", "project_to", PROJECT, "", str, ""),
    Field("projects", "reactance", "project_reactance", PROJECT, "1", NOT_ZERO, nan),
    Field("units", "capacity_reverse", "capacity_reverse", UNIT, "MW", NOT_NEGATIVE, nan),
    Field("storage", "final", "final", STORAGE, "MWh", NOT_NEGATIVE, nan),
    Field("storage", "source", "storage_source", STORAGE, "", str, ""),
    Field("contracts", "volume", "volume", ("firm", "node", *TIME), "MW", NOT_NEGATIVE),
    Field("units", "lifetime", "lifetime", UNIT, "years", POSITIVE, nan),
    Field("periods", "weight", "period_weight", ("period",), "1", POSITIVE),
    Field("periods", "year", "year", ("period",), "1", YEAR, nan),
)
VARIABLES = {field.variable: field for field in FIELDS if field.variable}

# What a variable holds where nothing is given. The others must be given.
DEFAULTS = {
    name: field.default
    for name, field in VARIABLES.items()
    if field.default is not None and name != "emissions"
} | {"availability": 1.0, "inflow": 0.0, "volume": 0.0}
# A checked case lacks each of these unless it holds something other than its default.
OPTIONAL = {name for name in DEFAULTS if VARIABLES[name].dims[0] in (*UNIT, "period", "day")}
OPTIONAL.remove("availability")
# These gain the dimensions of time where they vary.
TIMED = {"cost", *(name for name in VARIABLES if name.startswith(("line_cap", "link_cap")))}
# Every number may differ by period, but for the grid's shape, the days' order and the projects.
BY_PERIOD = {
    name
    for name, field in VARIABLES.items()
    if isinstance(field.range, Range) and field.table not in ("nodes", "projects", "periods")
} - {"reactance", "order"}
# The variables that hold labels, and the dimension that the labels are from.
REFERENCES = {
    **{f"{kind}_{end}": "node" for kind in ("line", "link", "project") for end in ("from", "to")},
    **{"storage_firm": "firm", "storage_node": "node", "storage_source": "source"},
    "project_line": "line",
}

# The columns that say what each table's rows are about.
KEYS: dict[str, tuple[str, ...]] = {
    "nodes": ("node",),
    "lines": (*LINE, *TIME),
    "links": (*LINK, *TIME),
    "sources": ("source",),
    "units": UNIT,
    "firms": ("firm",),
    "days": ("day",),
    "demand": DEMAND,
    "availability": (*UNIT, *TIME),
    "costs": (*UNIT, *TIME),
    "storage": STORAGE,
    "inflow": (*STORAGE, *TIME),
    "projects": PROJECT,
    "contracts": ("firm", "node", *TIME),
    "periods": ("period",),
}
# A row of these may also name a period. There it overrides the rows that name none.
WITH_PERIOD = KEYS.keys() - {"nodes", "projects", "periods"}
REQUIRED_TABLES = ("nodes", "sources", "units", "days", "demand")
# Left out or blank, these keys stand for every label.
OPTIONAL_KEYS = {
    "lines": TIME,
    "links": TIME,
    "demand": ("hour",),
    "availability": ("firm", "node", *TIME),
    "costs": ("firm", "node", *TIME),
    "inflow": TIME,
    "contracts": TIME,
}
SERIES = {field.table for field in FIELDS if "day" in field.dims[1:]}
"""The tables that give values for each time."""
DEMAND_FORMS = (("intercept", "slope"), ("load", "price", "elasticity"))


def fields_of(table: str) -> list[Field]:
    """The columns of a table, other than its keys."""
    return [field for field in FIELDS if field.table == table]


def dims_of(field: Field, present: Container[Any], timed: bool = False) -> tuple[str, ...]:
    """The dimensions of a field in a case with or without hours; if `timed`, with time added."""
    dims = (*field.dims, *TIME) if timed else field.dims
    return tuple(dim for dim in dims if dim in present)
