"""Read a user's levels into standard form, and refuse what no method can hold."""

from collections.abc import Iterator
from typing import NamedTuple

import linopy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from trilevel.multilevel import arrays
from trilevel.multilevel.arrays import Quadratic
from trilevel.multilevel.form import Affine, Block, Products, Rows, StandardForm
from trilevel.multilevel.levels import BottomLevel, Level, Objective

STRONG = (
    "That is a strong trilevel structure: the bottom level depends on the middle level's decision."
)


class Reading(NamedTuple):
    """A problem in standard form, and what turns its solution back into the user's terms."""

    form: StandardForm
    labels: NDArray
    """linopy's label for each entry of (x, y, z)."""
    sign: int
    """The user's top objective is ``sign * (constant + the form's)``."""
    constant: float
    rows: NDArray
    """linopy's label for each row of the middle level, then the bottom level; −1 for a bound."""
    turns: NDArray
    """For those rows, the sign that takes the form's multiplier to the user's."""
    group: NDArray
    """For each z, a number that it shares with those whose costs must keep the same unit."""
    obstacle: str | None
    """Why the paper's reformulations cannot hold the problem, if so."""


def read(model: linopy.Model, top: Level, middle: Level, bottom: BottomLevel) -> Reading:
    """Read the levels as they stand now, so that changes to bounds and limits count."""
    _check_complete(model, top, middle, bottom)
    reader = _ModelReader(model, top, middle, bottom)
    x, y, z, columns = reader.x, reader.y, reader.z, reader.columns
    for name in columns.names[z][columns.integer[z]]:
        raise ValueError(
            f"The variable {name} is integer, but the bottom level may have no integer variables: "
            "it is replaced by its optimality conditions, which need convexity."
        )
    if not len(z):
        raise ValueError("The bottom level has no variables. Add some with bottom.add_variables.")

    aim, v = reader.cost(top._objectives[0], "top"), np.r_[x, y, z]
    d2, e2 = reader.middle_costs(middle)
    F, N, e, player = reader.marginal_costs(bottom)
    top_rows, top_labels, top_turns = reader.rows(top, bounded=z[:0])
    middle_rows, middle_labels, middle_turns = reader.rows(middle, bounded=y)
    rows, labels, turns = reader.rows(bottom, bounded=z)
    reader.check_bottom_rows(rows, labels, player, len(bottom._objectives))
    reader.check_convex(F, player, len(bottom._objectives))
    form = StandardForm(
        x=reader.block(x),
        y=reader.block(y),
        z=reader.block(z),
        lower=columns.lower[x],
        upper=columns.upper[x],
        integer=columns.integer[np.r_[x, y]],
        c1=aim.linear[v],
        Q1=aim.hessian[v][:, v].toarray(),
        top=top_rows,
        products=reader.products(top, top_labels, top_turns),
        d2=d2,
        e2=e2,
        middle=middle_rows,
        F=F,
        N=N,
        e=e,
        bottom=rows,
    )

    held = rows.C != 0
    senses = np.array([_sign(o) for o in bottom._objectives] + [1] * len(bottom._conditions))
    owners = senses[player[held.argmax(axis=1)]]
    labels = np.r_[middle_labels, labels]
    turn = np.r_[middle_turns * sum(map(_sign, middle._objectives)), turns * owners]
    # Players can have units of their own, unless that could spoil a monotone game.
    scattered = reader.not_monotone(F)
    deciders = np.where(player < len(bottom._objectives), player, -1 - z)
    linked = (F != 0) & (not scattered or np.equal.outer(deciders, deciders))
    _, group = connected_components(linked + held.T @ (1.0 * held), directed=False)
    obstacle = next(reader.obstacles(form, player >= len(bottom._objectives)), scattered)
    sign = _sign(top._objectives[0])
    return Reading(form, v, sign, aim.constant, labels, turn, group, obstacle)


def _sign(objective: Objective) -> int:
    return 1 if objective.sense == "min" else -1


def _check_complete(model: linopy.Model, top: Level, middle: Level, bottom: BottomLevel) -> None:
    levels = (top, middle, bottom)
    strays = set(model.variables).difference(*(level._variables for level in levels))
    strays |= set(model.constraints).difference(*(level._constraints for level in levels))
    for name in sorted(strays):
        raise ValueError(f"{name!r} belongs to no level. Add it through top, middle or bottom.")
    taken = {"objective", *(str(dim) for _, v in model.variables.items() for dim in v.dims)}
    for name in sorted(taken.intersection(model.variables)):
        raise ValueError(f"The result needs the name {name!r} for itself. Rename that variable.")
    for level in (top, middle):
        if not level._objectives and (level is top or level._variables or level._constraints):
            name = level._name
            raise ValueError(f"The {name} level has no objective. Call {name}.add_objective.")


def _join(*parts: Rows) -> Rows:
    block = Block(*map(np.concatenate, zip(*(part.block for part in parts), strict=True)))
    return Rows(block, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))


class _ModelReader:
    """Reads the parts of a model whose variables have the labels x, y and z."""

    def __init__(self, model: linopy.Model, *levels: Level) -> None:
        self.model = model
        self.columns = arrays.read_columns(model)
        self.names, self.width = self.columns.names, len(self.columns.names)
        self.x, self.y, self.z = (
            self._labels([model.variables[name] for name in level._variables]) for level in levels
        )

    def block(self, labels: NDArray) -> Block:
        """Variables count as free unless their lower bound is 0. Other bounds become rows."""
        return Block(self.names[labels], self.columns.lower[labels] != 0)

    def bounds(self, labels: NDArray) -> Rows:
        lower, upper = self.columns.lower[labels], self.columns.upper[labels]
        fixed = (lower == upper) & (lower != 0)
        below = np.isfinite(lower) & (lower != 0)
        above = np.isfinite(upper) & ~fixed
        unit, names = (labels[:, None] == np.arange(self.width)) * 1.0, self.names[labels]
        return _join(
            self._rows(names[below] + " lower", fixed[below], unit[below], lower[below]),
            self._rows(names[above] + " upper", fixed[above], -unit[above], -upper[above]),
        )

    def rows(self, level: Level, bounded: NDArray) -> tuple[Rows, NDArray, NDArray]:
        """A level's constraints and then bounds, with each one's label and −1 if it was turned."""
        parts, labels, turns = [], [], []
        for name in level._constraints:
            constraint = self.model.constraints[name]
            matrix, signs, limits, present = arrays.read_constraint(constraint, self.columns)
            turn = np.where(signs == "<=", -1, 1)[present]
            label = f"{name} (row)" if name in self.model.variables else name
            names = arrays.entry_names(label, constraint.labels)[present]
            matrix = matrix.toarray()[present] * turn[:, None]
            parts.append(self._rows(names, signs[present] == "=", matrix, limits[present] * turn))
            labels += constraint.labels.values.ravel()[present].tolist()
            turns += turn.tolist()
        rows = _join(*parts, self.bounds(bounded))
        bounds = [-1] * (len(rows.a) - len(labels))
        return rows, np.array(labels + bounds, int), np.array(turns + bounds, int)

    def products(self, top: Level, labels: NDArray, turns: NDArray) -> Products:
        """The quadratic terms of the top level's rows, which have these labels."""
        v, position = np.r_[self.x, self.y, self.z], np.zeros(self.width, int)
        position[v] = np.arange(len(v))
        parts = [(labels[:0], labels[:0], np.zeros((0, len(labels))))]
        for name, expression in top._quadratic.items():
            like = self.model.constraints[name].labels
            entry, i, j, values = arrays.read_products(expression, like)
            weights = np.where(like.values.ravel()[entry, None] == labels, values[:, None], 0)
            arrays.check_finite(weights, f"the constraint {name!r}")
            parts.append((position[i], position[j], weights * turns))
        i, j, weights = map(np.concatenate, zip(*parts, strict=True))
        return Products(i, j, weights.T)

    def _rows(self, names: NDArray, equal: NDArray, matrix: NDArray, a: NDArray) -> Rows:
        return Rows(Block(names, equal), matrix[:, self.x], matrix[:, self.y], matrix[:, self.z], a)

    def cost(self, objective: Objective, level: str) -> Quadratic:
        """An objective as something to minimise."""
        read = arrays.read_objective(objective.expression, self.width, f"the {level} objective")
        sign = _sign(objective)
        return Quadratic(sign * read.constant, sign * read.linear, sign * read.hessian)

    def middle_costs(self, middle: Level) -> tuple[Affine, Affine]:
        """The middle level's costs d2(x) and e2(x)."""
        linear, hessian = np.zeros(self.width), np.zeros((self.width, self.width))
        for objective in middle._objectives:
            cost = self.cost(objective, "middle")
            linear, hessian = cost.linear, cost.hessian.toarray()
        own = np.r_[self.y, self.z]
        for i, j in own[np.argwhere(hessian[np.ix_(own, own)])]:
            raise ValueError(
                f"The middle objective has a term in {self.names[i]} * {self.names[j]}, but must "
                "be linear once the top level has decided. One factor must be a top-level variable."
            )
        d2, e2 = (Affine(linear[v], hessian[np.ix_(v, self.x)]) for v in (self.y, self.z))
        return d2, e2

    def marginal_costs(self, bottom: BottomLevel) -> tuple[NDArray, NDArray, Affine, NDArray]:
        """F, N and e(x), and who decides each z: objectives first, then conditions."""
        slope, constant = np.zeros((self.width, self.width)), np.zeros(self.width)
        player = self._players(bottom)
        for k, objective in enumerate(bottom._objectives):
            cost, own = self.cost(objective, "bottom"), self.z[player == k]
            slope[own], constant[own] = cost.hessian[own].toarray(), cost.linear[own]
        for variable, expression in bottom._conditions:
            labels, what = variable.labels, f"the expression paired with {variable.name!r}"
            present = np.isin(labels.values.ravel(), self.z)
            own = labels.values.ravel()[present]
            slope[own] = arrays.read_linear(expression, labels, self.width, what).toarray()[present]
            constant[own] = arrays.flatten(expression.const, labels)[present]
            arrays.check_finite(constant[own], what)
        F = slope[np.ix_(self.z, self.z)]
        # Where F + F' is zero but for rounding, make it zero.
        F = np.where(np.abs(F + F.T) <= 1e-13 * np.abs(F), (F - F.T) / 2, F)
        e = Affine(constant[self.z], slope[np.ix_(self.z, self.x)])
        return F, slope[np.ix_(self.z, self.y)], e, player

    def _players(self, bottom: BottomLevel) -> NDArray:
        claims = [objective.over for objective in bottom._objectives]
        claims += [[variable] for variable, _ in bottom._conditions]
        player = np.full(self.width, claims.index(None) if None in claims else -1)
        claimed = np.zeros(self.width, bool)
        for k, variables in enumerate(claims):
            labels = self._labels(variables or [])
            for name in self.names[np.setdiff1d(labels, self.z)]:
                raise ValueError(
                    f"The bottom level cannot decide {name}, which is another level's."
                )
            for name in self.names[labels[claimed[labels]]]:
                raise ValueError(f"{name} is decided twice. Give it to one player or condition.")
            player[labels], claimed[labels] = k, True
        for name in self.names[self.z[player[self.z] < 0]]:
            raise ValueError(
                f"Nobody decides {name}. Call bottom.add_objective or bottom.add_complementarity."
            )
        return player[self.z]

    def check_bottom_rows(
        self, rows: Rows, labels: NDArray, player: NDArray, objectives: int
    ) -> None:
        """Of the bottom level's variables, a constraint may hold only one player's own."""
        for row, held in zip(rows.block.names[labels >= 0], rows.C[labels >= 0] != 0, strict=True):
            names, owners = self.names[self.z[held]], player[held]
            for name in names[owners >= objectives]:
                raise ValueError(
                    f"The bottom constraint {row} holds {name}, which no objective decides. State "
                    "the constraint as a complementarity condition, with a multiplier of its own."
                )
            for name in names[owners != owners[:1]]:
                raise ValueError(
                    f"The bottom constraint {row} joins {names[0]} and {name}, which belong to "
                    "different players. Put a price on it with add_complementarity instead."
                )

    def check_convex(self, F: NDArray, player: NDArray, objectives: int) -> None:
        """Each player's own problem must be convex."""
        names = self.names[self.z]
        for k in range(objectives):
            own = np.flatnonzero(player == k)
            if entry := arrays.concave_term(F[np.ix_(own, own)]):
                i, j = own[list(entry)]
                raise ValueError(
                    f"The bottom objective is not convex, owing to its term in {names[i]} * "
                    f"{names[j]}. It must be convex to minimise, or concave to maximise."
                )

    def not_monotone(self, F: NDArray) -> str | None:
        """The term to blame if F + F' is not positive semi-definite."""
        if not (entry := arrays.concave_term(F + F.T)):
            return None
        names, (i, j) = self.names[self.z], entry if F[entry] else entry[::-1]
        return (
            f"The bottom level is not monotone, owing to the term {F[i, j]:g} {names[j]} in the "
            f"condition for {names[i]}. Check the signs, and that all players use the same units."
        )

    def obstacles(self, form: StandardForm, paired: NDArray) -> Iterator[str]:
        """What takes a problem beyond the weak structure with a linear middle level."""
        y, z = form.y.names, form.z.names
        for name in y[self.columns.integer[self.y]]:
            yield f"The middle level's variable {name} is integer."
        for i, j in np.argwhere(form.N):
            if paired[i]:
                yield f"The expression paired with {z[i]} has a term in {y[j]}. {STRONG}"
            yield f"The bottom objective has a term in {y[j]} * {z[i]}. {STRONG}"
        for i, j in np.argwhere(form.bottom.B):
            row = form.bottom.block.names[i]
            yield f"The bottom constraint '{row}' has a term in '{y[j]}'. {STRONG}"

    def _labels(self, variables: list[linopy.Variable]) -> NDArray:
        """The labels of all entries that are not masked."""
        labels = np.concatenate([np.zeros(0, int), *(v.labels.values.ravel() for v in variables)])
        return labels[labels >= 0]
