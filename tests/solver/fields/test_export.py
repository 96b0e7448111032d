"""`u.export`, as meshio reads its files."""

import math

import meshio
import numpy as np
import pytest
import shapely
from cases import L_VERTICES, SQUARE
from known_fields import field_of
from surfaces import TURN, box, together

import neumann_lib as nl
from neumann_lib.solver.fields import export, tiling
from yardsticks import solids

pytestmark = pytest.mark.filterwarnings("error")


def exported(u, folder):
    """The corners (n, d + 1, d) of the cells, their sizes, u at the corners, and the mesh."""
    u.export(folder / "u.vtu")
    mesh, d = meshio.read(folder / "u.vtu"), u.domain.dimension
    cells = mesh.cells_dict[["line", "triangle", "tetra"][d - 1]]
    corners = mesh.points[cells, :d]
    sizes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(d)
    assert sizes.min() > 0 and not mesh.points[:, d:].any()
    return corners, sizes, mesh.point_data["u"][cells], mesh


def turned(surface):
    return nl.Mesh(surface[0] @ TURN, surface[1])


HOLE = [(-0.6, -0.6), (-0.3, -0.6), (-0.3, -0.3)]
FINNED = shapely.box(0, 0, 1, 1) | shapely.box(1, 0.5, 2, 0.5001)
DOMAINS = {
    "interval": (lambda: nl.Ball([1], 1), 1e-12),
    "holed": (lambda: nl.Polygon(L_VERTICES, [HOLE]), 1e-12),
    "far away": (lambda: nl.Polygon(np.add(L_VERTICES, 1e6), [np.add(HOLE, 1e6)]), 1e-8),
    "disc": (lambda: nl.Ball([0, 1], 1), 1e-4),
    "cube": (lambda: nl.Box([0, 0, 0], [1, 1, 2]), 1e-12),
    "ball": (lambda: nl.Ball([0, 0, 1], 1), 2e-3),
    "fin": (lambda: turned(solids.prism(FINNED, 1)), 1e-9),
    "cavity": (lambda: turned(together(box([0] * 3, [1] * 3), box([0.5] * 3, [0.51] * 3))), 1e-9),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_the_cells_fill_the_domain_and_follow_the_field(name, tmp_path):
    domain, rel = DOMAINS[name][0](), DOMAINS[name][1]

    def exact(x):
        return np.exp((x.T - domain.lower).mean(axis=1) / 2)

    corners, sizes, values, _ = exported(field_of(domain, exact), tmp_path)
    assert sizes.sum() == pytest.approx(domain.volume, rel=rel)
    missed = np.abs(values.mean(axis=1) - exact(corners.mean(axis=1).T)).max()
    assert missed <= 2 * export.LEAST_SHARE_OF_RANGE[domain.dimension] * np.ptp(values)


def test_the_two_sides_of_a_slit_keep_their_own_values(tmp_path):
    slit = nl.Polygon(shapely.box(-1, -1, 1, 1) - shapely.box(0, 0.3, 2, 0.3 + 1e-8))
    u = field_of(slit, lambda x: np.maximum(x[0], 0) * np.sign(x[1] - 0.3 - 5e-9))
    corners, _, values, _ = exported(u, tmp_path)
    np.testing.assert_allclose(values.mean(axis=1), u(corners.mean(axis=1)), atol=1e-6)


def test_each_cell_lies_in_one_material(tmp_path):
    regions = nl.Ball([0, 0], 0.5), nl.Box([0, -2], [2, 2]), nl.Box([-1, -1], [-0.9999, 1])
    terms = {"conductivity": 1, "materials": [nl.Material(region, 2) for region in regions]}
    _, sizes, _, mesh = exported(field_of(SQUARE, lambda x: x[0], **terms), tmp_path)
    areas = np.bincount(mesh.cell_data["material"][0], sizes)
    np.testing.assert_allclose(areas, [2 - np.pi / 8 - 2e-4, np.pi / 8, 2, 2e-4], 1e-4)


def test_a_solved_field_with_a_point_source_on_a_vertex_stays_finite(tmp_path):
    def exact(x):
        return -np.log(np.hypot(*x)) / (2 * np.pi)

    held = nl.Dirichlet(value=exact)
    u = nl.field(nl.Problem(SQUARE, nl.PointSource([0, 0]), conductivity=1, dirichlet=held), seed=1)
    corners, _, values, _ = exported(u, tmp_path)
    x = corners.mean(axis=1).T
    is_far = np.hypot(*x) > 0.005
    np.testing.assert_allclose(values.mean(axis=1)[is_far], exact(x)[is_far], atol=3e-3)
    assert exact([0.004, 0]) < values.max() <= exact([0.002, 0]) + u.error


def test_a_spectral_field_is_written_without_finding_its_error(tmp_path):
    problem = nl.examples.mixed(1)
    corners, _, values, _ = exported(u := nl.spectral(problem, 8, seed=1), tmp_path)
    np.testing.assert_allclose(values, problem.exact(corners.T).T, atol=1e-4)
    assert "error" not in vars(u)


def test_the_size_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "MOST_SIMPLICES", 3000)
    monkeypatch.setattr(tiling, "MOST_CELLS", 500)
    angles = np.linspace(0, 2 * np.pi, 2001)[:-1]
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    ring = nl.Polygon(circle, [circle / 2])
    sizes = exported(field_of(ring, lambda x: np.sin(30 * x[0])), tmp_path)[1]
    assert len(sizes) <= 3000 and sizes.sum() == pytest.approx(0.75 * np.pi, rel=1e-3)
    saw = nl.Polygon(circle * (1 + 0.1 * (np.arange(2000) % 2))[:, None])
    with pytest.warns(UserWarning, match="smallest features are left out"):
        assert len(exported(field_of(saw, lambda x: x[0]), tmp_path)[1]) <= 3000


def test_a_bad_path_is_refused_and_a_failure_leaves_the_old_file(tmp_path, monkeypatch):
    u = field_of(SQUARE, lambda x: 0 * x[0])
    with pytest.raises(ValueError, match='name the file "u.vtu", not "u.vtk"'):
        u.export(tmp_path / "u.vtk")
    with pytest.raises(FileNotFoundError, match="no folder"):
        u.export(tmp_path / "missing" / "u.vtu")
    with pytest.raises(ValueError, match="is a folder"):
        u.export(tmp_path)
    u.export(str(path := tmp_path / "u.vtu"))
    before = path.read_bytes()

    def full_disk(file, *_):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(export, "write_vtu", full_disk)
    with pytest.raises(OSError, match="No space"):
        u.export(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before
