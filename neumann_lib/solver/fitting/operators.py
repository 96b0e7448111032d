"""The left-hand sides of a problem's equations, as differential operators at a block's points."""

from typing import NamedTuple

import numpy as np

from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..walks.blocks import EXIT, FLUX, GAP, INITIAL, KINK, Block, normals_of

# A differential operator with constant coefficients, Σ constant · derivative. Each entry is (the
# axes along which to differentiate, the constant).
Stencil = tuple[tuple[tuple[int, ...], float], ...]
IDENTITY: Stencil = (((), 1.0),)


class Term(NamedTuple):
    """A stencil, times a coefficient that may vary from point to point."""

    stencil: Stencil
    factor: Array | None = None


Operator = list[Term]  # the sum of these terms


def derivative(*axes: int) -> Operator:
    """The operator that differentiates once along each of `axes`. With none, it is the identity."""
    return [Term(((axes, 1.0),))]


def operator(equation: Equation, block: Block) -> Operator:
    """The operator that maps the solution u to the block's data: f, g or the Dirichlet value."""
    if block.kind == EXIT:
        return derivative()
    x = block.points
    if block.kind == FLUX:
        robin = IDENTITY, equation.robin(x, normals := normals_of(block))
        return merged([*wall_terms(equation, x, normals), robin], x.shape[1])
    return merged(_interior_terms(equation, x), x.shape[1])


def _interior_terms(equation: Equation, x: Array) -> list[tuple[Stencil, Array]]:
    """The terms of −½ a:∇² − b·∇ + c, each as a stencil and its coefficient at the points x."""
    a, axes = equation.diffusion(x), range(len(x))
    terms: list[tuple[Stencil, Array]]
    if a.ndim == 1:
        terms = [(tuple(((i, i), -0.5) for i in axes), a)]
    else:
        pairs = [(i, k) for i in axes for k in range(i + 1)]
        terms = [((((i, k), -0.5 if i == k else -1.0),), a[i, k]) for i, k in pairs]
    terms += [((((i,), -1.0),), b) for i, b in enumerate(equation.drift(x))]
    return [*terms, (IDENTITY, equation.absorption(x))]


def wall_terms(equation: Equation, x: Array, normals: Array) -> list[tuple[Stencil, Array]]:
    """The terms of ½ (a n)·∇, each as a stencil and its coefficient at the points x."""
    a = equation.diffusion(x)
    conormal = a * normals if a.ndim == 1 else (a * normals).sum(axis=1)
    return [((((i,), 0.5),), conormal[i]) for i in range(len(x))]


def merged(terms: list[tuple[Stencil, Array]], points: int) -> Operator:
    """The operator that sums these terms, with all the constant terms combined into one stencil.

    That stencil then costs a single evaluation. A coefficient counts as constant if it has fewer
    values than there are `points`.
    """
    fixed = [(stencil, float(factor[0])) for stencil, factor in terms if len(factor) < points]
    constant = tuple(
        (axes, c * factor) for stencil, factor in fixed if factor for axes, c in stencil
    )
    varying = [Term(stencil, factor) for stencil, factor in terms if len(factor) == points]
    return [Term(constant), *varying] if constant or not varying else varying


def sides(equation: Equation, block: Block) -> list[tuple[Operator, Array]]:
    """The left-hand side of a block's equation, as pairs (operator, points) to be added up.

    A block on an interface has two pairs, which give a jump: the value or flux just behind the
    interface, minus that just beyond it in the direction of the normals. Any other block has one.
    """
    if block.kind == INITIAL:
        return [(derivative(), block.points)]
    if block.kind not in (KINK, GAP):
        return [(operator(equation, block), block.points)]
    assert block.normals is not None
    found = []
    for sign, x in zip((1, -1), points_beside(equation, block), strict=True):
        terms = (
            conormal_derivative(equation, x, block.normals) if block.kind == KINK else derivative()
        )
        found.append((scaled(terms, np.full(x.shape[1], float(sign))), x))
    return found


def points_beside(equation: Equation, block: Block) -> tuple[Array, Array]:
    """The points just behind, and just beyond, those of a block on an interface."""
    assert equation.media is not None and block.normals is not None
    offset = equation.media.regions.nudge * block.normals
    return block.points - offset, block.points + offset


def scaled(terms: Operator, by: Array) -> Operator:
    """The operator multiplied by a factor at each point; `by` has shape (m,)."""
    return [term._replace(factor=by if term.factor is None else by * term.factor) for term in terms]


def conormal_derivative(equation: Equation, x: Array, normals: Array) -> Operator:
    """The operator ½ (a n)·∇ at the columns of x, with these normals."""
    return merged(wall_terms(equation, x, normals), x.shape[1])
