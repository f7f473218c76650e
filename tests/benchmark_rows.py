"""Made-up benchmark rows, for tests of what reads them."""

from trilevel.benchmark import load_runs
from trilevel.benchmark.design import VARIANTS, Trial
from trilevel.benchmark.records import appending


def row(name, seed=0, seconds=1.0, size=(2, 5, 3, 3), **changes):
    """An optimum of 100, found in `seconds` after a second of building, under a limit of 10."""
    is_path = name == "path"
    task = Trial(*size, seed, 0.4, *VARIANTS[name], *((None, None) if is_path else ("scip", 10)))
    found = {"status": "optimal", "objective": 100, "trivial": False, "cpu_seconds": seconds}
    if not is_path:
        found |= {"bound": 100, "solve_cpu_seconds": seconds, "cpu_seconds": seconds + 1}
    return task._asdict() | found | changes


def stored(folder, rows):
    """The rows as they come back from a file."""
    with appending(folder / "runs.csv") as (_, append):
        for each in rows:
            append(each)
    return load_runs(folder / "runs.csv")
