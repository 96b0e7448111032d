"""`Dirichlet`, and the assignment of the boundary's faces to Dirichlet parts."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..domains import Domain, Shape
from ..domains.queries import REFLECTING
from ..domains.sampling import even_cube
from ..paper.checks import caller_level, show
from ..runtime.arrays import Array
from .functions import PROBES, Function, as_probes

USE_A_REGION = "give a region as `where`, such as nl.Ball(center, radius)"


@dataclass(frozen=True)
class Dirichlet:
    """A part of the boundary on which u has a given value.

    Where two Dirichlet parts meet, either value may be taken at the joint.

    Args:
        where: which part of the boundary is meant. `True` means all of it. A region, which is any
            domain, means exactly the boundary that lies in that region. A function of x picks the
            whole faces, edges or triangles at whose middles it is true, and gets a warning if it
            seems meant to split one. The sphere of a ball is one face.
        value: a number, or a function of x.

    Example:
        >>> left = nl.Dirichlet(lambda x: x[0] < 0.001, value=80)
        >>> right = nl.Dirichlet(lambda x: x[0] > 0.999, value=20)
        >>> rod = nl.Problem(nl.Box([0], [1]), conductivity=1, boundary=[left, right])
        >>> print(nl.solve(rod, [0.5], tol=1e-4, seed=1).value.round(2))
        [50.]
    """

    where: Domain | Callable[[Array], Any] | bool = True
    value: Any = 0.0


def listed_parts(given: Any) -> Sequence[Dirichlet]:
    """The `dirichlet` argument as a list."""
    listed = [] if given is None else [given] if isinstance(given, Dirichlet) else given
    if not isinstance(listed, list | tuple) or not all(isinstance(p, Dirichlet) for p in listed):
        raise TypeError("dirichlet must be an nl.Dirichlet(where, value), or a list of them")
    return listed


def picked_faces(shape: Shape, given: Any, name: str) -> Array:
    """A mask of the faces that a part's `where` picks, if `where` is a function or True.

    `given` is that `where`, and `name` is what messages call the part.
    """
    probes = shape.face_probes()
    where = Function("where", given, (as_probes(probes.reshape(len(probes), -1)),))
    chosen = _chosen_faces(where, probes, name)
    _warn_of_split_faces(shape, where, chosen, name)
    return chosen


def assign_faces(shape: Shape, picked: Sequence[Array]) -> Array:
    """The number of each face's Dirichlet part, or REFLECTING, from a mask of faces for each."""
    face_parts = shape.all_reflecting()
    for part, chosen in enumerate(picked):
        if (taken := chosen & (face_parts != REFLECTING)).any():
            raise overlap_error(
                face_parts[taken][0], part, shape.face_probes()[:, taken.argmax(), 0]
            )
        face_parts[chosen] = part
    return face_parts


def overlap_error(first: int, second: int, point: Array) -> ValueError:
    """The error to raise when two Dirichlet parts, numbered from 0, both contain a point."""
    first, second = sorted([first + 1, second + 1])
    return ValueError(
        f"Dirichlet parts {first} and {second} both select the face at {show(point)}; "
        "narrow one `where`, or list the parts in `boundary`, where later ones cover earlier ones"
    )


def _chosen_faces(where: Function, probes: Array, name: str) -> Array:
    """A mask of the faces that `where` picks. It must pick some, and be constant on each face."""
    flat = probes.reshape(len(probes), -1)
    answers = np.broadcast_to(where(flat), flat.shape[1]).reshape(probes.shape[1:])
    is_test = callable(where.given) or isinstance(where.given, bool)
    if not is_test or not np.isin(answers, (0, 1)).all():
        raise TypeError(
            "`where` must be an nl.Box, Ball, Polygon or Mesh, or a function that says true or "
            "false of each point; give data by keyword, as in nl.Dirichlet(value=...)"
        )
    chosen = np.asarray(answers.any(axis=1))
    if not chosen.any():
        raise ValueError(
            f"`where` of {name} selects nothing. It is asked at the middles "
            f"of faces or edges, such as {show(flat[:, 0])}: allow for rounding, as in "
            f"x[0] > 0.999. For a piece of a face, {USE_A_REGION}."
        )
    if not answers[chosen].all():
        raise ValueError(
            f"`where` of {name} selects part of a sphere, which is one face; "
            f"for a window in it, {USE_A_REGION}, or a Box or Polygon"
        )
    return chosen


def _warn_of_split_faces(shape: Shape, where: Function, chosen: Array, name: str) -> None:
    """Warn if `where` is true on only a piece of a face, judging by points all over the boundary.

    A part of many small faces always splits some along its rim, so it is allowed more mismatches.
    """
    if where.constant is not None:
        return
    geometry = shape.geometry(np.where(chosen, 0, REFLECTING).astype(np.int32))
    count = PROBES if where.is_slow else 16 * PROBES
    points, _, faces = shape.boundary_points(even_cube(shape.dimension + 1, count), geometry)
    picked = geometry.parts[faces] == 0
    allowed = 0.05 if chosen.sum() < 100 else 0.25
    if np.sum((where(points) != 0) != picked) > allowed * picked.sum() + 2:
        warnings.warn(
            f"`where` of {name} is true on only part of a face or an edge, but "
            f"those are picked whole, by their middles. To pick just a piece, {USE_A_REGION}.",
            stacklevel=caller_level(),
        )
