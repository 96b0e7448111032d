"""`offset`: section 5.2.2's measure of the constant by which a scheme shifts the solution."""

from collections.abc import Callable
from typing import Any

from ..domains import Domain, shape_of
from ..paper.section5_offset import Offset
from ..paper.section6_spectral import chebyshev_nodes
from ..problem import Problem, equation_of
from ..runtime.arrays import Array
from ..runtime.checks import whole
from .solve import solve
from .spectral import MAX_NODES


def chebyshev_grid(box: Domain, order: int) -> Array:
    """The order^d points of a box, as rows, whose coordinates are a Chebyshev polynomial's roots.

    They are the points of `offset`, and the nodes of `spectral` for the degree order − 1.
    """
    order, is_box = (
        whole("order", order),
        isinstance(box, Domain) and shape_of(box).fills_bounding_box,
    )
    if not is_box or order**box.dimension > MAX_NODES:
        raise ValueError(
            f"a Chebyshev grid needs a Box, and an order that gives at most {MAX_NODES} points"
        )
    return chebyshev_nodes(shape_of(box), order).T


def offset(
    problem: Problem, exact: Callable[[Array], Array], order: int = 3, **options: Any
) -> Offset:
    """Solve on the order^d Chebyshev points of a box, with the `options` of `solve`."""
    grid = chebyshev_grid(Domain(equation_of(problem).shape), order)
    return Offset(solve(problem, grid, **options), exact)
