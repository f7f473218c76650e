"""Checks on the plain arguments of the public functions."""

import math
from numbers import Real
from typing import Any

MARKETS = ("poolco", "bilateral", "competitive")
SOLVERS = ("scip", "gurobi")
"""The first is the default."""


def check_number(name: str, value: Any, highest: float = math.inf, lowest: float = 0) -> float:
    """Return an argument as a float, or refuse it unless it is finite and within its limits."""
    # A result's own `tax` is a 0-d array, and a natural thing to pass back in.
    number = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(number, Real) and not isinstance(number, bool):
        number = float(number)
        if math.isfinite(number) and lowest <= number <= highest:
            return number
    if math.isfinite(highest):
        allowed = f"from {lowest:g} to {highest:g}"
    else:
        allowed = f"{lowest:g} or more" if math.isfinite(lowest) else "of either sign"
    raise ValueError(f"{name} is {number!r}. Give a finite number, {allowed}.")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    """Refuse an argument that is not one of its `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}. Choose one of {', '.join(map(repr, choices))}.")


def by_player(name: str, values: Any, damage: Any) -> dict[str, Any]:
    """Return an argument of a game by zone. Its players are those with a `damage`."""
    if not hasattr(values, "keys") or not len(values):
        raise ValueError(f"{name} is {values!r}. Give a dict, with a key for each zone that plays.")
    if strangers := {*map(str, values.keys())} - {*map(str, damage.keys())}:
        raise ValueError(f"{name} names {min(strangers)!r}, which has no damage. Give it one.")
    return {str(zone): value for zone, value in values.items()}
