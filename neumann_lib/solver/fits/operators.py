"""The equation's operators for every kind of block, including those that the solver adds."""

import numpy as np

from ...bases.operators import Operator, derivative, merged, operator, wall_terms
from ...runtime.arrays import Array
from ...walks.blocks import Block
from ..problem.equation import GeneralEquation
from ..walks.blocks import GAP, INITIAL, KINK


def sides(equation: GeneralEquation, block: Block) -> list[tuple[Operator, Array]]:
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


def points_beside(equation: GeneralEquation, block: Block) -> tuple[Array, Array]:
    """The points just behind, and just beyond, those of a block on an interface."""
    assert equation.media is not None and block.normals is not None
    offset = equation.media.regions.nudge * block.normals
    return block.points - offset, block.points + offset


def scaled(terms: Operator, by: Array) -> Operator:
    """The operator multiplied by a factor at each point; `by` has shape (m,)."""
    return [term._replace(factor=by if term.factor is None else by * term.factor) for term in terms]


def conormal_derivative(equation: GeneralEquation, x: Array, normals: Array) -> Operator:
    """The operator ½ (a n)·∇ at the columns of x, with these normals."""
    return merged(wall_terms(equation, x, normals), x.shape[1])
