"""A weak trilevel problem, stated one level at a time."""

import math
import time
import warnings

import linopy
import numpy as np
import xarray as xr

from trilevel.about import VERSION
from trilevel.arguments import check_choice, check_number
from trilevel.io.files.stamp import FORMAT_VERSION
from trilevel.multilevel.export import SingleLevelModel
from trilevel.multilevel.levels import BottomLevel, Level
from trilevel.multilevel.optimum import METHODS, Outcome, Search
from trilevel.multilevel.reading import Reading, read


class Problem:
    """A bilevel or weak trilevel problem, written in linopy's terms.

    The top level decides first. The bottom level answers it. The middle level then decides its
    own variables, and picks among the bottom level's best answers. Any tie that is left goes to
    the top level.

    linopy multiplies variables, but not whole expressions. So write ``(z - x)²`` out, as
    ``z * z - 2 * x * z + x * x``.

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
    """

    def __init__(self) -> None:
        self._model = linopy.Model()
        self.top = Level("top", self._model)
        self.middle = Level("middle", self._model)
        self.bottom = BottomLevel(self._model)

    def __repr__(self) -> str:
        return "\n".join(map(repr, (self.top, self.middle, self.bottom)))

    def build(self, method: str = "lcp") -> linopy.Model:
        """Return the single-level model as the paper prints it, to look at.

        Parameters
        ----------
        method
            "lcp" for reformulation (6), or "strong-duality" for (11).

        Returns
        -------
        linopy.Model
            Its variables have the paper's symbols and its constraints the paper's numbers, such
            as ``"6d"``; ``sizes()`` counts them. It minimises, and omits the objective's constant.
            linopy sees only its linear part, so it is not for solving or writing to a file.
        """
        check_choice("method", method, tuple(METHODS))
        return SingleLevelModel(METHODS[method][0](self._read().form), named=True)

    def solve(
        self, method: str = "lcp", solver: str = "scip", time_limit: float | None = None
    ) -> xr.Dataset:
        """Find the top level's global optimum.

        A point is returned only after a separate check that it meets every constraint, that the
        bottom level is in equilibrium, and that the middle level cannot do better.

        Parameters
        ----------
        method
            "lcp" for reformulation (6), which is exact. "strong-duality" for (11), which is
            smaller, but can miss an optimum if the bottom level is quadratic.
        solver
            "scip" or "gurobi".
        time_limit
            In seconds.

        Returns
        -------
        xarray.Dataset
            Every variable under its name and labels, and the top level's ``objective``; all NaN
            if there is no point. Its attributes include:

            - ``status``: "optimal", "time_limit", "infeasible" or "unbounded".
            - ``exact``: false if the method could miss the optimum, however long it ran. Then the
              status, and with "strong-duality" the bound, speak only for the points searched.
            - ``bound``: the proven limit on the objective.
            - ``residual``: the largest relative violation that the check found, at most 1e-5.
            - ``variables``, ``linear_sos1``, ``quadratic_sos1``, ``linear_equalities`` and
              ``quadratic_equalities``: the size of the model that `build` returns.

        Raises
        ------
        ValueError
            If the reformulations cannot hold the problem. The message names the term.

        Warns
        -----
        UserWarning
            If "infeasible" or "unbounded" is not proven, or if the bound is only approached, as
            happens where a lower level's answer jumps.
        """
        start = time.perf_counter()
        check_choice("method", method, tuple(METHODS))
        seconds = None if time_limit is None else check_number("time_limit", time_limit)
        reading = self._read()
        form, unit = reading.form.scaled()
        search = Search(form, method, solver, seconds)
        outcome = search.run()

        solution = outcome.solution
        complete = method == "lcp" or form.bottom_is_linear or form.middle_is_indifferent
        result = self._label(reading, outcome)
        result.attrs = {
            "status": solution.status,
            "method": method,
            "exact": outcome.proven and (complete or solution.status == "unbounded"),
            "bound": reading.sign * (reading.constant + unit * solution.bound),
            "residual": math.nan if outcome.point is None else outcome.residual,
            "seconds": time.perf_counter() - start,
            "solver": solution.solver,
            "solver_version": solution.solver_version,
            **search.sizes,
            "version": VERSION,
            "format_version": FORMAT_VERSION,
        }
        if doubt := _doubt(result, outcome.proven):
            warnings.warn(doubt, stacklevel=2)
        return result

    def _read(self) -> Reading:
        return read(self._model, self.top, self.middle, self.bottom)

    def _label(self, reading: Reading, outcome: Outcome) -> xr.Dataset:
        """The point in the user's terms."""
        form, v = reading.form, outcome.point
        if v is None:
            v = np.full(len(reading.labels), np.nan)
        values = dict(zip(reading.labels, v + 0.0, strict=True))  # adding 0 turns −0 into 0
        lookup = np.vectorize(lambda label: values.get(label, np.nan), otypes=[float])
        variables = [
            xr.DataArray(lookup(variable.labels), variable.labels.coords, variable.dims, name)
            for name, variable in self._model.variables.items()
        ]
        objective = reading.sign * (reading.constant + form.c1 @ v + v @ form.Q1 @ v / 2)
        return xr.merge(variables, join="outer", compat="override").assign(
            objective=objective + 0.0
        )


def _doubt(result: xr.Dataset, proven: bool) -> str | None:
    """What the user must be told beyond the status."""
    status, bound = result.attrs["status"], result.attrs["bound"]
    if not proven and status == "optimal":
        return (
            f"The best point found has the objective {result['objective'].item():.8g}, short of "
            f"the bound {bound:.8g}. An optimum may not exist: a lower level's answer can jump "
            "just as the bound is reached."
        )
    if not proven and status == "unbounded":
        return (
            "The status 'unbounded' is not proven: the objective passed every limit that was "
            "tried. Bound the variables to find out."
        )
    if not proven:
        return (
            f"The status {status!r} is not proven: the solver found only points at which a lower "
            "level would do otherwise. Bound the variables, or choose units nearer 1."
        )
    if status == "infeasible" and not result.attrs["exact"]:
        return (
            "The strong-duality reformulation has no solution, but the problem itself may have "
            "one, because its bottom level is quadratic. Use method='lcp', which is exact."
        )
    return None
