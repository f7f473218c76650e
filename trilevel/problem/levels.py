"""The three levels of a problem, as the user states them."""

from collections.abc import Sequence
from inspect import signature
from typing import Any, NamedTuple

import linopy
import xarray as xr
from linopy import LinearExpression, QuadraticExpression, Variable
from linopy.alignment import as_dataarray
from linopy.common import maybe_replace_signs

from trilevel.arguments import check_choice
from trilevel.mip.arrays import v1_semantics
from trilevel.problem.expressions import (
    CheckedVariable,
    Expression,
    QuadraticConstraint,
    check_origin,
)


class Objective(NamedTuple):
    """One decision maker's aim. `over` is None if it decides all that nobody else does."""

    expression: Expression
    sign: int
    """1 to minimise, −1 to maximise."""
    over: list[Variable] | None


class Level:
    """One level of a `Problem`: its variables, its constraints and its objective."""

    def __init__(self, name: str, model: linopy.Model) -> None:
        self._name = name
        self._model = model  # shared by all levels, so that their variables mix in expressions
        self._variables: list[str] = []
        self._constraints: list[str] = []
        self._quadratic: dict[str, QuadraticExpression] = {}
        self._objectives: list[Objective] = []

    def __repr__(self) -> str:
        variables = ", ".join(self._variables) or "none"
        constraints = ", ".join(self._constraints) or "none"
        return f"{self._name.title()} level. Variables: {variables}. Constraints: {constraints}."

    def add_variables(self, *args: Any, **kwargs: Any) -> Variable:
        """Add variables that this level decides, with the arguments of linopy's `add_variables`.

        Their bounds belong to this level. The bottom level may have no integer variables.
        """
        variable = self._model.add_variables(*args, **kwargs)
        self._variables.append(variable.name)
        variable.__class__ = CheckedVariable
        return variable

    def add_constraints(self, lhs: Any, *args: Any, **kwargs: Any) -> Any:
        """Add constraints, with the arguments of linopy's `add_constraints`.

        Only this level heeds them, but they may hold variables of any level. The top level's may
        be quadratic, as in ``subsidy * output <= budget``. For no limit, write ``inf``: a limit of
        NaN is refused, even under a `mask`.
        """
        given = signature(self._model.add_constraints).bind(lhs, *args, **kwargs).arguments
        self._check_own(lhs, given.get("rhs"))
        if isinstance(lhs, Expression) and "sign" in given and "rhs" in given:
            sign = maybe_replace_signs(as_dataarray(given.pop("sign")))
            lhs = (1 * lhs).to_constraint(sign, given.pop("rhs"))
        lhs, quadratic = lhs if isinstance(lhs, QuadraticConstraint) else (lhs, None)
        self._check_own(lhs)
        if quadratic is not None and self._name != "top":
            raise ValueError(
                f"A constraint of the {self._name} level multiplies variables, which only the top "
                "level's may. Make it linear."
            )
        with v1_semantics():
            constraint = self._model.add_constraints(**given | {"lhs": lhs})
        dropped = (constraint.labels < 0) & (constraint.vars >= 0)
        if callable(lhs) and "mask" not in given and dropped.any():  # v1 does not look into a rule
            self._model.remove_constraints(constraint.name)
            raise ValueError(f"A limit of {constraint.name!r} is NaN. For no limit, write inf.")
        self._constraints.append(constraint.name)
        if quadratic is not None:
            self._quadratic[constraint.name] = quadratic
        return constraint

    def add_objective(self, expr: Expression, sense: str = "min") -> None:
        """Set this level's objective.

        Parameters
        ----------
        expr
            A linopy expression, summed over its dimensions. It may have a constant. The top
            level's may be quadratic. The middle level's must be linear once the top level's
            variables are fixed.
        sense
            "min" or "max".
        """
        self._add(expr, sense, None)

    def _add(self, expr: Expression, sense: str, over: list[Variable] | None) -> None:
        check_choice("sense", sense, ("min", "max"))
        if not isinstance(expr, Expression):
            raise TypeError("An objective must be a linopy expression. For none, write 0 * x.")
        self._check_own(expr, *over or ())
        if over is None and any(other.over is None for other in self._objectives):
            raise ValueError(
                f"The {self._name} level already has an objective. Only the bottom level may have "
                "several players: give each one's variables as `over`."
            )
        self._objectives.append(Objective(expr, 1 if sense == "min" else -1, over))

    def _check_own(self, *items: Any) -> None:
        if any(getattr(item, "model", self._model) is not self._model for item in items):
            raise ValueError(
                f"The {self._name} level was given variables of another problem or model. "
                "Make them with this problem's add_variables."
            )
        for item in items:
            check_origin(item)


class BottomLevel(Level):
    """The bottom level, which may also be a game or a complementarity problem."""

    def __init__(self, model: linopy.Model) -> None:
        super().__init__("bottom", model)
        self._conditions: list[tuple[Variable, LinearExpression]] = []

    def add_objective(
        self,
        expr: Expression,
        sense: str = "min",
        over: Variable | Sequence[Variable] | None = None,
    ) -> None:
        """Set the bottom level's objective, or add one player of a Nash game.

        Parameters
        ----------
        expr
            A linear or quadratic linopy expression, summed over its dimensions: convex to
            minimise, concave to maximise. Other levels' variables may multiply the player's own.
        sense
            "min" or "max".
        over
            The variables that this player decides, such as ``output.sel(firm="north")``. It takes
            its rivals' as given, and heeds the constraints that hold its own. By default, all
            bottom variables that nobody else decides.
        """
        if over is None:
            return super().add_objective(expr, sense)
        variables = list(over) if isinstance(over, Sequence) else [over]
        if not variables or not all(isinstance(variable, Variable) for variable in variables):
            raise TypeError("`over` must be a linopy variable, a slice of one, or a list of them.")
        return self._add(expr, sense, variables)

    def add_complementarity(self, variable: Variable, expr: Variable | LinearExpression) -> None:
        """Require ``0 <= variable ⊥ expr >= 0``, entry by entry: the paper's (5).

        Parameters
        ----------
        variable
            Bottom variables with ``lower=0``. With other bounds, `expr` is non-negative at the
            lower one, non-positive at the upper one and zero between them. So a free variable
            gives an equation.
        expr
            A linear expression, with the labels of `variable`.
        """
        if not isinstance(variable, Variable) or not isinstance(expr, Variable | LinearExpression):
            raise TypeError("add_complementarity takes a linopy variable and a linear expression.")
        self._check_own(variable, expr)
        expr = expr.to_linexpr() if isinstance(expr, Variable) else expr
        labels = variable.labels
        own = {dim: set(labels.get_index(dim)) for dim in labels.dims}
        for dim in expr.const.dims:
            if own.get(dim) != set(expr.const.get_index(dim)):
                raise ValueError(
                    f"The expression paired with {variable.name!r} does not share its labels "
                    f"along {dim!r}. Sum over that dimension, or select the same labels."
                )
        data, _ = xr.align(expr.data, labels, join="right")
        self._conditions.append((variable, LinearExpression(data, self._model)))
