"""How much the choice of a rate matters: the rates that keep nearly all of its gain in welfare."""

import numpy as np
import xarray as xr

from trilevel.lcp.curve import fit
from trilevel.methods.frontier import end_of


def near_best(frontier: xr.Dataset, damage: float, share: float = 0.99) -> tuple[float, ...]:
    """The lowest rate that keeps a `share` of the gain over a rate of 0, the best, and the highest.

    The highest is infinite if welfare stays that high for ever.
    """
    rate = frontier["rate" if "rate" in frontier else "tax"].values
    welfare = (frontier["surplus"] - damage * frontier["total_emissions"]).values
    if end_of(frontier) == "level":  # one more segment stands for all that follows
        rate, welfare = np.append(rate, 2 * rate[-1] + 1), np.append(welfare, welfare[-1])
    last, length = rate[-1] if end_of(frontier) == "limit" else np.inf, np.diff(rate)
    if not (is_segment := length > 0).any():
        return 0.0, 0.0, 0.0
    parts = (welfare[:-1], welfare[1:], frontier["surplus_bulge"].values[: len(length)])
    curve = fit(rate[:-1][is_segment], length[is_segment], *(x[is_segment, None] for x in parts))
    _, slope, bend = curve.pieces[..., 0].T
    peaks = curve.crossings(np.c_[slope, 2 * bend, 0 * bend])
    peaks = peaks[peaks < last]  # with these, welfare is monotone between any two rates
    rate, welfare = np.append(rate, peaks), np.append(welfare, curve.at(peaks).sides[:, 0, 0])

    noise = 1e-12 * np.abs(welfare).max()
    enough = welfare[0] + share * (welfare.max() - welfare[0]) - noise
    crossings = curve.crossings(curve.pieces[..., 0] - [enough, 0, 0])
    good = np.append(rate[welfare >= enough], crossings[crossings < last])
    is_endless = last == np.inf and good.max() == rate.max() and (bend[-1], slope[-1]) >= (0, 0)
    best = rate[welfare >= welfare.max() - noise].min()
    return float(good.min()), float(best), np.inf if is_endless else float(good.max())
