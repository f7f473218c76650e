"""The ground under a map: a projection that suits the nodes, and country outlines in it.

A position is a complex number, x + iy. Importing this module loads cartopy.
"""

import gzip
from functools import cache
from typing import Any

import cartopy.crs as ccrs
import numpy as np
import shapely
from numpy.typing import NDArray

from trilevel.about import DATA

_DEGREES = ccrs.PlateCarree()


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
    size = abs(high - low)
    if isinstance(projection, ccrs.EqualEarth):  # cartopy cuts them at the world's edge, but slowly
        coarse = shapely.simplify(_countries()[shapely.area(_countries()) > 0.2], 0.1)
        shapes: Any = [projection.project_geometry(country, _DEGREES) for country in coarse]
    else:  # the far side of the globe would wrap round the view
        x, y = np.meshgrid(*np.linspace([low.real, low.imag], [high.real, high.imag], 30).T)
        mesh = shapely.points(_DEGREES.transform_points(projection, x.ravel(), y.ravel())[:, :2])
        near = np.unique(shapely.STRtree(_countries()).query(shapely.buffer(mesh, 3))[1])
        shapes = shapely.transform(
            _countries()[near], lambda xy: projection.transform_points(_DEGREES, *xy.T)[:, :2]
        )
    shapes = shapely.make_valid(shapes)
    seen = shapely.simplify(shapely.intersection(shapes, view.buffer(size / 50)), size / 2500)
    rings = shapely.get_exterior_ring(sorted(shapely.get_parts(seen), key=lambda part: -part.area))
    return [shapely.get_coordinates(ring) @ [1, 1j] for ring in rings if ring]


@cache
def _countries() -> NDArray:
    text = gzip.decompress((DATA / "geo" / "countries_50m.geojson.gz").read_bytes())
    return shapely.get_parts(shapely.from_geojson(text))
