"""Solve a `ComplementarityModel` to global optimality, with SCIP or Gurobi."""

import ctypes
import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import linopy
import numpy as np
import scipy.sparse
import xarray as xr
from numpy.typing import NDArray

from trilevel.arguments import SOLVERS, check_choice, check_number
from trilevel.mip.arrays import MatrixModel, by_label, to_matrices
from trilevel.mip.polish import polish

STATUSES = ("optimal", "time_limit", "infeasible", "unbounded", "either", "interrupted")
SCIP_STATUSES = ("optimal", "timelimit", "infeasible", "unbounded", "inforunbd", "userinterrupt")
GUROBI_STATUSES = ("OPTIMAL", "TIME_LIMIT", "INFEASIBLE", "UNBOUNDED", "INF_OR_UNBD", "INTERRUPTED")
LOCAL_SEARCH_THREADS = 48
"""SCIP's non-linear solver crashes in the 65th thread that ever calls it, so later ones don't."""
_thread, _thread_numbers = threading.local(), itertools.count()
_clock: ContextVar[tuple[Callable[[], float], list[float]]] = ContextVar("clock")


@dataclass(frozen=True)
class Solution:
    """What a solver found."""

    status: str
    """One of "optimal", "time_limit", "infeasible" and "unbounded"."""
    objective: float
    """The value of the best point; NaN without one."""
    bound: float
    """The proven limit on the objective; infinite without one, NaN if the model is infeasible."""
    values: dict[str, xr.DataArray] | None
    """The best point by variable name, NaN where a variable is masked; None without one."""
    solver: str
    solver_version: str
    seconds: float


class RawSolution(NamedTuple):
    """A `Solution` by position."""

    status: str
    point: NDArray | None
    bound: float
    version: str


@contextmanager
def timed_by(clock: Callable[[], float]) -> Iterator[list[float]]:
    """Within the block, SCIP's time limits count on `clock`. Yields each search's time on it.

    With `time.process_time`, a busy machine slows a solve down but does not time it out. SCIP has
    a CPU clock of its own, but reads it so often that the search takes over twice as long.
    """
    spent: list[float] = []
    token = _clock.set((clock, spent))
    try:
        yield spent
    finally:
        _clock.reset(token)


def now() -> float:
    """The time on the clock that limits count on."""
    clock, _ = _clock.get((time.perf_counter, []))
    return clock()


def solve(
    model: linopy.Model,
    solver: str = "scip",
    time_limit: float | None = None,
    *,
    local_search: bool = True,
) -> Solution:
    """Solve silently on one thread, for at most `time_limit` seconds. Ctrl-C stops the solver.

    With `local_search`, SCIP also looks for points with a non-linear solver, and the best point is
    polished. Both waste time on models with many complementarity conditions.
    """
    limit = math.inf if time_limit is None else check_number("time_limit", time_limit)
    sign = 1 if model.objective.sense == "min" else -1
    arrays = to_matrices(model)

    start = time.perf_counter()
    status, point, bound, version = minimise(arrays, solver, limit, local_search)
    if local_search and status == "optimal" and point is not None:
        point = polish(arrays, point)
    seconds = time.perf_counter() - start

    objective, values = math.nan, None
    if point is not None:
        objective = sign * arrays.objective(point)
        labels = model.variables.label_index.vlabels
        values = {name: by_label(point, labels, v) for name, v in model.variables.items()}
    return Solution(status, objective, sign * bound, values, solver, version, seconds)


def minimise(
    arrays: MatrixModel, solver: str, time_limit: float, local_search: bool = True
) -> RawSolution:
    """As `solve`, for a model by position."""
    check_choice("solver", solver, SOLVERS)
    run: Any = partial(_run_scip, local_search=local_search) if solver == "scip" else _run_gurobi
    start = now()
    status, point, bound, version = run(arrays, time_limit)
    if status in ("either", "unbounded"):
        # Only a feasible model can be unbounded, so look for any point at all.
        left = max(0, time_limit - (now() - start))
        found = run(arrays._replace(c=0 * arrays.c, Q=scipy.sparse.coo_array(arrays.Q.shape)), left)
        verdicts = {"optimal": "unbounded", "time_limit": "time_limit"}
        status, point, bound = verdicts.get(found.status, "infeasible"), None, -math.inf
    return RawSolution(status, point, math.nan if status == "infeasible" else bound, version)


def _run_scip(
    arrays: MatrixModel, time_limit: float, local_search: bool, presolve: bool = True
) -> RawSolution:
    start = now()
    if not hasattr(_thread, "number"):
        _thread.number = next(_thread_numbers)
    scip = _quiet_pyscipopt().Model()
    scip.hideOutput()
    # With symmetry handling, SCIP 10.0 returns false optima and false infeasibility on SOS1 models.
    scip.setParam("misc/usesymmetry", 0)
    scip.setParam("nlp/disable", not local_search or _thread.number >= LOCAL_SEARCH_THREADS)
    scip.setParam("presolving/maxrounds", -1 if presolve else 0)
    x = _fill_scip(scip, arrays)
    try:
        _search(scip, time_limit)
    except Exception as error:  # PySCIPOpt raises nothing narrower
        if presolve:  # SCIP gives up on some barely infeasible nodes that presolving leaves
            left = max(0, time_limit - (now() - start))
            return _run_scip(arrays, left, local_search, presolve=False)
        raise ArithmeticError(f"SCIP failed ({error}). Try another method or solver.") from error

    status = _status(scip.getStatus(), SCIP_STATUSES)
    point = np.array([scip.getVal(v) for v in x]) if scip.getNSols() else None
    bound = scip.getDualbound()
    version = f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"
    return RawSolution(status, point, -math.inf if scip.isInfinity(-bound) else bound, version)


def _search(scip: Any, time_limit: float) -> None:
    """SCIP's limit counts elapsed time, so it goes on for as long as our clock has time left."""
    clock, spent = _clock.get((time.perf_counter, []))
    start, left = clock(), time_limit
    while True:
        scip.setParam("limits/time", min(scip.getSolvingTime() + left, scip.infinity()))
        scip.optimizeNogil()
        left = time_limit - (clock() - start)
        if left <= 0 or scip.getStatus() != "timelimit":
            break
    spent.append(clock() - start)


@cache
def _quiet_pyscipopt() -> Any:
    """SCIP prints its errors, even those it recovers from. Only its C interface can stop that."""
    import pyscipopt

    with suppress(OSError, AttributeError):
        ctypes.CDLL(pyscipopt.scip.__file__).SCIPmessageSetErrorPrinting(None, None)
    return pyscipopt


def _fill_scip(scip: Any, arrays: MatrixModel) -> list:
    from pyscipopt import quicksum

    lower, upper = np.clip([arrays.lower, arrays.upper], -scip.infinity(), scip.infinity())
    x = [
        scip.addVar(vtype=str(kind), lb=low, ub=high, obj=cost)
        for kind, low, high, cost in zip(arrays.kinds, lower, upper, arrays.c, strict=True)
    ]
    A, Q = arrays.A, arrays.Q
    for i, (sense, b) in enumerate(zip(arrays.sense, arrays.b.tolist(), strict=True)):
        terms = range(A.indptr[i], A.indptr[i + 1])
        row = quicksum(float(A.data[k]) * x[A.indices[k]] for k in terms)
        scip.addCons(row == b if sense == "=" else row <= b if sense == "<" else row >= b)
    for product, left, right in arrays.products:
        scip.addCons(x[product] == x[left] * x[right])
    for variable, slack in arrays.pairs:
        scip.addConsSOS1([x[variable], x[slack]])
    if Q.nnz:  # SCIP's objective is linear, so a variable stands in for the quadratic part
        entries = zip(Q.data.tolist(), Q.row, Q.col, strict=True)
        quadratic = quicksum(q / 2 * x[i] * x[j] for q, i, j in entries)
        scip.addCons(quadratic <= scip.addVar(lb=None, obj=1))
    return x


def _run_gurobi(arrays: MatrixModel, time_limit: float) -> RawSolution:
    try:
        import gurobipy
    except ImportError:
        raise ImportError(
            "Gurobi is not installed. Run `pip install gurobipy`, or use the solver 'scip'."
        ) from None
    GRB = gurobipy.GRB
    settings = {"OutputFlag": 0, "Threads": 1, "NonConvex": 2, "MIPGap": 0, "TimeLimit": time_limit}
    settings["PreSOS1BigM"] = 0  # branch on the sets themselves: a big-M would blur them
    settings["Cuts"] = 0  # with cuts, Gurobi 14.0 can lose the optimum of a model with SOS1 sets

    try:
        with gurobipy.Env(params=settings) as env, gurobipy.Model(env=env) as gurobi:
            x = _fill_gurobi(gurobi, arrays)
            gurobi.optimize()
            status = _status(gurobi.Status, [getattr(GRB, name) for name in GUROBI_STATUSES])
            point = x.X if gurobi.SolCount else None
            bound = gurobi.ObjVal if status == "optimal" else getattr(gurobi, "ObjBound", -math.inf)
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise ValueError(
                f"This model, of {len(arrays.c):,} variables, is too large for Gurobi's free "
                "licence. Use the solver 'scip', or install a full Gurobi licence."
            ) from None
        raise ValueError(f"Gurobi failed: {error}. Check its licence, or use 'scip'.") from None
    version = ".".join(map(str, gurobipy.gurobi.version()))
    return RawSolution(status, point, -math.inf if bound <= -GRB.INFINITY else bound, version)


def _fill_gurobi(gurobi: Any, arrays: MatrixModel) -> Any:
    from gurobipy import GRB

    vector = gurobi.addMVar(len(arrays.c), arrays.lower, arrays.upper, vtype=arrays.kinds)
    x = vector.tolist()
    if len(arrays.b):
        gurobi.addMConstr(arrays.A, vector, arrays.sense, arrays.b)
    for product, left, right in arrays.products:
        gurobi.addQConstr(x[product] == x[left] * x[right])
    for variable, slack in arrays.pairs:
        gurobi.addSOS(GRB.SOS_TYPE1, [x[variable], x[slack]])
    quadratic = arrays.Q.tocsr() / 2 if arrays.Q.nnz else None
    gurobi.setMObjective(quadratic, arrays.c, 0, sense=GRB.MINIMIZE)
    return vector


def _status(code: Any, codes: Sequence) -> str:
    """Translate a solver's status. Both solvers catch Ctrl-C themselves, so raise it anew."""
    if code not in codes:
        raise ArithmeticError(f"The solver stopped with the status {code!r}. Try the other solver.")
    if (status := STATUSES[codes.index(code)]) == "interrupted":
        raise KeyboardInterrupt
    return status
