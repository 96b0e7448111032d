"""Convert a polygon given as arrays, GeoJSON or a shapely geometry into checked rings."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ....paper.checks import finite, warn
from ...runtime.arrays import Array

MAX_EDGES = 100_000

EQUATORIAL_RADIUS, ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # of WGS 84, in metres
# An outline within this many degrees of (0, 0) is taken for a drawing: on a map it is at sea.
NEAR_ORIGIN = 5
Z_TOLERANCE = 1e-6  # of the outline's size: a Z that varies by less is taken as constant


def checked_rings(vertices: Any, holes: Iterable[ArrayLike] | None) -> list[Array]:
    """The outer ring and the holes, each (n, 2), with the domain on the left of every edge.

    Any winding, first vertex and order of the holes gives the same rings.
    """
    given = [vertices, *([] if holes is None else holes)]
    geometries = [_as_shapely(ring) for ring in given if _is_geographic(ring)]
    if _is_geographic(vertices):
        given[:1] = _rings_of(geometries[0])
    rings = [_without_repeats(ring) for ring in given]
    if (count := sum(map(len, rings))) > MAX_EDGES:
        raise ValueError(
            f"the polygon has {count} edges and the limit is {MAX_EDGES}; "
            "shapely.simplify can thin it out"
        )
    polygon = shapely.Polygon(rings[0], rings[1:])
    if not (polygon.is_valid and polygon.boundary.is_simple):
        reason = "rings touch" if polygon.is_valid else shapely.is_valid_reason(polygon)
        raise ValueError(
            f"the polygon crosses or touches itself ({reason}); list the vertices in their "
            "order along the boundary, and keep holes inside and apart"
        )
    if _is_geographic(vertices) and not isinstance(vertices, shapely.Geometry):
        _check_not_in_degrees(polygon)
    _warn_if_not_level(geometries)
    return [ring[:-1] for ring in _rings_of(polygon.normalize().reverse())]


def _is_geographic(given: Any) -> bool:
    """Whether this is GeoJSON or has a `__geo_interface__`, as shapely's geometries do."""
    return isinstance(given, Mapping) or hasattr(given, "__geo_interface__")


def _as_shapely(given: Any) -> Any:
    """The geometry in a GeoJSON mapping, a feature or a collection of features."""
    if isinstance(given, shapely.Geometry):
        return given
    mapping = getattr(given, "__geo_interface__", given)
    try:
        if mapping["type"] == "FeatureCollection":
            # A feature without a place has a null geometry, or one with no coordinates.
            features = [getattr(one, "__geo_interface__", one) for one in mapping["features"]]
            located = [one for one in features if one.get("geometry", one) is not None]
            pieces = shapely.get_parts([*map(_as_shapely, located)])
            return shapely.GeometryCollection(pieces[~shapely.is_empty(pieces)].tolist())
        return shapely.geometry.shape(mapping)
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        shapely.errors.ShapelyError,
    ) as error:
        raise ValueError(
            f"this is not the GeoJSON of a polygon ({error!r:.80}); it should be like "
            '{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1], [0, 0]]]}'
        ) from None


def _rings_of(polygon: Any) -> list[Array]:
    """The rings of a shapely geometry, which must be one polygon."""
    pieces = shapely.get_parts(shapely.get_parts(polygon))
    if len(pieces) != 1 or pieces[0].geom_type != "Polygon" or polygon.is_empty:
        raise ValueError(
            f"a domain is one connected polygon; got {polygon.wkt:.40}. Solve on each piece of a "
            "MultiPolygon in turn. Exterior problems are not supported: for the space around the "
            "pieces, make them holes in a large box, as in shapely.box(...).difference(pieces)."
        )
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(pieces[0])]


def _without_repeats(given: Any) -> Array:
    """One ring as a checked array (n, 2), with consecutive duplicate vertices removed."""
    if _is_geographic(given):
        given = shapely.get_coordinates(_as_shapely(given))
    ring = finite("vertices", given)
    if ring.ndim != 2 or ring.shape[1] != 2 or not len(ring):
        raise ValueError(
            f"vertices must have shape (n, 2), and holes be a list of such; got {ring.shape}"
        )
    rounding = 1e-14 * np.abs(ring).max()
    repeated = np.abs(ring - np.roll(ring, 1, axis=0)).max(axis=1) <= rounding
    repeated[-1] |= repeated[0]  # of a closing pair, keep the first
    repeated[0] = False
    ring = ring[~repeated]
    if len(ring) < 3 or np.linalg.svd(ring - ring[0], compute_uv=False)[1] <= rounding:
        raise ValueError("the polygon or a hole is flat; give three vertices or more, not in line")
    return ring


def _check_not_in_degrees(polygon: Any) -> None:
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


def _warn_if_not_level(geometries: list[Any]) -> None:
    """Warn if these shapely geometries have a third coordinate that varies."""
    points = shapely.get_coordinates(geometries, include_z=True)
    heights = points[np.isfinite(points[:, 2]), 2]
    if len(heights) and np.ptp(heights) > Z_TOLERANCE * np.ptp(points[:, :2], axis=0).max():
        warn(
            f"the outline's Z coordinate varies from {heights.min():.6g} to {heights.max():.6g}, "
            "and is dropped: the domain is its shadow on the XY plane. For a tilted plate, give "
            "coordinates within its own plane; if the shadow is meant, use shapely.force_2d.",
            UserWarning,
        )
