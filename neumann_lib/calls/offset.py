"""`offset`: section 5.2.2's measure of the constant by which a scheme shifts the solution."""

from collections.abc import Callable
from typing import Any

from ..domains import Domain, shape_of
from ..paper.checks import whole
from ..problem import Problem, equation_of
from ..runtime.arrays import Array
from ..schemes.section5_offset import Offset
from ..schemes.section6_spectral import chebyshev_nodes
from .solve import solve
from .spectral import MAX_NODES


def chebyshev_grid(box: Domain, order: int) -> Array:
    """Make the grid of a box whose coordinates are the roots of a Chebyshev polynomial.

    These are the points that `offset` uses, and the nodes of `spectral` for the degree `order` − 1.

    Args:
        box: an `nl.Box`.
        order: the number of points along each axis.

    Returns:
        The points, as an array of shape (order^d, d).

    Example:
        >>> print(np.sort(nl.chebyshev_grid(nl.Box([-1], [1]), 2)[:, 0]).round(3))
        [-0.707  0.707]
    """
    order = whole("order", order)
    is_box = isinstance(box, Domain) and shape_of(box).fills_bounding_box
    if not is_box or order**box.dimension > MAX_NODES:
        raise ValueError(
            f"a Chebyshev grid needs a Box, and an order that gives at most {MAX_NODES} points"
        )
    return chebyshev_nodes(shape_of(box), order).T


def offset(
    problem: Problem, exact: Callable[[Array], Array], order: int = 3, **options: Any
) -> Offset:
    """Measure the constant by which a scheme shifts the solution, as in section 5.2.2.

    Args:
        problem: an `nl.Problem` on a box. It is solved at the points of `chebyshev_grid`.
        exact: the exact solution, as a function of points of shape (d, m).
        order: the number of points along each axis.
        options: any keywords of `solve`.

    Returns:
        An `nl.Offset`.

    Example:
        >>> problem, euler = nl.examples.pure(1 / 3), nl.Euler(0.01, width=0.01)
        >>> result = nl.offset(problem, problem.exact, scheme=euler, horizon=5, paths=500, seed=1)
        >>> print(result.errors.shape, abs(result.a_bar) < 0.2)
        (9,) True
    """
    grid = chebyshev_grid(Domain(equation_of(problem).shape), order)
    return Offset(solve(problem, grid, **options), exact)
