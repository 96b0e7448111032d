"""Find where two Dirichlet parts meet with different values, which makes a flow infinite."""

import numpy as np

from ...paper.checks import show
from ..geometry.facets import bounds
from ..geometry.queries import REFLECTING, nearest_walls
from ..runtime.arrays import Array
from .equation import Equation

CONTACT_DISTANCE = 1e-6  # parts meet if they are within this share of the domain's extent
LEAST_JUMP = 1e-4  # a jump below this share of the range of the Dirichlet values is ignored
# Edges are probed this share of their length away from a vertex, because parts that touch only at a
# vertex have a finite flow.
INSET = 0.05
MOST_EDGES = 50_000  # beyond this many edges, only an evenly spaced subset is probed
DIRECTIONS = 8  # the number of points, on a small circle around an edge, that are probed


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
    shape = equation.shape
    x, outwards, normals = _edges_near(equation, part, other)
    if not x.size:
        return x
    angles = 2 * np.pi * (np.arange(DIRECTIONS) + 0.5) / DIRECTIONS
    ring = outwards[..., None] * np.cos(angles) + normals[..., None] * np.sin(angles)
    around = (x[..., None] + CONTACT_DISTANCE * shape.extent * ring).reshape(len(x), -1)
    feet, _, faces = nearest_walls(equation.geometry, shape.pull_inside(around))
    beside = equation.survey.parts_at(feet, faces).reshape(-1, DIRECTIONS)
    return x[:, (beside == equation.partition.dirichlet_index[other]).any(axis=1)]


def _edges_near(equation: Equation, part: int, other: int) -> tuple[Array, Array, Array]:
    """Probe points on the edges of the pieces of `part` that are near the bounding box of `other`.

    Returns three arrays of shape (d, n): the points, the unit tangents that point out of each piece
    across its edge, and the boundary's normals.
    """
    pieces, d = equation.partition.pieces, equation.shape.dimension
    vertices, normals, _ = pieces[part].facets
    ahead = np.roll(vertices, -1, axis=1) - vertices
    if d == 2:
        x, outwards = vertices, -ahead
    else:
        outwards = np.cross(ahead, normals[:, None])
        inwards = vertices.mean(axis=1, keepdims=True) - vertices
        outwards *= -np.sign((outwards * inwards).sum(axis=2, keepdims=True))
        x = vertices + INSET * ahead
    outwards = outwards / (np.linalg.norm(outwards, axis=2, keepdims=True) + 1e-300)
    x = pieces[part].on_surface(x.reshape(-1, d).T)
    low, high = bounds(pieces[other].facets.vertices)
    bulge = equation.shape.is_curved * (high - low).max()  # a curved wall leaves its flat pieces
    margin = CONTACT_DISTANCE * equation.shape.extent + bulge
    is_near = ((low.min(axis=0) - margin <= x.T) & (high.max(axis=0) + margin >= x.T)).all(axis=1)
    rows = np.flatnonzero(is_near)[:: is_near.sum() // MOST_EDGES + 1]
    return x[:, rows], outwards.reshape(-1, d)[rows].T, normals[rows // d].T
