"""Time `Problem.solve` on seeded draws, in CPU seconds on one core. It takes about five minutes.

`python tests/measure_problem.py` rewrites data/benchmark/problem.csv, which the book reads.
"""

import warnings
from time import process_time

import pandas as pd
import strong
import tolls

from trilevel.about import DATA
from trilevel.benchmark.measure import hardware
from trilevel.mip.solvers import timed_by

RECORDED = DATA / "benchmark" / "problem.csv"
LIMIT = 60
DRAWS = {(1, 2, 2, 4): 10, (2, 3, 3, 6): 10, (3, 4, 4, 8): 10, (5, 5, 5, 10): 3}
"""For each size: the variables at the top, the middle and the bottom, and the rows."""


def timed(problem):
    with timed_by(process_time):  # so that a busy machine causes no time-out
        start = process_time()
        result = problem.solve(time_limit=LIMIT)
    return result, {"status": result.status, "seconds": process_time() - start, "limit": LIMIT}


def strong_row(size, seed):
    result, row = timed(strong.state(strong.draw(seed, *size))[0])
    named = dict(zip(("top", "middle", "bottom", "rows"), size, strict=True))
    return {"problem": "strong", **named, "seed": seed, **row, "rounds": result.sizes["round"]}


def toll_row(seed):
    data = tolls.draw(seed)
    result, row = timed(tolls.state(data))
    start = process_time()
    revenue = tolls.big_m(data)
    row["big_m_seconds"] = process_time() - start
    assert result.status != "optimal" or abs(result.objective - revenue) <= 1e-6 * (1 + revenue)
    return {"problem": "tolls", "seed": seed, **row}


def record(path, draws=DRAWS, toll_draws=10):
    tolls.state(tolls.draw(0, side=3)).solve()  # load the solver
    rows = [strong_row(size, seed) for size, n in draws.items() for seed in range(n)]
    rows += map(toll_row, range(toll_draws))
    table = pd.DataFrame(rows).assign(hardware=hardware())
    table.to_csv(path, index=False, float_format="%.4g")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The best point found")
    record(RECORDED)
