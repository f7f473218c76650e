"""Open a case that an earlier release stored, with the meaning that it had. The one migration."""

from collections.abc import Collection
from dataclasses import dataclass

import xarray as xr

from trilevel.case.fields import VARIABLES
from trilevel.faults import warn
from trilevel.io.files.sheet import Sheet
from trilevel.io.files.stamp import FORMAT_VERSION

# The tables and columns that each earlier format had. Any other name was the user's own.
_FORMAT_1 = {
    "nodes": "node name lon lat",
    "lines": "line from to reactance capacity capacity_reverse",
    "links": "link from to capacity capacity_reverse",
    "sources": "source emissions renewable",
    "units": "firm source node capacity cost emissions ramp max_capacity_factor",
    "firms": "firm conduct",
    "days": "day weight",
    "demand": "node day hour intercept slope load price elasticity",
    "availability": "firm source node day hour availability",
}
_NEEDED_IN_2 = {
    "costs": "source day cost",
    "storage": "storage firm node power energy",
    "inflow": "storage day inflow",
    "projects": "project capacity cost",
}
_OPTIONAL_IN_2 = {
    "nodes": "zone",
    "lines": "day hour",
    "links": "day hour",
    "units": "min_output cost_slope annual_capacity_factor investment_cost max_investment",
    "days": "duration order",
    "demand": "fixed",
    "costs": "firm node hour",
    "storage": "charge_power charge_efficiency discharge_efficiency standing_loss cost cycle "
    "initial",
    "inflow": "hour",
    "projects": "line from to reactance",
}


@dataclass(frozen=True)
class Format:
    """The version that a case is stamped with, and the tables that were saved with that stamp."""

    version: float = FORMAT_VERSION
    saved: Collection[str] = ()
    empty: Collection[str] = ()
    """Those of them that had no rows."""

    @property
    def is_old(self) -> bool:
        return self.version < FORMAT_VERSION

    def has_column(self, table: str, column: str) -> bool:
        parts = [_FORMAT_1] if self.version < 2 else [_FORMAT_1, _NEEDED_IN_2, _OPTIONAL_IN_2]
        return not self.is_old or any(column in part.get(table, "").split() for part in parts)

    def has_table(self, table: str, sheet: Sheet) -> bool:
        """Format 2 took a table of a name that it added for its own only if it looked so."""
        if not self.is_old or table in _FORMAT_1 or table in self.saved:
            return True
        if table == "inflow" and "storage" in sheet:
            return True
        return sum(column in sheet for column in _NEEDED_IN_2.get(table, "").split()) >= 3

    def was_strict(self, table: str, column: str = "") -> bool:
        """Whether even the earlier formats refused a near miss of this table's or column's name."""
        if not column:
            return table in _FORMAT_1
        return table in _NEEDED_IN_2 or column in _FORMAT_1.get(table, "").split()

    def refuse(self, slip: str, faults: list[str], always: bool = False) -> None:
        """Add a fault for something ambiguous, unless this format gave it a meaning."""
        if self.is_old and not always:
            warn(f"{slip} It is read as in format {self.version:g}, which let this pass.")
        else:
            faults.append(slip)

    def mention_ignored(self, place: str, what: str) -> None:
        warn(
            f"{place}: format {self.version:g} ignores {what}. To use it, change format_version "
            f"to {FORMAT_VERSION} in the table 'trilevel-case'."
        )

    def upgrade(self, case: xr.Dataset) -> xr.Dataset:
        """Spell out what this format took for granted, in a case that is not yet checked."""
        if not self.is_old:
            return case
        own = (case.coords.keys() & VARIABLES.keys()) - {"name", "lon", "lat", "zone"}
        case = case.drop_vars(own)  # only another program can have put such notes in
        if "ramp" in case:
            case = case.assign(ramp=case["ramp"].clip(max=1))  # either is no limit
        if case.sizes.get("storage"):
            duration = case.get("duration", xr.DataArray(24.0))
            cycle = case.get("cycle", xr.DataArray("day"))
            case = case.assign(duration=duration.fillna(24), cycle=cycle.where(cycle != "", "day"))
        return case
