import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Annotation, Text

import trilevel


@pytest.fixture(scope="session")
def nordic_pair():
    case = trilevel.load_case("nordic")
    return [trilevel.equilibrium(case, tax) for tax in (0, 23)]


@pytest.fixture(scope="session")
def nordic_curve():
    return trilevel.frontier(trilevel.load_case("nordic"))


@pytest.fixture
def made_up():
    """Build a result from random numbers, for shapes that no small case produces."""

    def build(nodes="AB", lines=("AB",), links=(), sources=("coal", "wind"), days=1, **extra):
        rng = np.random.default_rng(0)
        sizes = {"firm": 2, "source": len(sources), "node": len(nodes), "day": days}
        sizes |= {"line": len(lines), "link": len(links), "hour": extra.pop("hours", 0)}
        sizes["storage"], projects = extra.pop("stores", 0), extra.pop("projects", None)
        time = ["day", "hour"] if sizes["hour"] else ["day"]

        def draw(*dims):
            return xr.DataArray(rng.uniform(0, 100, [sizes[d] for d in dims]), dims=dims)

        result = xr.Dataset(
            {
                "tax": extra.pop("tax", 0.0),
                "total_production": 1.0,
                "total_emissions": 1.0,
                "production": draw("firm", "source", "node", *time),
                **{name: draw("node", *time) for name in ("consumption", "price", "emissions")},
                "consumer_surplus": draw("node"),
                "profit": draw("firm"),
                "tax_revenue": draw(),
                "congestion_rent": draw(),
            },
            {
                "firm": ["f", "g"],
                "source": list(sources),
                "node": list(nodes),
                "day": [str(day + 1) for day in range(days)],
                "day_weight": ("day", np.full(days, 1 / days)),
                "renewable": ("source", ["wind" in source for source in sources]),
                **{name: ("node", np.array(values, float)) for name, values in extra.items()},
                **({"hour": np.arange(sizes["hour"])} if sizes["hour"] else {}),
            },
            {"status": "optimal", "market": "poolco"},
        )
        for kind, prefix, ends in [("line", "", lines), ("link", "link_", links)]:
            if ends or kind == "line":
                result[f"{prefix}flow"] = 2 * draw(kind, *time) - 100
                result[f"{prefix}congested"] = abs(result[f"{prefix}flow"]) > 85
                result.coords[kind] = [f"{kind} {k}" for k in range(len(ends))]
                result.coords[f"{kind}_from"] = kind, [a for a, _ in ends]
                result.coords[f"{kind}_to"] = kind, [b for _, b in ends]
        if stores := range(sizes["storage"]):
            result["storage_level"] = draw("storage", *time)
            result["storage_output"] = draw("storage", *time) - 50
            result.coords["storage"] = [f"store {k}" for k in stores]
            result.coords["storage_firm"] = "storage", ["fg"[k % 2] for k in stores]
        if projects:  # more capacity on the first line, and the second line itself
            result["built"] = "project", projects
            result.coords["project"] = ["upgrade", "line 1"]
            result.coords["project_line"] = "project", ["line 0", ""]
            result.coords["project_capacity"] = "project", [500.0, 700.0]
        return result

    return build


@pytest.fixture
def texts(monkeypatch):
    """Draw a figure, and list each text that is really drawn, with its box."""

    def drawn(figure):
        seen, draw = {}, Text.draw

        def record(text, renderer):
            draw(text, renderer)
            if text.get_visible() and text.get_text():
                extent = Text if isinstance(text, Annotation) else type(text)
                seen[id(text)] = text, extent.get_window_extent(text, renderer)

        with monkeypatch.context() as patch:
            patch.setattr(Text, "draw", record)
            figure.draw_without_rendering()
        return list(seen.values())

    return drawn


@pytest.fixture
def clashes(texts):
    """The texts of a figure that overlap each other or leave the page."""

    def find(figure):
        boxes = [(text.get_text(), box.padded(-0.5)) for text, box in texts(figure)]
        pairs = [(s, t) for (s, a), (t, b) in itertools.combinations(boxes, 2) if a.overlaps(b)]
        return pairs + [s for s, box in boxes if figure.bbox.count_contains(box.corners()) < 4]

    return find
