"""A new domain, with no more than the contract requires: the triangle x, y ≥ 0, x + y ≤ 1."""

from typing import NamedTuple

import numpy as np
import pytest
from cases import assert_agrees, manufactured
from matplotlib.figure import Figure

import neumann_lib as nl
from neumann_lib.solver.geometry import queries
from neumann_lib.solver.geometry.contract import BoundaryPoints, Domain, Facets, Shape
from neumann_lib.solver.geometry.sampling import pick

CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])


SIDES = np.roll(CORNERS, -1, axis=0) - CORNERS


LENGTHS = np.linalg.norm(SIDES, axis=1)


NORMALS = SIDES[:, ::-1] * [1, -1] / LENGTHS[:, None]


class TriangleGeometry(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    parts: np.ndarray
    slack: float


class TriangleShape(Shape):
    volume, width = 0.5, 2 / LENGTHS.sum()

    def face_probes(self):
        return (CORNERS + SIDES / 2).T[:, :, None]

    def geometry(self, face_parts):
        return TriangleGeometry(self.lower, self.upper, face_parts, self.slack)

    def interior_points(self, cube):
        return np.sqrt(cube[0]) * np.array([cube[1], 1 - cube[1]])

    def boundary_points(self, cube, geometry):
        faces, share = pick(LENGTHS, cube[0])
        return BoundaryPoints(CORNERS[faces].T + share * SIDES[faces].T, NORMALS[faces].T, faces)

    def facets(self, geometry):
        return Facets(np.stack([CORNERS, CORNERS + SIDES], axis=1), NORMALS, np.arange(3))

    def pull_inside(self, x):
        along = np.clip((1 + x[0] - x[1]) / 2, 0, 1)
        return np.where(x.sum(axis=0) > 1, [along, 1 - along], np.clip(x, 0, 1))

    def signature(self, geometry):
        return [np.array("triangle"), geometry.parts]


@queries.face_depth.register(TriangleGeometry)
def face_depth(triangle, face, point):
    dx, dy = CORNERS[face, 0] - point[0], CORNERS[face, 1] - point[1]
    return dx * NORMALS[face, 0] + dy * NORMALS[face, 1]


@queries.project.register(TriangleGeometry)
def project(triangle, face, point, normal, mirror):
    dx, dy = point[0] - CORNERS[face, 0], point[1] - CORNERS[face, 1]
    share = (dx * SIDES[face, 0] + dy * SIDES[face, 1]) / LENGTHS[face] ** 2
    share = queries.fold(share, 0.0, 1.0) if mirror else min(max(share, 0.0), 1.0)
    for i in range(2):
        point[i], normal[i] = CORNERS[face, i] + share * SIDES[face, i], NORMALS[face, i]


@queries.first_hit.register(TriangleGeometry)
def first_hit(triangle, point, move):
    fraction, found = 1.0, queries.NO_FACE
    for face in range(3):
        speed = move[0] * NORMALS[face, 0] + move[1] * NORMALS[face, 1]
        room = max(queries.face_depth(triangle, face, point), 0.0)
        if room < fraction * speed:
            fraction, found = room / speed, face
    return fraction, found


@queries.sees.register(TriangleGeometry)
def sees(triangle, point, foot):
    return True


def test_a_new_domain_needs_only_the_contract():
    triangle = Domain(np.zeros(2), np.ones(2), TriangleShape.volume, LENGTHS.sum())
    triangle._shape = TriangleShape(triangle.lower, triangle.upper)
    problem, u = manufactured(triangle, [1, 0.5], where=lambda x: x[1] == 0)
    point = np.array([0.2, 0.6])
    for scheme in None, nl.Euler(0.001, 0.01), nl.WalkOnSpheres(0.05):
        assert_agrees(nl.solve(problem, point, scheme=scheme, paths=4000, seed=1), u(point))
    field = nl.spectral(problem, 6, seed=1)
    assert field(point) == pytest.approx(u(point), abs=1e-4)
    contours, *walls = nl.plot(field, problem, ax=Figure().subplots()).collections
    assert contours.filled and "Dirichlet 1" in [wall.get_label() for wall in walls]


@pytest.mark.parametrize(
    ("domain", "volume", "area"),
    [
        (nl.Box([1], [4]), 3, 2),
        (nl.Box([0, 0, 0], [1, 2, 3]), 6, 22),
        (nl.Ball([1, 1], 3), 9 * np.pi, 6 * np.pi),
        (nl.Ball([0] * 3, 2), 32 / 3 * np.pi, 16 * np.pi),
        (nl.Polygon([[0, 0], [8, 0], [0, 6]], [[[1, 1], [2, 1], [2, 2], [1, 2]]]), 23, 28),
    ],
)
def test_a_domain_knows_its_volume_and_its_area(domain, volume, area):
    assert (domain.volume, domain.area) == pytest.approx((volume, area))
