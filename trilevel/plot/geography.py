"""The ground under a map: a projection that suits the nodes, and country outlines in it.

A position is a complex number, x + iy. Importing this module loads cartopy.
"""

import json
from functools import cache

import cartopy.crs as ccrs
import numpy as np
import shapely
from numpy.typing import NDArray

from trilevel.about import DATA

_DEGREES = ccrs.PlateCarree()
_NORDIC = shapely.box(-5, 50, 40, 72)  # what the finer outlines cover


def choose_projection(lon: NDArray, lat: NDArray) -> ccrs.Projection:
    """An equal-area projection about the nodes' middle, on whichever side of the date line."""
    around = np.sort(lon % 360)
    gaps = np.diff(around, append=around[0] + 360)
    middle = float(around[gaps.argmax()] + gaps.max() / 2) % 360 - 180
    if 360 - gaps.max() > 90 or np.ptp(lat) > 60:
        return ccrs.EqualEarth(central_longitude=middle)
    return ccrs.LambertAzimuthalEqualArea(middle, float(lat.min() + lat.max()) / 2)


def project(projection: ccrs.Projection, lon: NDArray, lat: NDArray) -> NDArray:
    """Positions in metres."""
    x, y, _ = projection.transform_points(_DEGREES, lon, lat).T
    return x + 1j * y


def outlines(projection: ccrs.Projection, low: complex, high: complex) -> list[NDArray]:
    """The rings of the countries in view, between two corners in metres, the largest first."""
    view = shapely.box(low.real, low.imag, high.real, high.imag)
    if isinstance(projection, ccrs.EqualEarth):
        countries = _countries("world_110m")
    else:  # projecting is slow, so take only what lies under a fine mesh over the view
        x, y = np.meshgrid(
            np.linspace(low.real, high.real, 30), np.linspace(low.imag, high.imag, 30)
        )
        mesh = shapely.multipoints(
            _DEGREES.transform_points(projection, x.ravel(), y.ravel())[:, :2]
        )
        countries = _countries("nordic_countries" if _NORDIC.contains(mesh) else "world_110m")
        shapely.prepare(mesh)
        countries = countries[shapely.dwithin(mesh, countries, 5)]
    shapes = shapely.make_valid(
        [projection.project_geometry(c, _DEGREES) for c in countries] or None
    )
    size = abs(high - low)
    seen = shapely.simplify(shapely.intersection(shapes, view.buffer(size / 50)), size / 1500)
    rings = shapely.get_exterior_ring(sorted(shapely.get_parts(seen), key=lambda part: -part.area))
    return [shapely.get_coordinates(ring) @ [1, 1j] for ring in rings if ring]


@cache
def _countries(name: str) -> NDArray:
    features = json.loads((DATA / "geo" / f"{name}.geojson").read_bytes())["features"]
    return shapely.get_parts([shapely.geometry.shape(f["geometry"]) for f in features])
