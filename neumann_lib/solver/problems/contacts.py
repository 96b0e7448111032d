"""The warning about places where all the flow must squeeze through a point or a line.

Near a corner of a material, u behaves as r^α. The exponent α is the root of the lowest eigenvalue
of −(k φ′)′ = α² k φ on the arc around the corner. It is near 0 where a good conductor touches
another one, or a Dirichlet part, at that corner alone. The bias of a walk then hardly falls with
its step, so that two step sizes agree and both are wrong.
"""

import warnings

import numpy as np

from ...paper.checks import caller_level, show
from ..geometry.contract import Shape
from ..geometry.queries import REFLECTING, nearest_walls
from ..runtime.arrays import Array
from .equation import Equation

# Warn if a corner's exponent is below this share of what it would be in a uniform material. A
# chequerboard with a contrast of 10 has this share, and up to there the error bars hold.
LEAST_EXPONENT_RATIO = 0.39
RAYS = 48  # the elements into which the circle around a corner is divided
RADIUS = 1000  # that circle's radius, in units of `Regions.nudge`
MOST_FACETS = 1000  # only this many facets of each material are examined
BISECTIONS = 40  # the halvings that locate where an interface meets the boundary


def warn_of_point_contacts(equation: Equation) -> None:
    """Warn where materials make a corner far more singular than its shape alone does."""
    shape, d = equation.shape, equation.shape.dimension
    if equation.media is None or d == 1:
        return
    for region in equation.media.shapes:
        if region.is_curved:
            continue
        centers, x = _circles(shape, region, RADIUS * equation.media.regions.nudge)
        conductivity, is_dirichlet = _on_circles(equation, x)
        arcs, first = np.unique(np.hstack([conductivity, is_dirichlet]), axis=0, return_index=True)
        conductivity, is_dirichlet = np.hsplit(arcs, 2)
        shares = _exponents(conductivity, is_dirichlet) / _exponents(
            np.sign(conductivity), is_dirichlet
        )
        if shares.min() < LEAST_EXPONENT_RATIO:
            place = "corner" if d == 2 else "line"
            warnings.warn(
                f"two good conductors, or one and a Dirichlet part, touch only at a {place}, at "
                f"{show(centers[first[shares.argmin()]])}. What flows through there depends on "
                "the very finest detail, so the error bar may not hold. Let them overlap, or "
                "leave a gap, as wide as in the real part.",
                stacklevel=caller_level(),
            )
            return


def _circles(shape: Shape, region: Shape, radius: float) -> tuple[Array, Array]:
    """The corners (n, d) of a region, and a circle of points (d, n, RAYS) around each.

    In space a corner is the middle of an edge, and its circle lies in the plane across the edge.
    """
    vertices, normals, _ = (
        array[:MOST_FACETS] for array in region.facets(region.reflecting_geometry)
    )
    if shape.dimension == 2:
        crossings, sides = _boundary_crossings(shape, vertices[:, 0], vertices[:, 1])
        centers = np.vstack([vertices[:, 0], vertices[:, 1], crossings])
        normals = np.vstack([normals, normals, normals[sides]])
        across = normals[:, ::-1] * [1, -1]
    else:
        edges = np.concatenate(np.roll(vertices, -1, axis=1) - vertices)
        centers, normals = np.concatenate(vertices) + edges / 2, np.repeat(normals, 3, axis=0)
        across = np.cross(normals, edges) / np.linalg.norm(edges, axis=1, keepdims=True)
    angles = (np.arange(RAYS) + 0.3) * 2 * np.pi / RAYS  # so that no ray runs along a side
    rays = normals.T[..., None] * np.cos(angles) + across.T[..., None] * np.sin(angles)
    return centers, centers.T[..., None] + radius * rays


def _boundary_crossings(shape: Shape, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The points (n, 2) at which segments leave the domain, and the segment of each."""
    shares = np.linspace(0, 1, RAYS)[:, None]
    x = starts[:, None] + shares * (ends - starts)[:, None]
    inside = shape.contains(x.reshape(-1, 2).T).reshape(len(x), RAYS)
    segments, before = np.nonzero(inside[:, 1:] != inside[:, :-1])
    low, high = x[segments, before], x[segments, before + 1]
    for _ in range(BISECTIONS if len(segments) else 0):
        middle = (low + high) / 2
        is_like_low = (shape.contains(middle.T) == inside[segments, before])[:, None]
        low, high = np.where(is_like_low, middle, low), np.where(is_like_low, high, middle)
    return low, segments


def _on_circles(equation: Equation, x: Array) -> tuple[Array, Array]:
    """The conductivity at the points x (d, n, RAYS), and which of them touch a Dirichlet part.

    Both arrays have shape (n, RAYS). The conductivity is up to a common factor, and is 0 outside
    the domain. A point can touch a Dirichlet part only if it is inside and a neighbour is outside.
    """
    inside = equation.shape.contains(x.reshape(len(x), -1)).reshape(-1, RAYS)
    conductivity, is_dirichlet = np.zeros(inside.shape), np.zeros(inside.shape)
    if inside.any():
        conductivity[inside] = equation.mean_diffusion(x[:, inside])
    if (is_end := inside & ~(np.roll(inside, 1, axis=1) & np.roll(inside, -1, axis=1))).any():
        feet, _, faces = nearest_walls(equation.geometry, x[:, is_end])
        is_dirichlet[is_end] = equation.survey.parts_at(feet, faces) != REFLECTING
    return conductivity, is_dirichlet


def _exponents(conductivity: Array, is_dirichlet: Array) -> Array:
    """The exponent α on each circle, by finite volumes; large if the circle is all outside."""
    k = conductivity / np.maximum(conductivity.max(axis=1, keepdims=True), 1e-300)
    here, following = np.arange(RAYS), np.roll(np.arange(RAYS), -1)
    links = 2 * k * k[:, following] / np.maximum(k + k[:, following], 1e-300)
    matrices = np.zeros((len(k), RAYS, RAYS))
    matrices[:, here, following] = matrices[:, following, here] = -links
    matrices[:, here, here] = links + np.roll(links, 1, axis=1) + 2 * k * is_dirichlet
    scales = np.divide(1, np.sqrt(k), out=np.zeros(k.shape), where=k > 0)
    values = np.linalg.eigvalsh(matrices * scales[:, :, None] * scales[:, None, :])
    # Skip the zero eigenvalues, which belong to the points outside the domain and to the constant
    # function on an arc with no Dirichlet end.
    lowest = np.where(values > 1e-12, values, 4.0).min(axis=1)
    return np.asarray(np.sqrt(lowest) * RAYS / (2 * np.pi))
