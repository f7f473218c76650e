"""Colours. No figure leans on hue alone: a label, a lightness or a dash says the same thing."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.colors import LinearSegmentedColormap, to_hex, to_rgb
from matplotlib.typing import ColorType

INK, MUTED, GRID = "#1f2429", "#5f6870", "#e6e9ec"
BLUE, ORANGE = "#0072b2", "#d55e00"
SEA, LAND, BORDER = "#f3f8fc", "#dfdfd9", "#ffffff"
FLOW, CONGESTED, IDLE, NO_PRICE = "#4a97cf", "#000000", "#8d979f", "#ffffff"
BUILT, STORAGE, TRADE = "#7fd6a4", "#c5b3e6", "#6a3d9a"
PRICES = LinearSegmentedColormap.from_list(
    "prices", colormaps["YlOrRd"](np.linspace(0.08, 0.92, 32))
).with_extremes(bad=NO_PRICE)

# From the bottom of a stack to its top. Where several patterns fit a name, the last one wins.
_KINDS = {
    r"nuclear|uranium": "#aa4499",
    r"coal|dirty": "#3b3b3b",
    r"lignite|brown coal": "#7a5230",
    r"peat": "#a98a62",
    r"gas|ccgt|lng": "#d55e00",
    r"ocgt|gas (oc|ct|open)": "#f2a97e",
    r"oil|diesel": "#882255",
    r"waste": "#999933",
    r"bio|wood": "#117733",
    r"geothermal": "#cc6677",
    r"hydro(?!gen)|water|reservoir": "#2f78c4",
    r"ror\b|run of river": "#24509a",
    r"wind|onwind|onshore": "#88ccee",
    r"offwind|offshore": "#44aa99",
    r"solar|pv\b|csp\b": "#f0c93b",
}
_OTHER_RENEWABLE = ("#009e73", "#6cc08b", "#2a8fa8", "#a3c95b", "#4b7f52")
_OTHER = ("#8c6bb1", "#b5835a", "#7f8a94", "#cc79a7", "#544a8c", "#c9a227")
_HATCHES = ["", "////", "xxxx", "\\\\\\\\", "++++", "...", "//", "||||", "----", "oo", "\\\\", "xx"]


def source_colours(renewable: Mapping[str, bool]) -> dict[str, str]:
    """A colour for each source, in stacking order. It follows the name, not the position.

    Sources that would share a colour get ever lighter shades of it, in alphabetical order.
    """
    kinds = {name: _kind(name, flag) for name, flag in renewable.items()}
    total, seen = Counter(kinds.values()), Counter[tuple[int, str]]()
    colours = {}
    for name in sorted(kinds, key=lambda name: (kinds[name][0], name)):
        kind = kinds[name]
        strength = 1 - 0.8 * seen[kind] / total[kind]
        colours[name] = to_hex(1 - strength * (1 - np.array(to_rgb(kind[1]))))
        seen[kind] += 1
    return colours


def ink() -> str:
    """The colour of the user's text, for marks that must show on a dark page too."""
    return rcParams["text.color"]


def ink_on(colour: ColorType) -> str:
    """Black or white, whichever reads better on the colour."""
    luminance = np.dot(np.array(to_rgb(colour)) ** 2.2, (0.2126, 0.7152, 0.0722))
    return "#000000" if luminance > 0.21 else "#ffffff"


def fills(colours: Iterable[str]) -> list[dict[str, Any]]:
    """The style of each layer of a stack. Its hatching tells it apart in grey."""
    return [
        {"fc": colour, "hatch": hatch, "ec": (ink_on(colour), 0.5), "hatch_linewidth": 0.4, "lw": 0}
        for colour, hatch in zip(colours, cycle(_HATCHES))
    ]


def _kind(name: str, renewable: bool) -> tuple[int, str]:
    words = re.sub(r"[\W_]+", " ", name.lower())
    for rank, (pattern, colour) in reversed(list(enumerate(_KINDS.items()))):
        if re.search(rf"\b({pattern})", words):
            return rank, colour
    rank, others = (len(_KINDS) + 1, _OTHER_RENEWABLE) if renewable else (len(_KINDS), _OTHER)
    return rank, others[zlib.crc32(name.encode()) % len(others)]
