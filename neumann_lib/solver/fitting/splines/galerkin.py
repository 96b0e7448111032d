"""Galerkin's fit of splines to the equation.

The variance of a path is the energy of the fit's error, and Galerkin's method minimises that
energy, where least squares does not. It asks that the residuals, weighted by each spline φ, cancel:

    ∫ (Av − f) φ + ∮ (Bv − g) φ + ∮ (v − value) (γ φ + ½ (a∇φ)·n) = 0

A is the operator inside and B the one on reflecting faces. The last integral, over the Dirichlet
parts, is Nitsche's. This is the weak form integrated by parts, so it needs no derivative of a, and
the true solution satisfies it under any quadrature. A little of the least-squares form is added:
it keeps the residuals themselves small, and stabilises a strong drift.

Each medium has splines of its own. On an interface, the jumps of the flux and of v are two more
residuals, which are weighted likewise (Hansbo and Hansbo, 2002).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...problems.equation import Equation
from ...runtime.arrays import Array
from ...tuning import LEAST_SQUARES, SMOOTHING
from ...walks.blocks import EXIT, GAP, KINK, SOURCE, Block
from ..operators import Operator, conormal_derivative, derivative, operator, scaled, sides
from ..singular_part import regular_data
from .assembly import Assembly, Sampled, solver
from .cells import Cells
from .cut_cells import gauss
from .piecewise import PiecewiseCubic
from .rules import spline_kind
from .space import POWERS, Space, spline_space
from .tree import OUTSIDE


class Starts(NamedTuple):
    """Where walks start."""

    points: Array  # (d, n)
    shares: Array  # (n,): the share of the walks that start at each point


class Occupation(NamedTuple):
    """Where an average walk goes, per unit volume, at the interior quadrature points."""

    time: Array  # Green's function; in a pure Neumann problem, up to a constant
    arrivals: Array | float = 0.0  # the chance of reaching the initial state there


def galerkin_fit(cells: Cells, starts: Starts) -> tuple[PiecewiseCubic, Occupation]:
    """The fit on these cells, and the solution of the adjoint problem with sources at `starts`.

    In a pure Neumann problem the fit has mean zero over the domain.
    """
    equation, space = cells.equation, spline_space(cells)
    matrix, loads = steady_system(cells, space)
    pinned = int(np.abs(loads[:, 1]).argmax()) if equation.is_pure_neumann else None
    solve = solver(matrix, pinned)
    del matrix
    of_data, of_one = solve(loads).T
    sources = point_loads(cells, space, starts)
    if pinned is not None:  # a uniform sink balances the sources at the starts
        sources -= loads[:, 1:] * (sources[:, 0] @ of_one) / (loads[:, 1] @ of_one)
    occupation = Occupation(at_nodes(cells, space, solve(sources, "T")))
    # `excess` is the constant to take off the source so that the data balance. They do so exactly
    # when the pinned unknown is zero, since the pin then has no effect.
    excess = 0.0 if pinned is None else float(of_data[pinned] / of_one[pinned])
    fit = replace(as_piecewise(cells, space, (of_data - excess * of_one)[:, None]), excess=excess)

    if not (cells.exact or equation.is_pure_neumann):
        return fit, occupation
    rule = cells.rule_for_splines()
    weights, values = rule.weights, fit(rule.points.T)
    mean = float(weights @ values / weights.sum())
    if equation.is_pure_neumann:
        fit.powers[:, 0], mean = fit.powers[:, 0] - mean, 0.0
    if not cells.exact:
        return fit, occupation
    # The nudge of the facets shaves off a little volume, which shows the size of the error.
    missing = abs(weights.sum() / equation.shape.volume - 1)
    return replace(fit, mean=mean, mean_error=float(missing * np.ptp(values))), occupation


def point_loads(cells: Cells, space: Space, starts: Starts) -> Array:
    """The load vector, of shape (unknowns, 1), of point sources at the starts."""
    x = cells.just_inside(starts.points)
    nodes, media = cells.tree.leaves_at(x), cells.equation.media
    fragments = space.fragments.lookup.fragments_at(x, nodes, media.at(x) if media else 0)
    at_starts = Sampled.of(derivative(), cells.tree.local(nodes, x), cells.tree.sides(nodes))
    values = at_starts.on_splines(cells.degree, np.arange(len(nodes)), starts.shares)
    is_found = fragments != OUTSIDE
    numbers = space.splines[fragments[is_found]].ravel()
    loads = np.bincount(numbers, values[is_found].ravel(), space.expansion.shape[0])
    return (loads @ space.expansion)[:, None]


def at_nodes(cells: Cells, space: Space, unknowns: Array) -> Array:
    """The values at the interior quadrature points of the spline with this column of unknowns."""
    return as_piecewise(cells, space, unknowns)(cells.interior.points.T)


def as_piecewise(cells: Cells, space: Space, unknowns: Array) -> PiecewiseCubic:
    """The piecewise polynomial that has one component for each column of `unknowns`."""
    equation, d = cells.equation, len(cells.tree.side)
    coefficients = (space.expansion @ unknowns)[space.splines].transpose(0, 2, 1)
    to_powers = reduce(np.kron, [POWERS[cells.degree]] * d).T
    powers = coefficients.reshape(-1, len(to_powers)) @ to_powers
    powers = powers.reshape(len(space.splines), -1)
    return PiecewiseCubic(
        cells.tree, space.fragments.lookup, powers, cells.reach, media=equation.media
    )


def steady_system(
    cells: Cells, space: Space, others: Sequence[Equation] = ()
) -> tuple[sparse.csc_array, Array]:
    """The Galerkin matrix, and its load vectors as columns.

    The columns are for the equation's data, for a source of 1, and then for each of `others`, which
    are equations that differ only in their data.
    """
    equation, assembly = cells.equation, Assembly(cells, space, loads=2 + len(others))
    for block, nodes in cells.blocks_in_slices():
        if block.kind == KINK:
            _add_interface_terms(assembly, equation, block, cells.tree.sides(nodes), len(others))
        elif block.kind != GAP:
            trial = operator(equation, block)
            test = _test_operator(equation, block, trial, cells.tree.sides(nodes))
            ones = np.full(len(nodes), block.kind == SOURCE)
            own, *theirs = (regular_data(one, block) for one in (equation, *others))
            x, right_sides = block.points, np.array([own, ones, *theirs])
            assembly.add(block.weights, [(test, x)], [(trial, x)], right_sides, nodes)
    _add_smoothing(assembly, cells, space)
    return assembly.system()


def _test_operator(equation: Equation, block: Block, trial: Operator, sides: Array) -> Operator:
    """The operator that turns a spline φ into the test function for the block's residual."""
    x, (value,) = block.points, derivative()
    a = equation.mean_diffusion(x)
    # The rates c and r enter by absolute value, as they may be negative in an adjoint problem.
    if block.kind == SOURCE:
        if equation.initial is not None:  # least squares would have to include ∂v/∂t too
            return [value]
        h = sides.min(axis=1)
        speed = np.linalg.norm(equation.drift(x), axis=0)
        share = 1 / (
            a / (LEAST_SQUARES[equation.shape.dimension] * h**2)
            + 2 * speed / h
            + 4 * np.abs(equation.absorption(x))
        )
        return [value, *scaled(trial, share)]
    assert block.normals is not None
    stiffness = a * np.linalg.norm(block.normals.T / sides, axis=1)
    if block.kind == EXIT:
        return [
            *scaled([value], spline_kind(equation).penalty * stiffness),
            *conormal_derivative(equation, x, block.normals),
        ]
    rate = np.abs(equation.robin(x, block.normals))
    share = 1 / (stiffness / LEAST_SQUARES[equation.shape.dimension] + 4 * rate)
    return [value, *scaled(trial, share)]


def _add_interface_terms(
    assembly: Assembly, equation: Equation, block: Block, cell_sides: Array, others: int
) -> None:
    """Add Nitsche's terms for a block of points on interfaces.

    The jump of the flux is tested with a mean of φ over the two sides. The jump of v is tested with
    γ times the jump of φ, plus a mean of φ's flux. The means are weighted by the diffusions, so
    that both terms are stable at any contrast. `others` is the number of further columns of loads.
    """
    assert block.normals is not None
    blocks = block, block._replace(kind=GAP)
    kink, gap = (sides(equation, one) for one in blocks)
    a = np.array([equation.mean_diffusion(x) for _, x in kink])
    shares, per_length = a / a.sum(axis=0), np.linalg.norm(block.normals.T / cell_sides, axis=1)
    penalty = 2 * spline_kind(equation).penalty * a[0] * shares[1] * per_length
    squares = LEAST_SQUARES[equation.shape.dimension] / (a.max(axis=0) * per_length)
    kink_test, gap_test = [], []
    for k, sign in enumerate([1, -1]):
        (flux, x), (value, _) = kink[k], gap[k]
        kink_test.append(([*scaled(value, sign * shares[k]), *scaled(flux, squares)], x))
        gap_test.append(([*scaled(value, penalty), *scaled(flux, sign * shares[1 - k])], x))
    for one, test, trial in zip(blocks, (kink_test, gap_test), (kink, gap), strict=True):
        right_sides = np.outer(np.eye(2 + others)[0], regular_data(equation, one))
        assembly.add(block.weights, test, trial, right_sides)


def _add_smoothing(assembly: Assembly, cells: Cells, space: Space) -> None:
    """A slight penalty on the highest derivatives along each axis, in the cells that are cut."""
    equation, d = cells.equation, len(cells.tree.side)
    cuts = (cells.nearby.owners > 0) | (not equation.shape.fills_bounding_box)
    cut = np.flatnonzero(np.isin(space.fragments.cells, cells.nearby.cells[cuts]))
    nodes, weights = gauss(4)
    values = nodes ** np.arange(4) @ POWERS[cells.degree]
    highest = math.factorial(cells.degree) * POWERS[cells.degree][cells.degree]
    mass, bending = values.T * weights @ values, np.outer(highest, highest)
    local = sum(reduce(np.kron, [bending if i == k else mass for i in range(d)]) for k in range(d))
    sides, media = cells.tree.sides(space.fragments.cells[cut]), space.fragments.media[cut]
    a = np.full(len(space.fragments.lookup.rows), equation.least_diffusion)
    if equation.media is not None:  # scale the penalty by each medium's own diffusion
        x = cells.interior.points.T
        a[equation.media.at(x)] = equation.mean_diffusion(x)
    scale = SMOOTHING * a[media] * sides.prod(axis=1) / sides.max(axis=1) ** 2
    assembly.add_on_fragments(cut, scale, np.asarray(local))
