"""Convert a conductivity into the diffusion and drift that walks need, and detect its jumps.

With a conductivity k, ∇·(k∇u) = k:∇²u + (∇·k)·∇u. So the diffusion is a = 2k, and the drift gains
∇·k, which is taken by central differences.
"""

from functools import partial

import numpy as np

from ...paper.checks import show, warn
from ..geometry.contract import Shape
from ..geometry.queries import NO_FACE, nearest_walls
from ..runtime.arrays import Array
from .functions import NUMBER, Function
from .survey import Survey

DIFFERENCE_STEP = 2e-6  # of the domain's width
LEAST_JUMP = 1e-3  # a smaller jump, relative to the function's value there, is ignored
# A rise by this share, within this share of the domain's width, is a jump too: its gradient is a
# spike that the fit and the walks may both miss.
STEEP_RISE, THIN_LAYER = 0.01, 3e-4
BISECTIONS = 40  # a rise that survives this many halvings of its segment is a discontinuity
VANISHING = 1e-12  # a coefficient counts as zero below this share of its usual values
USE_MATERIALS = (
    "For materials in contact, give `conductivity` and materials=[nl.Material(region, k)]."
)


def diffusion_of_conductivity(conductivity: Function) -> Function:
    """The diffusion a = 2k that goes with a conductivity k."""
    if conductivity.constant is not None:
        return conductivity.derived("conductivity", 2 * conductivity.constant[..., 0])
    return conductivity.derived("conductivity", partial(_times_two, conductivity))


def _times_two(function: Function, x: Array) -> Array:
    return 2 * function(x)


def divergence(conductivity: Function, shape: Shape, x: Array) -> Array:
    """∇·k at the columns of x, shape (d, m)."""
    slopes = partial_derivatives(conductivity, shape, x, DIFFERENCE_STEP)
    return slopes if slopes.ndim == 2 else np.einsum("ikij->kj", slopes)


def partial_derivatives(function: Function, shape: Shape, x: Array, share: float) -> Array:
    """The gradient of a function at the columns of x, by central differences: shape (…, d, m).

    The difference step is `share` of the domain's width. Near a wall the stencil is moved inwards,
    so that the function is never evaluated outside the domain.
    """
    (d, m), step = x.shape, max(share * shape.width, 1e3 * shape.slack)
    centers, near = x.copy(), np.arange(m)
    for _ in range(min(d, 3)):  # step back from one wall after another
        feet, normals, faces = nearest_walls(shape.reflecting_geometry, centers[:, near], step)
        found = faces != NO_FACE
        near = near[found]
        centers[:, near] = feet[:, found] - 2 * step * normals[:, found]
        if not len(near):
            break
    stencil = centers[:, None, None] + step * np.multiply.outer(np.eye(d), [1, -1])[..., None]
    if len(near):  # in a sharp corner there may be no room even so
        stencil[..., near] = shape.pull_inside(stencil[..., near].reshape(d, -1)).reshape(
            d, d, 2, -1
        )
    k = function(stencil.reshape(d, -1))
    # The last axes are direction, sign of the step, and point.
    k = k.reshape(*k.shape[:-1], d, 2, m)
    spans = np.maximum(np.einsum("iij->ij", stencil[:, :, 0] - stencil[:, :, 1]), step / 4)
    return (k[..., 0, :] - k[..., 1, :]) / spans


def vanishes_on_wall(function: Function, survey: Survey) -> Array:
    """At which of the survey's boundary points a coefficient is zero, as r is on an axis."""
    x = survey.boundary.points[:, : 512 if function.is_slow else None]
    if function.constant is not None or function.rank != NUMBER:
        return np.zeros(x.shape[1], bool)
    values, inside = function(x), function(survey.interior[:, :64])
    return np.abs(values) <= VANISHING * max(values.max(), inside.max())


def kept_positive(function: Function, survey: Survey) -> Function:
    """The coefficient, with any zeros on the wall raised a little, so that one can divide by it."""
    if not vanishes_on_wall(function, survey).any():
        return function
    least = VANISHING * float(function(survey.interior[:, :64]).max()) / 2
    return function.derived(function.name, partial(_at_least, least, function))


def _at_least(least: float, function: Function, x: Array) -> Array:
    return np.where(np.abs(values := function(x)) < least, least, values)


def check_smooth(function: Function, survey: Survey) -> None:
    """Raise if a conductivity jumps. Only warn if a diffusion does, since that is valid."""
    if function.constant is not None or (place := find_jump(function, survey)) is None:
        return
    if function.name == "conductivity":
        raise ValueError(
            f"conductivity jumps at {show(place)}, and as a function it must be smooth, with no "
            f"step thinner than {THIN_LAYER * survey.shape.width:.1g}. " + USE_MATERIALS
        )
    warn(
        f"diffusion jumps at {show(place)}. The equation ½ a:∇²u then keeps ∇u continuous there, "
        f"and not the flux, and walks are slow. {USE_MATERIALS}",
        UserWarning,
    )


def find_jump(function: Function, survey: Survey) -> Array | None:
    """A point at which the function jumps, or None if none is found.

    Short random segments are bisected repeatedly, keeping the half with the larger rise. Across a
    jump the rise does not shrink.
    """
    shape, here = survey.shape, survey.interior[:, : 512 if function.is_slow else None]
    d, count = here.shape
    # The segments are long enough that many of them cross any surface, even in one dimension.
    least = max(16 / count, 2 * THIN_LAYER) * shape.width
    length = np.clip(2 * (shape.volume / count) ** (1 / d), least, shape.width / 4)
    there = here + length * np.random.default_rng(0).normal(size=here.shape)
    there = shape.pull_inside(there)
    least_value = VANISHING * function(here).max() * vanishes_on_wall(function, survey).any()
    for halving in range(BISECTIONS):
        keep = shape.contains(middle := (here + there) / 2)
        if least_value:  # towards a zero on the wall, a function falls by any factor
            reach = 20 * np.linalg.norm(there - here, axis=0).max(initial=0)
            feet = nearest_walls(
                survey.geometry, here, min(reach, 20 * THIN_LAYER * shape.width)
            ).feet
            keep &= function(feet) > least_value
        here, middle, there = here[:, keep], middle[:, keep], there[:, keep]
        if not keep.any():
            return None
        first, centre, last = (function(x).reshape(-1, x.shape[1]) for x in (here, middle, there))
        before, after = np.abs(centre - first).max(axis=0), np.abs(last - centre).max(axis=0)
        keep_first = before > after
        here, there = np.where(keep_first, here, middle), np.where(keep_first, middle, there)
        rises = np.maximum(before, after) / np.abs(centre).max(axis=0)
        steepest = np.argsort(-rises, kind="stable")[: max(count >> halving, 16)]
        steepest = steepest[rises[steepest] > LEAST_JUMP]
        here, there = here[:, steepest], there[:, steepest]
        if function.name == "conductivity":
            is_thin = np.linalg.norm(there - here, axis=0) < THIN_LAYER * shape.width
            suspects = np.flatnonzero(is_thin & (rises[steepest] > STEEP_RISE))[:16]
            for j in suspects:
                if _is_step(function, shape, here[:, j], there[:, j]):
                    return np.asarray(here[:, j])
    return np.asarray(here[:, 0]) if here.size else None


def _is_step(function: Function, shape: Shape, here: Array, there: Array) -> bool:
    """Whether the rise along a segment is over 40% of that along one 31 times as long.

    This tells a thin step from a function that is steep over a wider range.
    """
    x = shape.pull_inside(here[:, None] + np.outer(there - here, [-15, 0, 1, 16]))
    values = function(x).reshape(-1, 4)
    return bool(np.ptp(values[:, 1:3], axis=1).max() > 0.4 * np.ptp(values, axis=1).max())
