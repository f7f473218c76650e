"""The bottom level: the producers' optimality conditions as one LCP, ``0 <= v ⊥ q + M v >= 0``.

A vector is a set of named blocks. The decisions are production and, in the bilateral market, sales.
The other blocks are the multipliers of the producers' constraints. The matrix is ``M = H + K``,
where H is symmetric and holds the curvature of revenue, and K is skew and holds the constraints.
So ``M' = H − K`` and ``M + M' = 2 H``. For the POOLCO market this is (C13)::

    v = (z, λ)      q = (q_z, zmax)      H = [[B, 0], [0, 0]]      K = [[0, I], [−I, 0]]
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from trilevel.methods.paper.data import by_market, by_node, coords
from trilevel.mip.complementarity import ComplementarityModel

DECISIONS = ("production", "sales")
FREE = "marginal_revenue"  # θ prices an equality, so it alone has no sign
LIMITS = {"scarcity": "available", "ramp_up": "ramp", "ramp_down": "ramp", "water": "budget"}
"""The multiplier of each inequality, and the name of its right-hand side."""


class Vector(dict[str, Any]):
    """Expressions by block, with a vector's arithmetic. A block that is left out is zero."""

    def __add__(self, other: "Vector") -> "Vector":
        shared = {block: self[block] + other[block] for block in self if block in other}
        return Vector(self | other | shared)

    def __rmul__(self, factor: float) -> "Vector":
        return Vector({block: factor * entry for block, entry in self.items()})

    def __neg__(self) -> "Vector":
        return Vector({block: -entry for block, entry in self.items()})

    def __sub__(self, other: "Vector") -> "Vector":
        return self + -other


@dataclass(frozen=True)
class Point:
    """One vector of variables, v, and the vectors H v and K v."""

    variables: dict[str, Variable]
    v: Vector
    H: Vector
    K: Vector

    @property
    def M(self) -> Vector:
        """M v."""
        return self.H + self.K

    @property
    def Mt(self) -> Vector:
        """M' v."""
        return self.H - self.K


class Producers:
    """Adds the producers' variables and conditions to a model, at a tax x and wheeling fees w."""

    def __init__(
        self, model: ComplementarityModel, data: xr.Dataset, tax: Variable, fee: Variable
    ) -> None:
        self.model, self.data = model, data
        self.blocks = _blocks(data)
        self.curved = "sales" if data.attrs["bilateral"] else "production"  # the block that H has
        self.q = self._constants(tax, fee)

    def add_point(self, prefix: str = "", decisions: Point | None = None) -> Point:
        """Add a variable for each block, or only multipliers beside another point's `decisions`."""
        variables = {
            block: decisions.variables[block]
            if decisions and block in DECISIONS
            else self._add(block, prefix, lower=-np.inf if block == FREE else 0)
            for block in self.blocks
        }
        v = Vector({block: variable.fillna(0) for block, variable in variables.items()})
        H = decisions.H if decisions else self._curvature(v, prefix)
        return Point(variables, v, H, self._constraints(v))

    def add_direction(self, prefix: str) -> Vector:
        """Add a free vector η, and return H η. Blocks that H does not touch need no variable."""
        direction = self._add(self.curved, prefix, lower=-np.inf)
        return self._curvature(Vector({self.curved: direction.fillna(0)}), prefix)

    def add_conditions(self, point: Point, rows: Vector, name: str) -> None:
        """Require ``0 <= v ⊥ rows >= 0``. The rows of a free block are equalities."""
        for block, variable in point.variables.items():
            if block == FREE:
                self.model.add_constraints(rows[block] == 0, name=f"{name}: {block}")
            else:
                self.model.add_complementarity(variable, rows[block], f"{name}: {block}")

    def times(self, factor: Variable | Vector, vector: Vector, name: str) -> Vector:
        """Multiply each block by one variable, or by the same block of another vector."""
        result = Vector()
        for block, b in vector.items():
            a = factor[block] if isinstance(factor, Vector) else factor
            if isinstance(b, xr.DataArray):
                result[block] = a * b
            else:
                product = self.model.add_product(a, b, f"{name}: {block}", self.blocks[block])
                result[block] = product.fillna(0)
        return result

    def dot(self, a: Vector, b: Vector, name: str) -> LinearExpression:
        """The inner product of two vectors, day by day."""
        return daily_sum(self.times(a, b, name).values())

    def _add(self, block: str, prefix: str, lower: float) -> Variable:
        mask = self.blocks[block]
        return self.model.add_variables(lower, coords=coords(mask), name=prefix + block, mask=mask)

    def _constants(self, tax: Variable, fee: Variable) -> Vector:
        """q: marginal cost less marginal revenue at zero output, and each constraint's limit."""
        data = self.data
        cost = data["emissions"] * tax + data["cost"] - fee  # γ − w
        netback = -fee + data["intercept"]  # α − w
        if data.attrs["bilateral"]:  # (14a)
            q = Vector(production=cost, sales=-netback)
        else:  # (C11a)
            hub_intercept = by_market(data["demand_share"] * netback, data)
            hub_intercept = self.model.add_shorthand(hub_intercept, "hub_intercept")
            q = Vector(production=cost - by_node(hub_intercept, data))
        for block, limit in LIMITS.items():
            if block in self.blocks:
                q[block] = data[limit].where(self.blocks[block], 0)
        return q

    def _curvature(self, v: Vector, prefix: str) -> Vector:
        """H v: how far marginal revenue falls with everyone's sales, and with a firm's own."""
        data = self.data
        if data.attrs["bilateral"]:  # β (S + sᵢ)
            sales = v["sales"]
            return Vector(sales=data["slope"] * (sales.sum("firm") + data["conduct"] * sales))
        output = by_market(v["production"].sum("source"), data)
        own = self.model.add_shorthand(output, f"{prefix}firm_output")
        fall = data["pool_slope"] * (own.sum("firm") + data["conduct"] * own)  # ĥ (Z + Zᵢ)
        return Vector(production=by_node(fall, data))

    def _constraints(self, v: Vector) -> Vector:
        """K v: each constraint's row, and the charge that its multiplier puts on the decisions."""
        z = v["production"]
        K = Vector(scarcity=-z, production=v["scarcity"])  # (14b)
        if "sales" in v:  # (14c)
            unsold = by_market(z.sum("source") - v["sales"], self.data)
            theta = by_node(v[FREE], self.data)
            K += Vector({FREE: unsold, "production": -theta, "sales": theta})
        if "ramp_up" in v:  # the first hour has no limit and no price, so rolling round is harmless
            rise, price = z - z.roll(hour=1), v["ramp_up"] - v["ramp_down"]
            K += Vector(ramp_up=-rise, ramp_down=rise, production=price - price.roll(hour=-1))
        if "water" in v:
            K += Vector(water=-z.sum("hour"), production=v["water"])
        return K


def _blocks(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """For each block, where it has a variable."""
    blocks = {"production": data["has_unit"], "scarcity": data["has_unit"]}
    every_firm, every_day = data["conduct"].notnull(), data["weight"].notnull()
    if data.attrs["bilateral"]:
        blocks["sales"] = every_firm & data["has_demand"]
        blocks[FREE] = every_firm & data["pool_slope"].notnull()
    if "ramp" in data:
        later = data["hour"] > data["hour"].values[0]
        blocks["ramp_up"] = blocks["ramp_down"] = data["ramp"].notnull() & every_day & later
    if "budget" in data:
        blocks["water"] = data["budget"].notnull() & every_day
    return blocks


def daily_sum(parts: Iterable[LinearExpression]) -> LinearExpression:
    """Add up expressions over every dimension but the day."""
    first, *others = (part.sum([d for d in part.coord_dims if d != "day"]) for part in parts)
    return sum(others, first)
