"""Finds the largest and the least value of a field, and where they are taken.

The field is sampled in each box of its fit, on the boundary, on the interfaces and at their
vertices. From every box that may hold the extreme, a pattern search then climbs to the nearest
local maximum of sign · u, which is called the *height*. The search projects its trial points into
the domain, so it slides along walls and edges. Next to a jump in the Dirichlet values the fit is
not to be trusted, so those values themselves are read there.
"""

import itertools

import numpy as np

from ..fitting.splines.nearby import shapes_of
from ..fitting.splines.tree import LEAF, Tree
from ..geometry.queries import nearest_walls
from ..geometry.sampling import even_cube
from ..geometry.tables import offsets
from ..runtime.arrays import Array
from ..walks.blocks import EXIT, data
from ..walks.quadrature import boundary_blocks
from .fitted import FittedField

LEAST_BOXES = {1: 256, 2: 1024, 3: 2048}  # so that a polynomial turns at most once in a box
EVEN_POINTS = 2**13  # samples inside the domain, and as many on its boundary; a material gets 1/8
MOST_VERTICES = 2**18  # sampled on one shape; on a finer surface, neighbours have similar values
MOST_SEARCHES = 2048  # enough searches for several on each of the narrow peaks that a fit can hold
FEWEST_SEARCHES = 16  # the fewest searches that are kept, as the lowest ones are dropped
FIRST_ROUNDS, MOST_ROUNDS = 8, 120  # the rounds before any search is dropped, and in all
LEAST_STEP = 1e-9  # the step at which a search has converged, relative to its first step
NEWTON_SHARES = np.array([1, 0.25])  # the fractions of Newton's step that are tried too


def extreme(field: FittedField, sign: int) -> tuple[float, Array]:
    """The value of u and the point (d,) where sign · u is largest. It is infinite at a source."""
    if (source := _strongest_source(field, sign)) is not None:
        return sign * np.inf, source
    tree = _fine_enough(field.tree)
    x = _samples(field, tree)
    heights = _heights(field, sign, x)
    found = _held_values(field, sign, np.hstack([field.jumps, x[:, ~np.isfinite(heights)]]))
    x, heights = x[:, np.isfinite(heights)], heights[np.isfinite(heights)]
    leaves = tree.leaves_at(x)
    starts = _search_starts(leaves, heights)
    point = _pattern_search(field, sign, x[:, starts], tree.sides(leaves[starts]).max(axis=1) / 2)
    found.append((float(field(point[:, None])[0]), point))
    return max(found, key=lambda candidate: sign * candidate[0])


def _held_values(field: FittedField, sign: int, x: Array) -> list[tuple[float, Array]]:
    """The extreme Dirichlet value on the wall next to the columns of x, with its point; if any."""
    if not x.size:
        return []
    equation, found = field.equation, []
    for block in boundary_blocks(equation, *nearest_walls(equation.geometry, x), np.ones(len(x.T))):
        if block.kind == EXIT:
            best = (sign * (values := data(equation, block))).argmax()
            found.append((float(values[best]), np.array(block.points[:, best])))
    return found


def _strongest_source(field: FittedField, sign: int) -> Array | None:
    """The position of the point source at which sign · u tends to infinity fastest, or None."""
    sources = field.equation.point_sources
    if sources is None or len(sources.points) == 1:  # on a line, u is finite at a source
        return None
    points, groups = np.unique(sources.points.T, axis=0, return_inverse=True)
    rates = sign * sources.amplitudes / np.linalg.det(sources.conductivities) ** (1 / len(points.T))
    totals, sizes = (np.bincount(groups.ravel(), each) for each in (rates, np.abs(rates)))
    totals[totals <= 1e-14 * sizes] = 0  # sources in one place may cancel, up to rounding
    return points[totals.argmax()] if totals.any() else None


def _heights(field: FittedField, sign: int, x: Array) -> Array:
    """sign · u at the columns of x, or −∞ next to a jump, where the field's error does not hold."""
    return np.where(field.is_near_jump(x), -np.inf, sign * field(x))


def _fine_enough(tree: Tree) -> Tree:
    """Split the tree's coarse boxes, until none exceeds 1 / LEAST_BOXES of the total volume."""
    d, level = len(tree.side), 0
    while tree.counts.prod() << (d * level) < LEAST_BOXES[d]:
        tree = tree.split(np.flatnonzero((tree.first_child == LEAF) & (tree.level == level)))
        level += 1
    return tree


def _samples(field: FittedField, tree: Tree) -> Array:
    """Points (d, m) of the domain: in every box, and on every thin part, wall and interface."""
    equation, d = field.equation, len(tree.side)
    leaves, cube = np.flatnonzero(tree.first_child == LEAF), even_cube(d + 1, EVEN_POINTS)
    found = [tree.places(leaves, local) for local in 0.25 + offsets(0, 2, d) / 2]
    found = [x[:, equation.shape.contains(x)] for x in found]
    # A box may hold only a sliver of the domain. Its centre is projected into the domain below.
    found += [tree.places(leaves, 0.5), field.source_points]
    for shape in shapes_of(equation):
        vertices = shape.facets(shape.reflecting_geometry).vertices.reshape(-1, d)
        if len(vertices) > MOST_VERTICES:
            vertices = vertices[np.random.default_rng(0).choice(len(vertices), MOST_VERTICES)]
        own = cube if shape is equation.shape else cube[:, : EVEN_POINTS // 8]
        on_surface = shape.boundary_points(own, shape.reflecting_geometry).points
        found += [vertices.T, on_surface, shape.interior_points(own)]
    return equation.shape.pull_inside(np.hstack(found))


def _search_starts(leaves: Array, heights: Array) -> Array:
    """The indices of the samples to search from: the highest in each leaf that may hold the peak.

    Between the samples of a leaf, the field is assumed to rise by at most twice their range.
    """
    order = np.lexsort((-heights, leaves))
    firsts = np.flatnonzero(np.diff(leaves[order], prepend=-1))
    best = order[firsts]
    bounds = 3 * heights[best] - 2 * np.minimum.reduceat(heights[order], firsts)
    # Choose half by that bound and half by their height, so that neither the flanks of a steep peak
    # nor a wide plateau can take all the searches.
    by_bound = best[np.argsort(-bounds, kind="stable")][: np.sum(bounds >= heights.max())]
    count = max(len(by_bound), FEWEST_SEARCHES)
    by_height = best[np.argsort(-heights[best], kind="stable")][:count]
    return np.union1d(by_bound[: MOST_SEARCHES // 2], by_height[: MOST_SEARCHES // 2])


def _pattern_search(field: FittedField, sign: int, x: Array, steps: Array) -> Array:
    """Run a pattern search from each column of x, and return the highest point (d,) reached.

    `steps` holds each search's first step length.
    """
    d, shape, rng = len(x), field.equation.shape, np.random.default_rng(0)
    heights, least_steps = _heights(field, sign, x), LEAST_STEP * steps
    for number in range(MOST_ROUNDS):
        # Rotate the pattern at random in every other round, lest a ridge lie between its axes.
        axes = np.linalg.qr(rng.normal(size=(d, d)))[0] if number % 2 else np.eye(d)
        pattern = np.hstack([axes, -axes])[:, None] * steps[:, None]
        newton = _newton_steps(field, sign, x, 4 * steps)[:, :, None] * NEWTON_SHARES
        trials = x[:, :, None] + np.concatenate([pattern, newton], axis=2)
        trials = shape.pull_inside(trials.reshape(d, -1))
        tried = _heights(field, sign, trials).reshape(len(steps), -1)
        best = tried.argmax(axis=1) + tried.shape[1] * np.arange(len(steps))
        is_higher = tried.ravel()[best] > heights
        moved = np.where(is_higher, trials[:, best], x)
        steps = np.clip(2 * np.linalg.norm(moved - x, axis=0), steps / 2, 2 * steps)
        x, heights = moved, np.maximum(heights, tried.ravel()[best])
        if number >= FIRST_ROUNDS:
            kept = np.argsort(-heights, kind="stable")[: max(3 * len(steps) // 4, FEWEST_SEARCHES)]
            x, heights, steps, least_steps = (
                array[..., kept] for array in (x, heights, steps, least_steps)
            )
        if (steps < least_steps).all():
            break
    return np.array(x[:, heights.argmax()])


def _newton_steps(field: FittedField, sign: int, x: Array, longest: Array) -> Array:
    """Newton steps (d, m) uphill, which follow a narrow ridge much faster than a pattern does.

    Along each eigenvector of the Hessian, the step is Newton's, but no longer than `longest`.
    """
    d = len(x)
    slopes = sign * np.column_stack([field.derivative(x, i) for i in range(d)])
    hessians = np.empty((x.shape[1], d, d))
    for i, j in itertools.combinations_with_replacement(range(d), 2):
        hessians[:, i, j] = hessians[:, j, i] = sign * field.derivative(x, i, j)
    curvatures, axes = np.linalg.eigh(hessians)
    along = np.einsum("mij,mi->mj", axes, slopes)
    clamped_curvatures = np.maximum(-curvatures, np.abs(along) / longest[:, None])
    lengths = np.divide(
        along, clamped_curvatures, out=np.zeros_like(along), where=clamped_curvatures > 0
    )
    return np.asarray(np.einsum("mij,mj->im", axes, lengths))
