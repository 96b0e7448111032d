"""Checks of outlines from maps, whose coordinates may not be lengths in a plane."""

import warnings
from typing import Any

import numpy as np
import shapely

from ....paper.checks import caller_level

EQUATORIAL_RADIUS, ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # of WGS 84, in metres
# An outline within this many degrees of (0, 0) is taken for a drawing: on a map it is at sea.
NEAR_ORIGIN = 5
Z_TOLERANCE = 1e-6  # of the outline's size: a Z that varies by less is taken as constant


def check_not_in_degrees(polygon: Any) -> None:
    """Raise if a shapely polygon that came from GeoJSON looks like longitude and latitude.

    An outline that holds the origin or stays near it is taken for a drawing.
    """
    (west, south, east, north), filled = polygon.bounds, shapely.Polygon(polygon.exterior)
    if not (west >= -180 and east <= 360 and south >= -90 and north <= 90):
        return
    if np.abs(polygon.bounds).max() <= NEAR_ORIGIN or shapely.intersects_xy(filled, 0, 0):
        return
    longitude, latitude = (west + east) / 2, (south + north) / 2
    # The ellipsoid's radii of curvature give the metres in a degree, eastwards and northwards.
    squared = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    degree = np.radians(EQUATORIAL_RADIUS) / np.sqrt(squared)
    eastwards = degree * np.cos(np.radians(latitude))
    northwards = degree * (1 - ECCENTRICITY_SQUARED) / squared
    raise ValueError(
        "this GeoJSON looks like longitude and latitude, and a domain's coordinates must be "
        "lengths in the plane. Project it to metres: with outline = "
        "shapely.geometry.shape(geometry), for the polygon's own geometry or feature, give "
        "shapely.transform(outline, lambda p: "
        f"(p - [{longitude:.8g}, {latitude:.8g}]) * [{eastwards:.0f}, {northwards:.0f}]), or for "
        "a large region use GeoPandas' to_crs. If they are lengths already, give that shapely "
        "outline as it is."
    )


def warn_if_not_level(geometries: list[Any]) -> None:
    """Warn if these shapely geometries have a third coordinate that varies."""
    points = shapely.get_coordinates(geometries, include_z=True)
    heights = points[np.isfinite(points[:, 2]), 2]
    if len(heights) and np.ptp(heights) > Z_TOLERANCE * np.ptp(points[:, :2], axis=0).max():
        warnings.warn(
            f"the outline's Z coordinate varies from {heights.min():.6g} to {heights.max():.6g}, "
            "and is dropped: the domain is its shadow on the XY plane. For a tilted plate, give "
            "coordinates within its own plane; if the shadow is meant, use shapely.force_2d.",
            stacklevel=caller_level(),
        )
