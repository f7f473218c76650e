"""How much the choice of a rate matters: the rates that keep nearly all of its gain in welfare."""

import numpy as np
import xarray as xr

from trilevel.path.curve import Curve, fit


def near_best(frontier: xr.Dataset, damage: float, share: float = 0.99) -> tuple[float, ...]:
    """The lowest rate that keeps a `share` of the gain over a rate of 0, the best, and the highest.

    The highest is infinite if welfare stays that high for ever.
    """
    rate = frontier["rate" if "rate" in frontier else "tax"].values
    welfare = (frontier["surplus"] - damage * frontier["total_emissions"]).values
    length = np.diff(rate)
    if (is_segment := length > 0).any():  # add each peak, so that welfare is monotone in between
        parts = (welfare[:-1], welfare[1:], frontier["surplus_bulge"].values[:-1])
        curve = fit(
            rate[:-1][is_segment], length[is_segment], *(x[is_segment, None] for x in parts)
        )
        _, slope, bend = curve.pieces[..., 0].T
        peaks = curve.crossings(np.c_[slope, 2 * bend, 0 * bend])
        peaks = peaks[peaks < rate[-1]]
        rate, welfare = np.append(rate, peaks), np.append(welfare, curve.at(peaks).sides[:, 0, 0])
    else:
        curve = Curve(rate[:0], np.zeros((0, 2, 1)), np.zeros((0, 3, 1)))
    noise = 1e-12 * np.abs(welfare).max()
    enough = welfare[0] + share * (welfare.max() - welfare[0]) - noise
    crossings = curve.crossings(curve.pieces[..., 0] - [enough, 0, 0])
    end = len(length)
    good = np.append(rate[welfare >= enough], crossings[crossings < rate[end]])
    is_endless = welfare[end] >= enough and "allowed" not in str(frontier["event"].values[-1])
    best = rate[welfare >= welfare.max() - noise].min()
    return float(good.min()), float(best), np.inf if is_endless else float(good.max())
