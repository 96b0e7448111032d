"""Sources that are concentrated at one point, inside the domain or on its wall."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...paper.checks import finite, show
from ..geometry.contract import Shape
from ..geometry.details import distance_to_boundary
from ..geometry.facets import solid_angle_shares
from ..geometry.queries import NO_FACE, REFLECTING, nearest_walls
from ..runtime.arrays import Array
from .functions import Function, as_matrices
from .materials import Media
from .sectors import planes_near, sectors, snapped
from .survey import Survey

MAX_SOURCES = 1000
# A source within this fraction of the domain's extent from a wall or an interface is moved onto it.
# Left so close, it would make a peak there that is too narrow for the cells of a fit. The keys are
# dimensions.
SNAP_FRACTION = {1: 2e-7, 2: 2e-7, 3: 1e-5}


@dataclass(frozen=True)
class PointSource:
    """A source that is concentrated at one point: f is `strength` times Dirac's delta.

    Give it as the `source` of a problem, alone or in a list with other sources and functions. In
    one dimension u is finite at the source. In two or three, asking for u there is an error.

    A source within 2e-7 of the domain's size from a wall or an interface is moved onto it; in
    three dimensions, within 1e-5. Materials that meet at a source must have conductivities that
    are multiples of one another.

    Args:
        at: the point. It may lie on a reflecting wall, like an electrode, and all of the strength
            then enters the domain.
        strength: the total amount that enters in a unit of time. It is negative for a sink.

    Example:
        >>> heater = nl.PointSource(at=[1], strength=4)
        >>> rod = nl.Problem(nl.Box([0], [2]), heater, conductivity=1, dirichlet=nl.Dirichlet())
        >>> print(nl.solve(rod, [[0.5], [1]], tol=1e-3, seed=1).value.round(1))
        [1. 2.]
    """

    at: ArrayLike
    strength: float = 1.0


class PointSources(NamedTuple):
    """The checked point sources of a problem.

    Near a source, u is about its amplitude times the fundamental solution of −∇·(k∇), where k is
    the conductivity at the source. That holds in each medium that touches the source.
    """

    points: Array  # (d, n)
    strengths: Array
    amplitudes: Array
    conductivities: Array  # (n, d, d)
    touching: Array  # (n, media): whether each medium touches each source
    radius: float  # a point within this distance of a source counts as being at it


def split_sources(given: Any) -> tuple[list[Any], list[PointSource]]:
    """Split the `source` argument into its distributed terms and its point sources."""
    terms = list(given) if isinstance(given, list | tuple) else [given]
    if not any(isinstance(term, PointSource) or callable(term) for term in terms):
        return [given] if terms else [], []  # numbers in a list are a wrong shape, not a sum
    points = [term for term in terms if isinstance(term, PointSource)]
    return [term for term in terms if not isinstance(term, PointSource)], points


def checked_sources(
    listed: list[PointSource], diffusion: Function, media: Media | None, survey: Survey
) -> PointSources | None:
    """Check and place each source, and compute its amplitude from the walls and media around it."""
    if not listed:
        return None
    shape = survey.shape
    if shape.dimension > 3 or len(listed) > MAX_SOURCES:
        raise ValueError(
            f"point sources are limited to three dimensions, and to {MAX_SOURCES}; beyond that, "
            "spread them out into a source function"
        )
    radius = max(4e-9 * shape.extent, 256 * shape.slack)
    points = np.column_stack([_snapped_position(source.at, survey, media) for source in listed])
    strengths = np.array([_checked_strength(source.strength) for source in listed])
    a = np.broadcast_to((a := diffusion(points)), (*a.shape[:-1], len(listed)))
    k = np.moveaxis(as_matrices(a, shape.dimension), -1, 0) / 2
    amplitudes, touching = (
        strengths.copy(),
        np.ones((len(listed), media.count if media else 1), bool),
    )
    for j, point in enumerate(points.T):
        amplitudes[j] /= _fraction_inside(shape, point, k[j], radius)
        if media is not None:
            ratio, touching[j] = _surrounding_media(shape, media, point, k[j])
            amplitudes[j] /= ratio
    return PointSources(points, strengths, amplitudes, k, touching, radius)


def _checked_strength(given: Any) -> float:
    if (strength := finite("the strength of a point source", given)).size != 1:
        raise ValueError("a PointSource has one point and one strength; for several, give a list")
    return float(strength.item())


def snap_distance(shape: Shape) -> float:
    """How far a source may be moved, to put it on a surface."""
    return max(SNAP_FRACTION[shape.dimension] * shape.extent, 2**14 * shape.slack)


def _snapped_position(at: ArrayLike, survey: Survey, media: Media | None) -> Array:
    """Check a source's position, and move it onto any wall or interface within `snap_distance`."""
    shape, x = survey.shape, survey.shape.checked_points(at, "point source")
    if x.shape[1] != 1:
        raise ValueError(
            f"a PointSource is at one point, of {shape.dimension} coordinates; for several, "
            "give a list of them"
        )
    within = snap_distance(shape)
    for _ in range(2):  # one move may bring another surface within reach
        x = snapped([shape, *(media.shapes if media else ())], x[:, 0], within)[:, None]
    x, _, faces = nearest_walls(survey.geometry, shape.pull_inside(x), within)
    if faces[0] != NO_FACE and survey.parts_at(x, faces)[0] != REFLECTING:
        raise ValueError(
            f"the point source at {show(x[:, 0])} lies on a Dirichlet part, where it has no "
            "effect; move it inside, or onto a reflecting wall"
        )
    return x[:, 0]


def _fraction_inside(shape: Shape, point: Array, k: Array, radius: float) -> float:
    """The fraction of the fundamental solution's flux that enters the domain: ½ on a flat wall.

    It is the solid angle that the boundary subtends, as a fraction of the full angle, in
    coordinates that make k the identity.
    """
    if distance_to_boundary(shape, point[:, None])[0] > radius:
        return 1.0
    if shape.is_curved or shape.dimension == 1:
        return 0.5
    vertices, normals, _ = shape.facets(shape.reflecting_geometry)
    heights = np.einsum("fi,fi->f", vertices[:, 0] - point, normals)
    seen = np.abs(heights) > radius
    whitened = (vertices[seen] - point) @ np.linalg.inv(np.linalg.cholesky(k)).T
    return float(solid_angle_shares(whitened) @ np.sign(heights[seen]))


def _surrounding_media(shape: Shape, media: Media, point: Array, k: Array) -> tuple[float, Array]:
    """The mean conductivity around a point as a multiple of k, and a mask of the media there.

    The mean weighs each medium by its solid angle, in coordinates that make k the identity.
    """
    d, root, near = shape.dimension, np.linalg.cholesky(k), snap_distance(shape) / 2
    rays, shares = sectors(planes_near([shape, *media.shapes], point, near)[0] @ root)
    x = point[:, None] + near * root @ rays / np.linalg.norm(root @ rays, axis=0)
    inside = shape.contains(x) & (shares > 1e-6)
    found = media.at(x[:, inside])
    each = np.concatenate([media.background_at(point[:, None]), media.diffusions], axis=-1)
    around = np.moveaxis(as_matrices(each[0, 0] if len(each) == 1 else each, d), -1, 0)[found] / 2
    ratios = np.trace(around, axis1=1, axis2=2) / np.trace(k)
    if not np.allclose(around / ratios[:, None, None], k, rtol=0, atol=1e-4 * np.trace(k)):
        raise ValueError(
            f"the point source at {show(point)} lies where materials meet that differ in their "
            "anisotropy; move it a little way into one of them"
        )
    return float(np.average(ratios, weights=shares[inside])), np.isin(range(media.count), found)
