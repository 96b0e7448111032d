"""A least-squares fit of a global basis to the problem's equations, which uses no walk."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lstsq, qr

from ..geometry.details import distance_outside
from ..geometry.queries import nearest_walls
from ..geometry.sampling import even_cube
from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..walks.blocks import FLUX, SOURCE, Block
from ..walks.quadrature import boundary_blocks, interior_block, quadrature
from .basis import Approximation, Basis
from .operators import derivative, operator
from .singular_part import regular_data


def collocation(equation: Equation, basis: Basis) -> Iterator[tuple[Block, Array]]:
    """Blocks of collocation points, each with the length that the basis resolves at its points.

    The first blocks are those of `quadrature`. Further ones cluster near the poles, where the basis
    varies on a finer scale.
    """
    shape = equation.shape
    resolved = shape.width / (basis.degree + 1)
    for block in quadrature(equation, even_cube(shape.dimension + 1, 3 * basis.size + 200)):
        yield block, np.full(len(block.weights), resolved)
    small = basis.poles.probe_scales < resolved
    if not small.any():
        return
    probes, scales = basis.poles.probes[small], basis.poles.probe_scales[small]
    inside = distance_outside(shape, probes[:, :, 2].T) == 0
    if inside.any():
        lengths = scales[inside]
        yield interior_block(probes[inside, :, 2].T, lengths**2 / shape.volume), lengths
    walls = nearest_walls(equation.geometry, np.concatenate([probes[:, :, 0], probes[:, :, 1]]).T)
    for block in boundary_blocks(equation, *walls, np.tile(scales, 2) / shape.volume / 2):
        yield block, 2 * shape.volume * block.weights


def fit(equation: Equation, basis: Basis) -> Approximation:
    """The combination of the basis's functions that has the least weighted squared residuals.

    In a pure Neumann problem, a constant in the source is one more unknown.
    """
    matrix, target = [], []
    for block, length in collocation(equation, basis):
        scale = _importance(equation, block, length) * np.sqrt(block.weights)
        excess = np.full(len(scale), float(equation.is_pure_neumann and block.kind == SOURCE))
        rows = np.vstack([basis.rows(operator(equation, block), block.points), excess])
        matrix.append(rows * scale)
        target.append(regular_data(equation, block) * scale)
    columns = np.hstack(matrix).T
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    scaled = lstsq(columns / norms, np.concatenate(target), 1e-13, lapack_driver="gelsy")[0]
    solution = scaled / norms
    return Approximation(basis, solution[:-1], float(solution[-1]))


def _importance(equation: Equation, block: Block, length: Array) -> Array:
    """The weight of each point's residual in the least-squares fit.

    It is about the standard deviation that a unit residual would add to a walk's score, if the
    residual kept its sign over `length`.
    """
    a = equation.most_diffusion
    if block.kind == SOURCE:
        return 1 / (a / length + length * equation.absorption(block.points))
    if block.kind == FLUX and block.normals is not None:
        return np.sqrt(length) / (a + length * equation.robin(block.points, block.normals))
    return 1 / np.sqrt(length)


def fekete_nodes(equation: Equation, basis: Basis) -> tuple[Array, Array]:
    """Good nodes for interpolation on any domain, and their Lagrange functions in the basis.

    They are approximate Fekete points (Sommariva and Vianello, 2009), chosen among the points
    of `collocation` for the orthonormalised basis.
    """
    candidates = np.hstack([block.points for block, _ in collocation(equation, basis)])
    left_vectors, singular_values, values = np.linalg.svd(
        basis.rows(derivative(), candidates), full_matrices=False
    )
    rank = int((singular_values > 1e-10 * singular_values[0]).sum())
    chosen = qr(values[:rank], mode="r", pivoting=True)[1][:rank]
    lagrange = (
        left_vectors[:, :rank] / singular_values[:rank] @ np.linalg.inv(values[:rank, chosen].T)
    )
    return candidates[:, chosen], lagrange
