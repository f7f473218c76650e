"""What the rows of a benchmark say: who finished, how fast, and whether they were right."""

import numpy as np
import pandas as pd

from trilevel.benchmark.design import PAPER_SIZE, VARIANTS, Size
from trilevel.lcp.interior import TOLERANCE

SIZE = list(Size._fields)
INSTANCE = [*SIZE, "seed", "weight"]


def at_size(runs: pd.DataFrame, size: tuple[int, ...]) -> pd.DataFrame:
    """The rows of one size: firms, sources, nodes and days."""
    return runs[(runs[SIZE] == list(size)).all(axis="columns")]


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """For each size and method: how the solves ended, and the median of their ``time``."""
    require_one_setting(runs)
    ends = {"solved": "optimal", "time-outs": "time_limit"}
    table = pd.DataFrame({column: runs.status == status for column, status in ends.items()})
    table = table.assign(failed=~table.any(axis="columns"))
    method = pd.Categorical(runs.name, list(VARIANTS))
    keys = [*(runs[dim] for dim in SIZE), pd.Series(method, runs.index, name="method")]
    summary = table.groupby(keys, observed=True).sum()
    summary["median s"] = runs.time.groupby(keys, observed=True).median()
    index = [(str(Size(*key[:4])), key[4]) for key in summary.index]
    return summary.set_axis(pd.MultiIndex.from_tuples(index, names=["size", "method"]))


def against_path(runs: pd.DataFrame) -> pd.DataFrame:
    """The solvers' rows, each beside the path's answer for the same instance.

    Adds the path's ``optimum`` and ``path_seconds``, and ``deviation``: how far the objective
    lies above the optimum, as a share of it. They are NaN where the path has no row.
    """
    exact = runs[(runs.method == "path") & (runs.status == "optimal")].drop_duplicates(INSTANCE)
    exact = exact[INSTANCE].assign(optimum=exact.objective, path_seconds=exact.cpu_seconds)
    rows = runs[runs.method != "path"].merge(exact, how="left", on=INSTANCE)
    return rows.assign(deviation=(rows.objective - rows.optimum) / _scale(rows))


def disagreements(runs: pd.DataFrame) -> pd.DataFrame:
    """The rows, as from `against_path`, whose claims the path's optimum contradicts.

    A time-out makes claims too: its point must not beat the optimum, nor its bound cut it off.
    """
    rows = against_path(runs)
    too_good = rows.deviation > TOLERANCE
    too_poor = (rows.status == "optimal") & (rows.deviation < -TOLERANCE)
    cut_off = (rows.optimum - rows.bound) / _scale(rows) > TOLERANCE
    denied = rows.status.isin(["infeasible", "unbounded"]) & rows.optimum.notna()
    return rows[too_good | too_poor | cut_off | denied]


def speed_ups(runs: pd.DataFrame, size: tuple[int, ...] = PAPER_SIZE) -> pd.DataFrame:
    """How many times as long as the path each method takes: medians of ratios, by instance.

    ``whole call`` compares the CPU time of the two calls of `trilevel.solve`. ``solver alone``
    leaves out the building of the model, but nothing of the path. In both, a time-out counts as
    the limit and no more, so a ratio with time-outs is a lower bound.
    """
    runs = at_size(runs, size)
    require_one_setting(runs)
    rows = against_path(runs).dropna(subset=["path_seconds", "time"])
    timed_out = rows.status == "time_limit"
    ratios = {
        "whole call": rows.cpu_seconds.mask(timed_out, rows.time_limit) / rows.path_seconds,
        "solver alone": rows.time / rows.path_seconds,
    }
    counts = timed_out.groupby(rows.name).agg(instances="size", **{"time-outs": "sum"})
    table = counts.join(pd.DataFrame(ratios).groupby(rows.name).median())
    return table.loc[[name for name in VARIANTS if name in table.index]].rename_axis("method")


def growth(runs: pd.DataFrame, base: Size) -> pd.DataFrame:
    """How much harder each dimension makes an instance, from one below `base` to one above.

    ``growth`` is the geometric mean ratio of the two times of a seed and method. Its quantiles
    come from resampling the seeds.
    """
    require_one_setting(runs)

    def along(dim: str) -> dict[str, float]:
        ends = [base._replace(**{dim: getattr(base, dim) + step}) for step in (-1, 1)]
        less, more = (at_size(runs, size) for size in ends)
        both = less.merge(more, on=["seed", "name"], suffixes=("_less", "_more"))
        by_seed = (both.time_more / both.time_less).map(np.log).groupby(both.seed).mean().dropna()
        resampled = np.random.default_rng(0).choice(by_seed, (2000, len(by_seed))).mean(axis=1)
        low, high = np.exp(np.quantile(resampled, [0.05, 0.95]))
        return {
            "growth": np.exp(by_seed.mean()),
            "5 % quantile": low,
            "95 % quantile": high,
            "% unsolved, one less": 100 * (both.status_less != "optimal").mean(),
            "% unsolved, one more": 100 * (both.status_more != "optimal").mean(),
            "seeds": len(by_seed),
        }

    return pd.DataFrame({dim: along(dim) for dim in SIZE}).T


def _scale(rows: pd.DataFrame) -> pd.Series:
    return rows.optimum.abs().clip(lower=1)


def require_one_setting(runs: pd.DataFrame) -> None:
    """Refuse rows whose times cannot be pooled."""
    solved = runs[runs.method != "path"]
    for column in (runs.weight, solved.solver, solved.time_limit):
        if column.nunique() > 1:
            raise ValueError(f"These runs differ in {column.name}. Select the rows of one of them.")
