"""The five questions that the mirror asks about the walls, with the answers for the paper's.

There each face belongs to one part, and nothing but the boundary stands in a walker's way. The
solver has a type of walls of its own, and registers other answers for it.
"""

from typing import Any

from ..domains import queries
from ..runtime.arrays import Array
from ..runtime.jit import query
from .flight import Lane
from .walkers import Step


@query
def mark_walkers(
    walls: Any, geometry: Any, diffusion: Any, x: Array, step: Step, marks: Array
) -> None:
    """Mark the walkers that must be followed one by one, because their move may meet a wall."""
    queries.mark_moves(geometry, x, step.move, step.variance, step.scratch, marks)


@query
def has_room(walls: Any, diffusion: Any, bounces: int) -> bool:
    """Whether this many more bounces can be recorded."""
    return walls.pushes.size[0] + bounces <= len(walls.pushes.weights)


@query
def part_at(walls: Any, geometry: Any, face: int, point: Array) -> int:
    """The Dirichlet part, or REFLECTING, at a point of a face."""
    return geometry.parts[face]


@query
def keep_spot_on(walls: Any, geometry: Any, face: int, part: int) -> None:
    """If the random `flight.spot` has strayed out of this part of the face, bring it back."""


@query
def sees_spot(walls: Any, geometry: Any, diffusion: Any, lane: Lane) -> bool:
    """Whether nothing stands between the walker and `flight.spot`."""
    return queries.sees(geometry, walls.flight.point, walls.flight.spot)
