"""What the regulator wants, and what it may do."""

import math
from dataclasses import dataclass
from typing import Any

from trilevel.arguments import check_number

LIMITS = {
    "weight": (0, 1),
    "damage": (0, 1e100),  # more would overflow
    "emission_cap": (-math.inf, math.inf),  # plants may capture carbon, and exports displace it
    "max_tax": (0, math.inf),
    "min_renewable_share": (0, 1),
}


@dataclass(frozen=True)
class Policy:
    """One aim, and the restrictions on it. `trilevel.solve` describes the fields."""

    weight: float | None = None
    damage: float | None = None
    emission_cap: float | None = None
    max_tax: float | None = None
    min_renewable_share: float | None = None

    def __post_init__(self) -> None:
        if sum(aim is not None for aim in (self.weight, self.damage, self.emission_cap)) != 1:
            raise ValueError(
                "Give the regulator exactly one aim: a weight (such as 0.4), a damage in €/t "
                "or an emission cap in t/h."
            )
        for name, value in self.given().items():
            lowest, highest = LIMITS[name]
            object.__setattr__(self, name, check_number(name, value, highest, lowest))

    def given(self) -> dict[str, float]:
        """The fields that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def objective(self, tax: Any, production: Any, emissions: Any, surplus: Any) -> Any:
        """The aim's value: (12a), welfare, or under an emission cap the tax itself.

        `surplus` is the area under demand less all costs.
        """
        if self.weight is not None:
            return self.weight * production - (1 - self.weight) * emissions
        if self.damage is not None:
            return surplus - self.damage * emissions
        return tax


class NoOptimum(Exception):
    """The request has no answer, for a `reason`, or by a solver's `report`."""

    def __init__(self, status: str, reason: str | None, report: dict | None = None) -> None:
        super().__init__(status, reason, report)

    def attrs(self) -> dict[str, Any]:
        """What the empty result says."""
        status, reason, report = self.args
        return {"status": status, "residual": math.nan, **(report or {"reason": reason})}
