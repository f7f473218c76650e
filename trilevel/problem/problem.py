"""A trilevel problem, stated one level at a time."""

import math
import time
import warnings

import numpy as np
import xarray as xr

from trilevel.about import VERSION
from trilevel.arguments import check_choice, check_number
from trilevel.io.files.stamp import FORMAT_VERSION
from trilevel.mip.arrays import by_label
from trilevel.mip.complementarity import ComplementarityModel
from trilevel.problem import cuts, optimum, sizes
from trilevel.problem.expressions import CheckedModel
from trilevel.problem.levels import BottomLevel, Level
from trilevel.problem.optimum import MethodResult, Solver
from trilevel.problem.reading import Reading, read
from trilevel.problem.reformulations import REFORMULATIONS
from trilevel.problem.scaling import Units, scaled


class Problem:
    """A bilevel or trilevel problem, written in linopy's terms.

    The top level decides first, and the middle level next. The bottom level answers both. Among
    its best answers the middle level picks, and any tie that is left goes to the top level. The
    structure is *weak* if the bottom level's problem holds no variable of the middle level, and
    otherwise *strong*.

    Its variables are linopy's, with safer arithmetic. Any two linear expressions multiply, as in
    ``(z.sum() - x) ** 2``, and an absent factor, such as the first entry after ``shift``, makes
    the product zero. In a sum, an absent entry is zero too, unless you have chosen linopy's ``v1``
    semantics, where it makes that entry of the sum absent. ``diff`` leaves out the first entry, as
    in xarray. Any units will do.

    Entries pair by label. Labels that do not match, as in ``z[1:] - z[:-1]``, are refused, and so
    is a NaN. What ``linopy.merge`` returns is taken only under ``v1`` semantics, since otherwise
    it pairs by position.

    Attributes
    ----------
    top, middle, bottom
        The levels, each with ``add_variables``, ``add_constraints`` and ``add_objective``.
        Leave `middle` empty for a bilevel problem. `bottom` also takes several players, through
        ``add_objective(..., over=variables)``, or an LCP, through ``add_complementarity``.

    Examples
    --------
    >>> problem = Problem()
    >>> x = problem.top.add_variables(lower=1, upper=3, name="x")
    >>> z = problem.bottom.add_variables(lower=0, name="z")
    >>> problem.top.add_objective(x - 2 * z)
    >>> problem.bottom.add_objective(0.5 * z * z - x * z)
    >>> round(problem.solve()["objective"].item(), 6)
    -3.0

    A strong structure: the middle level builds the line that limits the bottom level's output.
    It builds only if the subsidy covers the cost of 3.

    >>> problem = Problem()
    >>> subsidy = problem.top.add_variables(0, 5, name="subsidy")
    >>> built = problem.middle.add_variables(binary=True, name="built")
    >>> output = problem.bottom.add_variables(lower=0, name="output")
    >>> problem.top.add_objective(4 * output - subsidy, sense="max")
    >>> problem.middle.add_objective(subsidy * built - 3 * built, sense="max")
    >>> problem.bottom.add_objective((6 - output) * output, sense="max")
    >>> _ = problem.bottom.add_constraints(output <= 1 + built, name="line")
    >>> result = problem.solve()
    >>> result.attrs["method"], round(result["line"].item(), 4)
    ('cuts', 2.0)
    >>> [result[f"round_{name}"].values.round(4).tolist() for name in ("bound", "subsidy")]
    [[8.0, 5.0], [0.0, 3.0]]
    """

    def __init__(self) -> None:
        self._model = CheckedModel()
        self.top = Level("top", self._model)
        self.middle = Level("middle", self._model)
        self.bottom = BottomLevel(self._model)

    def __repr__(self) -> str:
        return "\n".join(map(repr, (self.top, self.middle, self.bottom)))

    def build(self, method: str = "lcp") -> ComplementarityModel:
        """Return the single-level model as the paper prints it.

        Parameters
        ----------
        method
            "lcp" for reformulation (6), or "strong-duality" for (11).

        Returns
        -------
        ComplementarityModel
            Its variables have the paper's symbols and its constraints the paper's numbers, such
            as ``"6d"``; ``sizes()`` counts them. It minimises, and omits the objective's constant.
            Its own ``solve`` neither rescales nor checks the point.
        """
        check_choice("method", method, tuple(REFORMULATIONS))
        return REFORMULATIONS[method](self._read(method).form)

    def solve(
        self,
        method: str = "auto",
        solver: str = "scip",
        time_limit: float | None = None,
        tighten: bool = True,
    ) -> xr.Dataset:
        """Find the top level's global optimum.

        A point is returned only after a separate check that it meets every constraint, that the
        bottom level is in equilibrium, and that the middle level cannot do better. A smooth
        optimum is polished, in models of up to 1,000 columns: a solver alone places it only to
        about 1e-3 of its size.

        Parameters
        ----------
        method
            - "lcp": reformulation (6), which is exact. It needs a weak structure, a middle level
              without integers, and a monotone bottom level.
            - "strong-duality": (11), which needs the same. It is smaller, but can miss an optimum
              if the bottom level is quadratic, and then proves none.
            - "cuts", which needs none of these. In each round the top level chooses for all, and
              a cut rules out what the middle level would not have chosen. It is exact but for thin
              strips, about 1e-4 of a variable's size, beside the decisions at which the middle
              level's answer changes course. A decision may also lie about 1e-6 past a tie of the
              middle level. It suits a few variables at each level.
            - "auto": "lcp" where that applies, and otherwise "cuts".
        solver
            "scip" or "gurobi".
        time_limit
            In seconds.
        tighten
            False gives the solver the equations of (6) or (11) as the paper prints them, only
            rescaled. Tightening also uses duality to rid the objective of prices times quantities,
            where the top level earns what a linear part of the bottom level pays, as with tolls.

        Returns
        -------
        xarray.Dataset
            Every variable under its name and labels, and the top level's ``objective``; all NaN
            if there is no point.

            Each constraint of the lower levels has its multiplier under its name, or under
            ``"name (row)"`` if that is taken: the change in its owner's objective per unit of its
            right-hand side. At a kink it is one of several. With "cuts", the middle level's hold
            while its integers and the bottom level's binding constraints stay as they are.

            With "cuts", the dimension ``round`` shows the method at work: ``round_bound``, each
            variable as the top level would have it (``round_x`` for ``x``), and ``round_regret``,
            which is what the middle level would gain there by choosing for itself.

            The attributes include:

            - ``method``: the one that ran.
            - ``status``: "optimal", "infeasible" or "unbounded", each only where it is proven, or
              "time_limit". It is "feasible" for a checked point that may not be the best: one
              short of a bound that is only approached, or one from "strong-duality" where that can
              miss an optimum. It is "unknown" without a point and without a proof.
            - ``exact``: false if the method could miss the optimum, however long it ran.
            - ``bound``: the proven limit on the objective; infinite without one.
            - ``residual``: the largest relative violation that the check found, at most 1e-5.
            - ``variables``, ``linear_sos1``, ``quadratic_sos1``, ``linear_equalities`` and
              ``quadratic_equalities``: the size of the model that `build` returns, or of the first
              round's.

        Raises
        ------
        ValueError
            If the method cannot hold the problem. The message names the term.

        Warns
        -----
        UserWarning
            To say why the status is "unknown", or that the bound is only approached, as happens
            where a lower level's answer jumps.
        """
        start = time.perf_counter()
        check_choice("method", method, ("auto", *REFORMULATIONS, "cuts"))
        seconds = math.inf if time_limit is None else check_number("time_limit", time_limit)
        reading = self._read(method)
        if method == "auto":
            method = "cuts" if reading.obstacle else "lcp"
        if method == "cuts" and not tighten:
            raise ValueError("The paper prints no model for the cuts. Leave out `tighten`.")
        form, units = scaled(reading.form, reading.group)
        runner = Solver(solver, seconds, form)
        if method == "cuts":
            outcome, rounds = cuts.solve(form.as_lcp(), runner)
        else:
            outcome, rounds = optimum.solve(form, method, runner, tighten), None

        complete = method != "strong-duality" or form.bottom_is_linear or form.middle_is_indifferent
        exact = outcome.proven and (complete or outcome.status == "unbounded")
        status, bound = outcome.status, outcome.bound
        if not exact and status != "time_limit":
            status = "unknown" if outcome.point is None else "feasible"
        if not complete or status == "unknown":
            bound = -math.inf
        result = self._label(reading, units, outcome, rounds)
        result.attrs = {
            "status": status,
            "method": method,
            "exact": exact,
            "bound": float(reading.sign * (reading.constant + units.top * bound)),
            "residual": math.nan if outcome.point is None else float(outcome.residual),
            "seconds": time.perf_counter() - start,
            "solver": solver,
            "solver_version": outcome.version,
            **sizes.count(form, method),
            "version": VERSION,
            "format_version": FORMAT_VERSION,
        }
        if doubt := _explanation(result, outcome):
            warnings.warn(doubt, stacklevel=2)
        return result

    def _read(self, method: str) -> Reading:
        reading = read(self._model, self.top, self.middle, self.bottom)
        if reading.obstacle and method in REFORMULATIONS:
            raise ValueError(
                f"{reading.obstacle} Neither of the paper's reformulations allows that. To solve "
                "the problem as it stands, call solve without a method."
            )
        return reading

    def _label(
        self, reading: Reading, units: Units, outcome: MethodResult, rounds: list[cuts.Round] | None
    ) -> xr.Dataset:
        """The outcome in the user's terms."""
        n, point = len(reading.labels), outcome.point
        v, prices = np.full(n, np.nan), np.full(len(reading.rows), np.nan)
        if point is not None:
            v = point[:n] * units.variables
            prices = np.r_[outcome.prices, point[n:]] * units.prices * reading.turns
        variables = dict(self._model.variables.items())
        found = [by_label(v, reading.labels, variable) for variable in variables.values()]
        result = xr.merge(found, join="outer", compat="override")
        objective = reading.sign * (reading.constant + reading.form.objective(v)) + 0.0
        _add(result, "objective", xr.DataArray(objective))
        for name in (*self.middle._constraints, *self.bottom._constraints):
            _add(result, name, by_label(prices, reading.rows, self._model.constraints[name]))
        if rounds is not None:
            dim = "round" if "round" not in {*result.variables, *result.dims} else "round of cuts"
            result.coords[dim] = np.arange(len(rounds)) + 1
            bounds = reading.constant + units.top * np.array([r.bound for r in rounds])
            regrets = units.middle * np.array([r.regret for r in rounds])
            points = np.reshape([r.point[:n] for r in rounds], (-1, n)) * units.variables
            _add(result, "round_bound", xr.DataArray(reading.sign * bounds, dims=dim))
            _add(result, "round_regret", xr.DataArray(regrets, dims=dim))
            for name, variable in variables.items():
                _add(result, f"round_{name}", by_label(points, reading.labels, variable, dim))
        return result


def _add(result: xr.Dataset, name: str, array: xr.DataArray) -> None:
    """Add an array without disturbing the others: a name or dimension that clashes gives way."""
    while name in {*result.variables, *result.dims, *array.dims}:
        name += " (row)"
    for dim, index in array.indexes.items():
        if dim in result.variables and not index.isin(result.indexes.get(dim, [])).all():
            array = array.rename({dim: f"{name} {dim}"})
    result[name] = array


def _explanation(result: xr.Dataset, outcome: MethodResult) -> str | None:
    """Why there is no proof, and what to do about it."""
    if result.attrs["status"] == "feasible" and math.isfinite(result.attrs["bound"]):
        return (
            f"The best point found has the objective {result['objective'].item():.8g}, short of "
            f"the bound {result.attrs['bound']:.8g}. An optimum may not exist: a lower level's "
            "answer can jump just as the bound is reached."
        )
    if result.attrs["status"] != "unknown":
        return None
    if outcome.status == "unbounded":
        return (
            "The problem may be unbounded: the objective passed every limit that was tried. Bound "
            "the variables to find out."
        )
    if not outcome.proven:
        return (
            "The problem may be infeasible: the solver found only points at which a lower level "
            "would do otherwise. Bound the variables, or choose units nearer 1."
        )
    return (
        "The strong-duality reformulation has no solution, but the problem itself may have one, "
        "because its bottom level is quadratic. Use method='lcp', which is exact."
    )
