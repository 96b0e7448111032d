"""Contacts at a point or along a line that the solver cannot resolve, found by probing around them.

Near a corner of a material, u behaves as r^α. The exponent α is the root of the lowest eigenvalue
of −(k φ′)′ = α² k φ on the arc around the corner. It is near 0 where a good conductor touches
another one, or a Dirichlet part, at that corner alone. The bias of a walk then hardly falls with
its step, so that two step sizes agree and both are wrong.

Where two Dirichlet parts meet with different values, the flow through each of them is infinite.
"""

import warnings

import numpy as np

from ...paper.checks import caller_level, show
from ..geometry.contract import Shape
from ..geometry.facets import bounds
from ..geometry.queries import REFLECTING, nearest_walls
from ..geometry.sampling import circles
from ..geometry.tables import take
from ..runtime.arrays import Array
from .equation import Equation

# Warn if a corner's exponent is below this share of what it would be in a uniform material. A
# chequerboard with a contrast of 10 has this share, and up to there the error bars hold.
LEAST_EXPONENT_RATIO = 0.39
RAYS = 48  # the elements into which the circle around a corner is divided
RADIUS = 1000  # that circle's radius, in units of `Regions.nudge`
MOST_FACETS = 1000  # only this many facets of each material are examined
BISECTIONS = 40  # the halvings that locate where an interface meets the boundary

CONTACT_DISTANCE = 1e-6  # parts meet if they are within this share of the domain's extent
LEAST_JUMP = 1e-4  # a jump below this share of the range of the Dirichlet values is ignored
# Edges are probed this share of their length away from a vertex, because parts that touch only at a
# vertex have a finite flow.
INSET = 0.05
MOST_EDGES = 50_000  # beyond this many edges, only an evenly spaced subset is probed
DIRECTIONS = 8  # the number of points, on a small circle around an edge, that are probed


def warn_of_point_contacts(equation: Equation) -> None:
    """Warn where materials make a corner far more singular than its shape alone does."""
    shape, d = equation.shape, equation.shape.dimension
    if equation.media is None or d == 1:
        return
    for region in equation.media.shapes:
        if region.is_curved:
            continue
        centers, x = _around_corners(shape, region, RADIUS * equation.media.regions.nudge)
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


def _edges(vertices: Array, normals: Array, share: float) -> tuple[Array, Array, Array]:
    """A point on each edge of some facets, and two unit vectors across the edge, each (n, d).

    In space, the point is this share of the way along the edge. In the plane, an edge is a vertex.
    """
    d, ahead = normals.shape[1], np.roll(vertices, -1, axis=1) - vertices
    x = vertices if d == 2 else vertices + share * ahead
    across = ahead if d == 2 else np.cross(ahead, normals[:, None])
    across = across / (np.linalg.norm(across, axis=2, keepdims=True) + 1e-300)
    return x.reshape(-1, d), across.reshape(-1, d), normals.repeat(d, axis=0)


def _dirichlet_parts_near(equation: Equation, x: Array) -> Array:
    """The Dirichlet part, or REFLECTING, of the wall that is nearest to each column of x."""
    feet, _, faces = nearest_walls(equation.geometry, x)
    return equation.survey.parts_at(feet, faces)


def _around_corners(shape: Shape, region: Shape, radius: float) -> tuple[Array, Array]:
    """The corners (n, d) of a region, and a circle of points (d, n, RAYS) around each.

    In space a corner is the middle of an edge, and its circle lies in the plane across the edge.
    """
    facets = take(region.facets(region.reflecting_geometry), slice(MOST_FACETS))
    centers, across, normals = _edges(facets.vertices, facets.normals, 0.5)
    if shape.dimension == 2:
        crossings, sides = _boundary_crossings(shape, centers[::2], centers[1::2])
        rows = np.append(np.arange(len(centers)), 2 * sides)
        centers, across, normals = np.vstack([centers, crossings]), across[rows], normals[rows]
    return centers, circles(centers, normals, across, radius, RAYS)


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
        is_dirichlet[is_end] = _dirichlet_parts_near(equation, x[:, is_end]) != REFLECTING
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


def refuse_infinite_flow(equation: Equation, part: int, name: str) -> None:
    """Raise if `part` is a Dirichlet part that meets another one at a jump in the value."""
    partition = equation.partition
    indices, values = partition.dirichlet_index, equation.dirichlet_values
    others = [int(k) for k in np.flatnonzero(indices != REFLECTING) if k != part]
    if indices[part] == REFLECTING or not others or equation.shape.dimension == 1:
        return
    everywhere = np.hstack(
        [values[indices[k]](partition.samples[k][0].points) for k in [part, *others]]
    )
    least = LEAST_JUMP * np.ptp(everywhere) + 1e-12 * np.abs(everywhere).max()
    for other in others:
        # An edge of one part may end in the middle of an edge of the other, so both are probed.
        joint = np.hstack(
            [_contact_points(equation, part, other), _contact_points(equation, other, part)]
        )
        if joint.size:
            own, theirs = np.broadcast_arrays(*(values[indices[k]](joint) for k in (part, other)))
            if (jumps := np.abs(own - theirs)).max() > least:
                k = jumps.argmax()
                raise ValueError(
                    f"the flow through {name} is infinite: at {show(joint[:, k])} it meets "
                    f"Dirichlet part {indices[other] + 1}, and the value jumps from {own[k]:.6g} "
                    f"to {theirs[k]:.6g}. Leave a gap between the two, as wide as in the real "
                    "part; or let the values meet; or make one of them an nl.Convection."
                )


def _contact_points(equation: Equation, part: int, other: int) -> Array:
    """The points (d, n), on the edges of the pieces of `part`, that touch the part `other`."""
    shape, pieces = equation.shape, equation.partition.pieces
    x, across, normals = _edges(*pieces[part].facets[:2], INSET)
    x, radius = pieces[part].on_surface(x.T).T, CONTACT_DISTANCE * shape.extent
    low, high = bounds(pieces[other].facets.vertices)
    margin = radius + shape.is_curved * (high - low).max()  # a curved wall leaves its flat pieces
    is_near = ((low.min(axis=0) - margin <= x) & (high.max(axis=0) + margin >= x)).all(axis=1)
    rows = np.flatnonzero(is_near)[:: is_near.sum() // MOST_EDGES + 1]
    if len(rows):
        around = circles(x[rows], across[rows], normals[rows], radius, DIRECTIONS)
        beside = _dirichlet_parts_near(equation, shape.pull_inside(around.reshape(len(around), -1)))
        is_other = beside == equation.partition.dirichlet_index[other]
        rows = rows[is_other.reshape(-1, DIRECTIONS).any(axis=1)]
    return x[rows].T
