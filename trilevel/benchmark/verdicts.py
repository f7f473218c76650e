"""The paper's findings on speed (its section 4.1), each judged by a rule on our rows."""

import pandas as pd

from trilevel.benchmark.analysis import at_size, growth
from trilevel.benchmark.design import PAPER_SIZE, Size

DUALITY, LCP = "strong-duality-printed", "lcp-printed"
WORDS = {True: "holds", False: "does not hold"}


def findings(runs: pd.DataFrame, base: Size) -> pd.DataFrame:
    """A row for each finding of the paper: our rule, what the runs show, and the verdict.

    The runs must hold both models as printed, at `base`, at its variations and at the paper's size.
    """
    rows = runs[runs.name.isin([DUALITY, LCP])].assign(solved=lambda x: x.status == "optimal")
    paired = at_size(rows, base).set_index(["seed", "name"])
    solved, time = paired.solved.unstack(), paired.time.unstack()
    faster = (time[DUALITY] < time[LCP])[solved.any(axis="columns")]
    alone = solved[solved.sum(axis="columns") == 1].sum()
    finished = 100 * rows.groupby("name").solved.mean()
    empty = rows[rows.status == "time_limit"].objective.isna()
    large = at_size(rows, PAPER_SIZE).groupby("name").solved.agg(["sum", "size"])
    effects = growth(rows, base)
    factor = effects["growth"].sort_values(ascending=False)
    lost = effects["% unsolved, one more"] - effects["% unsolved, one less"]
    low, high = (effects[f"{q} % quantile"][["nodes", "days"]] for q in (5, 95))

    table = [
        (
            "Strong duality is faster in most cases.",
            "on over half of the instances that either model solves",
            f"{faster.sum()} of {len(faster)}",
            WORDS[faster.mean() > 0.5],
        ),
        (
            "It solves instances that the LCP model does not: 13 of 50.",
            "more often than the reverse",
            f"{alone[DUALITY]} of {len(solved)}; the reverse, {alone[LCP]}",
            WORDS[alone[DUALITY] > alone[LCP]],
        ),
        (
            "Over all sizes, it finishes more often.",
            "a larger share solved",
            f"{finished[DUALITY]:.0f} % against {finished[LCP]:.0f} %",
            WORDS[finished[DUALITY] > finished[LCP]],
        ),
        (
            "Feasible points tend to come late in the search.",
            "most time-outs have none",
            f"{empty.sum()} of {len(empty)} time-outs have none",
            WORDS[empty.mean() > 0.5],
        ),
        (
            "Nodes and days affect the time more than firms and sources.",
            "the two largest growths",
            _listed(factor, "× {:.1f}"),
            WORDS[set(factor.index[:2]) == {"nodes", "days"}],
        ),
        (
            "Nodes matter more than days.",
            "a larger growth, with quantiles that do not overlap",
            ", ".join(f"{dim} × {low[dim]:.0f} to {high[dim]:.0f}" for dim in low.index),
            WORDS[factor["nodes"] > factor["days"]] if low.max() > high.min() else "too close",
        ),
        (
            "Firms and sources have little effect on the time.",
            "both growths below 2",
            _listed(factor[["firms", "sources"]], "× {:.1f}"),
            WORDS[factor[["firms", "sources"]].max() < 2],
        ),
        (
            "Time-outs grow with nodes and days, but not with firms or sources.",
            "a rise of 10 percentage points or more for the first two alone",
            _listed(lost, "{:+.0f}") + " percentage points",
            WORDS[set(lost.index[lost >= 10]) == {"nodes", "days"}],
        ),
        (
            "At the paper's base size, most instances finish within an hour.",
            "needs the paper's limit",
            f"within {rows.time_limit.max():g} s, {large['sum'][DUALITY]} of "
            f"{large['size'][DUALITY]} by strong duality and {large['sum'][LCP]} by LCP",
            "not tested",
        ),
    ]
    return pd.DataFrame(table, columns=["the paper", "our rule", "our runs", "verdict"])


def _listed(values: pd.Series, form: str) -> str:
    return ", ".join(f"{dim} {form.format(value)}" for dim, value in values.items())
