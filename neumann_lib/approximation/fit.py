"""A least-squares fit of the problem's equations at fixed points, which uses no walk."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from scipy.linalg import lstsq

from ..arrays import Array
from ..blocks import EXIT, FLUX, SOURCE, Block
from ..domains import Polygon
from ..domains.domain import even_cube
from ..kernels.geometry import REFLECTING, project_all
from ..problem import Problem
from .basis import Approximation, Basis
from .operators import data, operator


def quadrature(problem: Problem, cube: Array) -> list[Block]:
    """Blocks that average over the domain, and integrate over the boundary per unit volume."""
    domain, m = problem.domain, cube.shape[1]
    points, normals, faces = domain._boundary(cube, problem._geometry)
    surface = np.full(m, 2 * domain.dimension / domain._width / m)
    inside = _block(SOURCE, domain._interior(cube), np.full(m, 1 / m))
    return [inside, *_on_walls(problem, points, normals, faces, surface)]


def collocation(problem: Problem, basis: Basis) -> Iterator[tuple[Block, Array]]:
    """Blocks as in `quadrature`, crowded where the basis is, with the length it resolves there."""
    domain = problem.domain
    resolved = domain._width / (basis.degree + 1)
    for block in quadrature(problem, even_cube(domain.dimension + 1, 3 * basis.size + 200)):
        yield block, np.full(len(block.weights), resolved)
    if basis.poles and isinstance(domain, Polygon):
        small = basis.poles.probe_scales < resolved
        probes, scales = basis.poles.probes[small], basis.poles.probe_scales[small]
        volume = domain._volume
        inside = shapely.contains_xy(domain._shape, *probes[:, :, 2].T)
        if inside.any():
            lengths = scales[inside]
            yield _block(SOURCE, probes[inside, :, 2].T, lengths**2 / volume), lengths
        feet = np.concatenate([probes[:, :, 0], probes[:, :, 1]])
        normals, faces = np.empty_like(feet), np.empty(len(feet), np.int64)
        project_all(problem._geometry, feet, np.inf, normals, faces)
        for block in _on_walls(problem, feet.T, normals.T, faces, np.tile(scales, 2) / volume / 2):
            yield block, 2 * volume * block.weights


def fit(problem: Problem, basis: Basis) -> Approximation:
    """Each residual is weighed by about the variance that it would add to a walk's score."""
    matrix, target, a = [], [], problem._diffusion_range[1]
    for block, length in collocation(problem, basis):
        if block.kind == SOURCE:
            scale = 1 / (a / length + length * problem._absorption(block.points))
        elif block.kind == FLUX and block.normals is not None:
            scale = np.sqrt(length) / (a + length * problem._robin(block.points, block.normals))
        else:
            scale = 1 / np.sqrt(length)
        scale = scale * np.sqrt(block.weights)
        excess = np.full(len(scale), float(problem._pure and block.kind == SOURCE))
        rows = np.vstack([basis.rows(operator(problem, block), block.points), excess])
        matrix.append(rows * scale)
        target.append(data(problem, block) * scale)
    columns = np.hstack(matrix).T
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    solution = (
        lstsq(columns / norms, np.concatenate(target), 1e-13, lapack_driver="gelsy")[0] / norms
    )
    return Approximation(basis, solution[:-1], float(solution[-1]))


def _block(kind: int, points: Array, weights: Array, *more: Any) -> Block:
    return Block(
        kind, np.array(points, order="C"), weights, np.zeros(len(weights), np.int32), *more
    )


def _on_walls(
    problem: Problem, points: Array, normals: Array, faces: Array, weights: Array
) -> Iterator[Block]:
    parts = problem._geometry.parts[faces]
    for kind, mine in (FLUX, parts == REFLECTING), (EXIT, parts != REFLECTING):
        if mine.any():
            yield _block(kind, points[:, mine], weights[mine], normals[:, mine], parts[mine])
