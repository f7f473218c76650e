"""Limits on the energy that a unit gives, such as the water behind a dam."""

from trilevel.market.model.draft import Draft


def add_budgets(draft: Draft) -> None:
    """Mean output is at most a share of capacity: over each day, and over all days."""
    daily, yearly = (draft.of_units(f"{x}_capacity_factor", 1.0) for x in ("max", "annual"))
    time = draft.market.time
    if (daily < 1).any():
        mean = draft.output.sum("hour") / time["hour"] if "hour" in time else draft.output
        draft.add_rows("budget", mean <= draft.capacity * daily, daily < 1, limit="its budget")
    if (yearly < 1).any():
        within = (draft.output * draft.weight).sum(list(time)) <= draft.capacity * yearly
        draft.add_rows("annual_budget", within, yearly < 1, limit="its annual budget")
