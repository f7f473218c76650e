"""Long checks and timings of `Problem`. Times are CPU seconds in `solve`, on one core.

python tests/measure_problem.py confirm 300
python tests/measure_problem.py growth 10 3 4 4 8    # draws; top, middle, bottom variables; rows
python tests/measure_problem.py tolls 10
"""

import sys
import warnings
from collections import Counter
from time import process_time

import strong
import tolls


def timed(function, *args, **kwargs):
    start = process_time()
    return function(*args, **kwargs), process_time() - start


def confirm(draws):
    counts = Counter()
    for seed in range(draws):
        data = strong.mixed(seed)
        result = strong.state(data)[0].solve("cuts", time_limit=600)
        try:
            strong.confirm(data, result, steps=40 if data.sizes[0] == 1 else 5)
        except AssertionError as error:
            counts["not confirmed"] += 1
            print(seed, "is not confirmed:", error, flush=True)
        counts[result.status, "attained" if result.exact else "not attained"] += 1
        counts["with integers"] += data.integer
        counts["with cuts"] += result.sizes["round"] > 1
    print(counts)


def growth(draws, *sizes):
    for seed in range(draws):
        problem = strong.state(strong.draw(seed, *sizes))[0]
        result, seconds = timed(problem.solve, time_limit=300)
        print(seed, result.status, f"{result.sizes['round']} rounds, {seconds:.2f} s", flush=True)


def toll_setting(draws):
    tolls.state(tolls.draw(0, side=3)).solve()  # load the solver
    for seed in range(draws):
        data = tolls.draw(seed)
        result, ours = timed(tolls.state(data).solve, time_limit=120)
        revenue, theirs = timed(tolls.big_m, data)
        print(
            f"{seed} {result.status} {result.objective.item():.4f} in {ours:.2f} s; "
            f"big-M {revenue:.4f} in {theirs:.2f} s; ratio {ours / theirs:.1f}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The best point found")
    jobs = {"confirm": confirm, "growth": growth, "tolls": toll_setting}
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
