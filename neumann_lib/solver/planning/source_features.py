"""The narrow features that subtracting the singular part of point sources leaves in the data.

A source next to a wall makes a peak in the flux there, about as wide as its distance from the wall.
A drift, a curved wall or a varying conductivity leaves a remainder in the data, whose integral
over a ball around the source shrinks with the ball.
"""

import numpy as np

from ..fitting.singular_part import SingularPart
from ..geometry.queries import nearest_walls
from ..problems.equation import Equation
from ..problems.point_sources import PointSources
from ..problems.search import Feature
from ..tuning import SLIGHT_REMAINDER, WIDEST_REMAINDER
from ..walks.blocks import EXIT, FLUX, INITIAL
from ..walks.quadrature import boundary_blocks, interior_block

RAYS, RADII = 32, 24  # the directions, and the halving distances, at which a remainder is sampled


def source_features(equation: Equation) -> list[Feature]:
    """The features around the point sources.

    A source's feature is as wide as the least distance at which its remainder carries more than
    `SLIGHT_REMAINDER` of its strength, or at which a Dirichlet wall or another medium begins. With
    an initial state, there may be a second feature in that state.
    """
    if (sources := equation.point_sources) is None:
        return []
    shape, d, found = equation.shape, equation.shape.dimension, []
    rays = np.random.default_rng(0).normal(size=(d, 1, RAYS))
    rays /= np.linalg.norm(rays, axis=0)
    radii = WIDEST_REMAINDER * shape.width * 0.5 ** np.arange(RADII)
    radii = radii[radii > 16 * sources.radius]
    for j, center in enumerate(sources.points.T):
        unit = (sources.amplitudes[j] / (sources.strengths[j] or 1))[None]
        k, touching = sources.conductivities[[j]], sources.touching[[j]]
        unit_source = PointSources(center[:, None], np.ones(1), unit, k, touching, sources.radius)
        x = shape.pull_inside((center[:, None, None] + radii[:, None] * rays).reshape(d, -1))
        r = np.repeat(radii, rays.shape[2])
        feet, normals, faces = nearest_walls(equation.geometry, x)
        near = np.linalg.norm(feet - x, axis=0) < r
        # The blocks carry each point's distance as its weight.
        blocks = [
            interior_block(x, r),
            *boundary_blocks(equation, feet[:, near], normals[:, near], faces[near], r[near]),
        ]
        distances = [r[~sources.touching[j, equation.media.at(x)]]] if equation.media else []
        for block in blocks:
            sizes = np.abs(SingularPart(equation, unit_source).on_block(block))
            carried = sizes * block.weights ** (d - (block.kind == FLUX))
            distances.append(block.weights[(carried > SLIGHT_REMAINDER) | (block.kind == EXIT)])
        if (width := np.concatenate(distances).min(initial=np.inf)) < np.inf:
            found.append(
                Feature(FLUX, center, width, sources.strengths[j] / (4 * width) ** (d - 1))
            )
        if equation.initial is not None and equation.horizons is not None:
            # The singular part is steady, so u minus that part starts as a dip, which then widens.
            a = 2 * np.trace(k[0]) / d
            if (reach := float(a * equation.horizons[0]) ** 0.5) < WIDEST_REMAINDER * shape.extent:
                height = sources.strengths[j] / (2 * np.pi * a) * reach ** (2 - d)
                found.append(Feature(INITIAL, center, reach, float(height)))
    return found
