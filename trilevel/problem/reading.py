"""Read a user's levels into standard form, and refuse what no method can hold."""

from collections.abc import Iterator
from typing import NamedTuple

import linopy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from trilevel.problem import extract
from trilevel.problem.extract import Quadratic
from trilevel.problem.form import Affine, Entries, Products, Rows, StandardForm
from trilevel.problem.levels import BottomLevel, Level, Objective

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
    x, y, z, objectives = reader.x, reader.y, reader.z, len(bottom._objectives)
    if faulty := list(reader.names[z][reader.integer[z]]):
        raise ValueError(
            f"The variable {faulty[0]} is integer, but the bottom level may have no integer "
            "variables: it is replaced by its optimality conditions, which need convexity."
        )
    if not len(z):
        raise ValueError("The bottom level has no variables. Add some with bottom.add_variables.")

    aim, v = reader.cost(top._objectives[0], "top"), np.r_[x, y, z]
    d2, e2 = reader.middle_costs(middle)
    F, N, e, player = reader.marginal_costs(bottom)
    top_rows, top_labels, top_turns = reader.rows(top, bounded=z[:0])
    middle_rows, middle_labels, middle_turns = reader.rows(middle, bounded=y)
    rows, labels, turns = reader.rows(bottom, bounded=z)
    reader.check_bottom_rows(rows, labels, player, objectives)
    reader.check_convex(F, player, objectives)
    form = StandardForm(
        x=reader.block(x),
        y=reader.block(y),
        z=reader.block(z),
        lower=reader.lower[x],
        upper=reader.upper[x],
        integer=reader.integer[np.r_[x, y]],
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
    senses = np.array([o.sign for o in bottom._objectives] + [1] * len(bottom._conditions))
    owners = senses[player[held.argmax(axis=1)]]
    labels = np.r_[middle_labels, labels]
    turn = np.r_[middle_turns * sum(o.sign for o in middle._objectives), turns * owners]
    # Players can have units of their own, unless that could spoil a monotone game.
    scattered = reader.not_monotone(F)
    deciders = np.where(player < objectives, player, -1 - z)
    linked = (F != 0) & (not scattered or np.equal.outer(deciders, deciders))
    _, group = connected_components(linked + held.T @ (1.0 * held), directed=False)
    obstacle = next(reader.obstacles(form, player >= objectives), scattered)
    return Reading(form, v, top._objectives[0].sign, aim.constant, labels, turn, group, obstacle)


def _check_complete(model: linopy.Model, top: Level, middle: Level, bottom: BottomLevel) -> None:
    levels = (top, middle, bottom)
    strays = set(model.variables).difference(*(level._variables for level in levels))
    strays |= set(model.constraints).difference(*(level._constraints for level in levels))
    if strays:
        raise ValueError(f"{min(strays)!r} belongs to no level. Add it to top, middle or bottom.")
    taken = {"objective", *(str(dim) for _, v in model.variables.items() for dim in v.dims)}
    if faulty := sorted(taken.intersection(model.variables)):
        raise ValueError(f"The result needs the name {faulty[0]!r}. Rename that variable.")
    for level in (top, middle):
        if not level._objectives and (level is top or level._variables or level._constraints):
            name = level._name
            raise ValueError(f"The {name} level has no objective. Call {name}.add_objective.")


class _ModelReader:
    """Reads the parts of a model whose variables have the labels x, y and z."""

    def __init__(self, model: linopy.Model, *levels: Level) -> None:
        self.model = model
        self.names, self.lower, self.upper, self.integer = extract.read_columns(model)
        self.width = len(self.names)
        self.x, self.y, self.z = (
            extract.labels_of(model.variables[name] for name in level._variables)
            for level in levels
        )

    def block(self, labels: NDArray) -> Entries:
        """Variables count as free unless their lower bound is 0. Other bounds become rows."""
        return Entries(self.names[labels], self.lower[labels] != 0)

    def rows(self, level: Level, bounded: NDArray) -> tuple[Rows, NDArray, NDArray]:
        """A level's constraints and then bounds, with each one's label and −1 if it was turned."""
        parts = [*map(self._constraint, level._constraints), *self._bounds(bounded)]
        in_force, *columns = map(np.concatenate, zip(*parts, strict=True))
        names, labels, matrix, signs, limits = (column[in_force] for column in columns)
        turn = np.where(signs == "<=", -1, 1)
        A, B, C = (matrix[:, v] * turn[:, None] for v in (self.x, self.y, self.z))
        return Rows(Entries(names, signs == "="), A, B, C, limits * turn), labels, turn

    def _constraint(self, name: str) -> tuple[NDArray, ...]:
        """Which rows are in force, and their names, labels, coefficients, signs and limits."""
        constraint = self.model.constraints[name]
        matrix, signs, limits, in_force = extract.read_constraint(constraint, self.width)
        label = f"{name} (row)" if name in self.model.variables else name
        names = extract.entry_names(label, constraint.labels)
        return in_force, names, constraint.labels.values.ravel(), matrix.toarray(), signs, limits

    def _bounds(self, labels: NDArray) -> Iterator[tuple[NDArray, ...]]:
        """The lower and then the upper bounds, as `_constraint` gives rows."""
        names, lower, upper = self.names[labels], self.lower[labels], self.upper[labels]
        none, unit = np.full(len(labels), -1), (labels[:, None] == np.arange(self.width)) * 1.0
        fixed = (lower == upper) & (lower != 0)
        below, above = np.isfinite(lower) & (lower != 0), np.isfinite(upper) & ~fixed
        yield below, names + " lower", none, unit, np.where(fixed, "=", ">="), lower
        yield above, names + " upper", none, unit, np.full(len(labels), "<="), upper

    def products(self, top: Level, labels: NDArray, turns: NDArray) -> Products:
        """The quadratic terms of the top level's rows, which have these labels."""
        v, position = np.r_[self.x, self.y, self.z], np.zeros(self.width, int)
        position[v] = np.arange(len(v))
        parts = [(labels[:0], labels[:0], np.zeros((0, len(labels))))]
        for name, expression in top._quadratic.items():
            like, what = self.model.constraints[name].labels, f"the constraint {name!r}"
            entry, values, i, j = extract.read_terms(
                expression, like, what, like.isin(labels).values
            )
            weights = (like.values.ravel()[entry, None] == labels) * values[:, None] * turns
            parts.append((position[i[j >= 0]], position[j[j >= 0]], weights[j >= 0]))
        i, j, weights = map(np.concatenate, zip(*parts, strict=True))
        return Products(i, j, weights.T)

    def cost(self, objective: Objective, level: str) -> Quadratic:
        """An objective as something to minimise."""
        what = f"the {level} objective"
        return extract.read_objective(objective.expression, self.width, what, objective.sign)

    def middle_costs(self, middle: Level) -> tuple[Affine, Affine]:
        """The middle level's costs d2(x) and e2(x)."""
        linear, hessian = np.zeros(self.width), np.zeros((self.width, self.width))
        for objective in middle._objectives:
            cost = self.cost(objective, "middle")
            linear, hessian = cost.linear, cost.hessian.toarray()
        own = np.r_[self.y, self.z]
        if len(terms := own[np.argwhere(hessian[np.ix_(own, own)])]):
            i, j = terms[0]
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
            slope[own] = extract.read_linear(expression, labels, self.width, what)[
                present
            ].toarray()
            constant[own] = extract.flatten(expression.const, labels)[present]
            extract.check_finite(constant[own], what)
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
            labels = extract.labels_of(variables or [])
            if faulty := list(self.names[np.setdiff1d(labels, self.z)]):
                raise ValueError(
                    f"The bottom level cannot decide {faulty[0]}, which is another level's."
                )
            if faulty := list(self.names[labels[claimed[labels]]]):
                raise ValueError(f"{faulty[0]} is decided twice. Give it to one player only.")
            player[labels], claimed[labels] = k, True
        if faulty := list(self.names[self.z[player[self.z] < 0]]):
            raise ValueError(
                f"Nobody decides {faulty[0]}. Call bottom.add_objective or add_complementarity."
            )
        return player[self.z]

    def check_bottom_rows(
        self, rows: Rows, labels: NDArray, player: NDArray, objectives: int
    ) -> None:
        """Of the bottom level's variables, a constraint may hold only one player's own."""
        for row, held in zip(rows.block.names[labels >= 0], rows.C[labels >= 0] != 0, strict=True):
            names, owners = self.names[self.z[held]], player[held]
            if faulty := list(names[owners >= objectives]):
                raise ValueError(
                    f"The bottom constraint {row} holds {faulty[0]}, which no objective decides. "
                    "State it as a complementarity condition, with a multiplier of its own."
                )
            if faulty := list(names[owners != owners[:1]]):
                raise ValueError(
                    f"The bottom constraint {row} joins {names[0]} and {faulty[0]}, which belong "
                    "to different players. Put a price on it with add_complementarity instead."
                )

    def check_convex(self, F: NDArray, player: NDArray, objectives: int) -> None:
        """Each player's own problem must be convex."""
        names = self.names[self.z]
        for k in range(objectives):
            own = np.flatnonzero(player == k)
            if entry := extract.concave_term(F[np.ix_(own, own)]):
                i, j = own[list(entry)]
                raise ValueError(
                    f"The bottom objective is not convex, owing to its term in {names[i]} * "
                    f"{names[j]}. It must be convex to minimise, or concave to maximise."
                )

    def not_monotone(self, F: NDArray) -> str | None:
        """The term to blame if F + F' is not positive semi-definite."""
        if not (entry := extract.concave_term(F + F.T)):
            return None
        names, (i, j) = self.names[self.z], entry if F[entry] else entry[::-1]
        return (
            f"The bottom level is not monotone, owing to the term {F[i, j]:g} {names[j]} in the "
            f"condition for {names[i]}. Check the signs, and that all players use the same units."
        )

    def obstacles(self, form: StandardForm, paired: NDArray) -> Iterator[str]:
        """What takes a problem beyond the weak structure with a linear middle level."""
        y, z = form.y.names, form.z.names
        for name in y[self.integer[self.y]]:
            yield f"The middle level's variable {name} is integer."
        for i, j in np.argwhere(form.N):
            if paired[i]:
                yield f"The expression paired with {z[i]} has a term in {y[j]}. {STRONG}"
            yield f"The bottom objective has a term in {y[j]} * {z[i]}. {STRONG}"
        for i, j in np.argwhere(form.bottom.B):
            row = form.bottom.block.names[i]
            yield f"The bottom constraint '{row}' has a term in '{y[j]}'. {STRONG}"
