"""Closed surfaces for the tests of meshes, and a check of the solid that they give."""

import numpy as np
import pytest

from neumann_lib.solver.geometry.contract import shape_of

CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T.astype(float)
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
CUBE = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def assert_solid(mesh, volume, area, rel=1e-9):
    """Also, by the divergence theorem, that the normals point outwards."""
    shape = shape_of(mesh)
    assert (mesh.volume, mesh.area) == pytest.approx((volume, area), rel)
    vertices, normals, _ = shape.facets(shape.reflecting_geometry)
    heights = np.einsum("fi,fi->f", vertices[:, 0] - shape.lower, normals)
    assert heights @ shape.areas / 3 == pytest.approx(volume, rel)


def box(lower, upper, faces=CUBE):
    return np.where(CORNERS > 0, upper, lower).astype(float), faces


def together(*surfaces):
    firsts = np.cumsum([0, *(len(vertices) for vertices, _ in surfaces)])
    faces = [np.add(faces, first) for (_, faces), first in zip(surfaces, firsts, strict=False)]
    return np.vstack([vertices for vertices, _ in surfaces]), np.vstack(faces)


def shuffled(vertices, faces):
    rng = np.random.default_rng(1)
    return vertices, rng.permuted(rng.permutation(faces), axis=1)
