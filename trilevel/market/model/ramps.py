"""Limits on how fast output changes."""

from trilevel.market.model.draft import Draft


def add_ramps(draft: Draft) -> None:
    """From one hour of a day to the next, output moves by at most a share of capacity."""
    ramp = draft.of_units("ramp", 1.0)
    if "hour" not in draft.market.time or (ramp >= 1).all():
        return
    hour = draft.array(draft.coords["hour"], "hour")
    limited = (ramp < 1) & (hour > hour.min())  # nothing leads into the first hour
    rise, most = draft.output - draft.output.roll(hour=1), draft.capacity * ramp
    draft.add_rows("rise_limit", rise <= most, limited, limit="its ramp limit")
    draft.add_rows("fall_limit", rise >= -most, limited, limit="its ramp limit")
