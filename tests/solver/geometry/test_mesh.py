"""Walks in meshes: none leaks, and the answers are those of a Box, a Polygon or a closed form."""

import numpy as np
import pytest
import shapely
import trimesh
from cases import L_VERTICES, assert_agrees, manufactured
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import neumann_lib as nl
from neumann_lib.solver.geometry.contract import shape_of
from neumann_lib.solver.geometry.details import distance_outside, distance_to_boundary
from neumann_lib.solver.problems.statement import equation_of
from neumann_lib.solver.walks.blocks import EXIT, SOURCE
from neumann_lib.solver.walks.clock import StepRule
from neumann_lib.solver.walks.coupled import Coupled
from yardsticks import problems, solids

ELL = nl.Mesh(*solids.prism(shapely.Polygon(L_VERTICES), 1))
CUBE = nl.Mesh(*solids.prism(shapely.box(0, 0, 1, 1), 1))
RING = nl.Mesh(*solids.ring(3000))
K = np.array([0.5, -0.3, 0.4])


def winding_numbers(corners, x):
    """By solid angles, which shares nothing with the library's rays."""
    v = corners - x.T[:, None, None]
    v /= np.linalg.norm(v, axis=3, keepdims=True)
    beside = 1 + (v * np.roll(v, 1, axis=2)).sum(axis=(2, 3))
    return np.arctan2(np.linalg.det(v), beside).sum(axis=1) / (2 * np.pi)


@st.composite
def random_solids(draw):
    """A spiky star or a jagged prism; squashed, turned, scaled and moved."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    if draw(st.booleans()):
        vertices, faces = solids.sphere(draw(st.integers(5, 60)))
        vertices *= rng.uniform(0.3, 1, (len(vertices), 1))
    else:
        angles = np.linspace(0, 2 * np.pi, draw(st.integers(4, 20)), endpoint=False)
        outline = rng.uniform(0.2, 1, len(angles)) * [np.cos(angles), np.sin(angles)]
        vertices, faces = solids.prism(shapely.Polygon(outline.T), 1)
    vertices = vertices * [1, 1, draw(st.sampled_from([1, 0.1]))]
    if draw(st.booleans()):
        vertices = vertices @ np.linalg.qr(rng.normal(size=(3, 3)))[0]
    shift, unit = draw(st.sampled_from([0, 1e5])), draw(st.sampled_from([1, 1e-3, 1e4]))
    return (vertices + shift) * unit, faces


@given(random_solids())
@pytest.mark.filterwarnings("ignore:`where` of Dirichlet")
def test_no_walk_leaks_or_is_dropped_from_faces_edges_and_vertices(surface):
    mesh = nl.Mesh(*surface)
    shape = shape_of(mesh)
    corners, level = shape.triangles.corners, np.median(shape.face_probes()[0])
    equation = equation_of(
        nl.Problem(mesh, flux=1, dirichlet=nl.Dirichlet(lambda x: x[0] <= level))
    )
    edges = (corners + np.roll(corners, 1, axis=1)) / 2
    starts = shape.checked_points(np.vstack([*corners, *edges, corners.mean(axis=1)]))
    exits, visited = np.zeros(starts.shape[1]), []
    for block in Coupled(StepRule((shape.width / 5) ** 2)).walk(
        equation, starts, None, np.random.default_rng(0)
    ):
        assert distance_outside(shape, block.points).max() <= 100 * shape.slack
        if block.kind == EXIT:
            np.add.at(exits, block.slots, 1)
        elif block.kind == SOURCE:
            visited.append(block.points[:, block.weights > 0])
    assert (exits == 1).all()
    x = np.hstack(visited)
    x = x[:, :: x.shape[1] // 300 + 1]
    assert winding_numbers(corners, x) == pytest.approx(1, abs=1e-3)


@given(random_solids())
def test_inside_and_nearest_agree_with_brute_force(surface):
    shape = shape_of(nl.Mesh(*surface))
    corners, rng = shape.triangles.corners, np.random.default_rng(0)
    x = rng.uniform(shape.lower, shape.upper, (200, 3)).T
    assert (shape.contains(x) == (winding_numbers(corners, x) > 0.5)).all()
    unit = (corners - shape.lower) / shape.extent
    for point in x.T[:10]:
        own = np.tile((point - shape.lower) / shape.extent, (len(unit), 1))
        least = np.linalg.norm(trimesh.triangles.closest_point(unit, own) - own, axis=1).min()
        found = distance_to_boundary(shape, point[:, None])[0] / shape.extent
        assert found == pytest.approx(least, abs=1e-8)


def test_points_are_uniform():
    """The moments of the L: its three unit cubes have their middles at ±½."""
    cube = np.random.default_rng(0).random((4, 10**5))
    x = shape_of(ELL).interior_points(cube)
    assert x.mean(axis=1) == pytest.approx([-1 / 6, -1 / 6, 1 / 2], abs=4 * 0.56 / 316)
    x = shape_of(RING).interior_points(cube)
    assert np.mean(x[2] ** 2) == pytest.approx(0.4**2 / 4 * (1 - 0.01), abs=4 * 0.04 / 316)


@pytest.mark.parametrize("options", [{}, {"control": False}, {"scheme": nl.Euler(1e-3)}], ids=str)
def test_a_meshed_box_is_a_box(options):
    def on(domain, **options):
        cold = nl.Dirichlet(lambda x: x.min(axis=0) < 1e-9)
        problem = nl.Problem(domain, lambda x: 1 + x[1], lambda x, n: n[0] / 2, dirichlet=cold)
        return nl.solve(problem, [[0.3, 0.6, 0.8], [1, 1, 1]], seed=1, **options)

    box = on(nl.Box([0] * 3, [1] * 3), tol=1e-3)
    assert_agrees(on(CUBE, tol=0.006, **options), box.value, slack=4e-3)


@pytest.mark.parametrize("options", [{"tol": 5e-3}, {"tol": 0.04, "control": False}], ids=str)
def test_an_l_shaped_prism_is_a_polygon(options):
    case = problems.l_shape()
    problem = nl.Problem(ELL, 1, dirichlet=nl.Dirichlet(lambda x: x[0] < -0.999))
    assert_agrees(nl.solve(problem, [*case.point, 0.3], seed=2, **options), case.truth)


@pytest.mark.parametrize("control", [True, False])
@pytest.mark.parametrize(
    "terms",
    [{"r": 1.0}, {"b": np.array([0.5, 0, -1]), "where": lambda x: x[0] > 0}, {"c": 2.0}],
    ids=["robin", "drift", "absorption"],
)
def test_an_exponential_on_a_ring(terms, control):
    problem, u = manufactured(RING, K, **terms)
    x = np.array([-0.6, 0.8, 0.1])
    assert_agrees(nl.solve(problem, x, tol=0.015, control=control, seed=3), u(x))


def test_a_pure_neumann_problem_with_its_field_integrals_and_gradient():
    problem, u = manufactured(ELL, K)
    ends = np.array([[[-1, -1, 0], [1, 0, 1]], [[-1, 0, 0], [0, 1, 1]]])  # of two boxes
    mean = (np.diff(np.exp(K * ends), axis=1) / K).prod(axis=2).sum() / 3
    x = np.array([0.9, -0.8, 0.9])
    assert_agrees(nl.solve(problem, x, tol=0.05, control=False, seed=4), u(x) - mean)
    estimate = nl.solve(problem, x, tol=1e-3, gradient=True, seed=4)
    assert_agrees(estimate, u(x) - mean)
    assert np.all(np.abs(estimate.gradient - K * u(x)) <= 4 * estimate.gradient_stderr)
    assert 8 * estimate.gradient_stderr.max() < np.abs(K * u(x)).max() / 2
    field = nl.field(problem, tol=2e-3, seed=4)
    assert abs(field(x)[0] - u(x) + mean) <= field.error <= 2e-3
    squares = (np.diff(np.exp(2 * K * ends), axis=1) / (2 * K)).prod(axis=2).sum()
    assert_agrees(nl.integrate(problem, u, tol=3e-3, seed=4), squares - 3 * mean**2)


def test_a_patch_on_a_meshed_box():
    pore = nl.Dirichlet(nl.Ball([0.5, 0.5, 0], 0.3))
    meshed, plain = (
        nl.solve(nl.Problem(domain, 1, dirichlet=pore), [0.5, 0.5, 1], tol=0.015, seed=5)
        for domain in (CUBE, nl.Box([0] * 3, [1] * 3))
    )
    assert_agrees(meshed, plain.value, slack=4 * plain.stderr[0])


def test_a_mesh_as_a_material():
    case = problems.layered_wall(3, 10)
    layer = nl.Material(nl.Mesh(*solids.prism(shapely.box(0.5, -1, 2, 2), 1)), 10)
    cube = case.problem.domain
    problem = nl.Problem(cube, 1, conductivity=1, materials=[layer], dirichlet=problems.end(0, 0))
    assert_agrees(nl.solve(problem, case.point, tol=1e-3, seed=6), case.truth)


def test_pictures_of_the_parts_the_surface_and_a_slice():
    problem = nl.Problem(RING, dirichlet=nl.Dirichlet(value=lambda x: x[0]))
    ax = nl.plot(problem, ax=Figure().add_subplot(projection="3d"))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Dirichlet 1"]
    u = nl.field(problem, tol=1e-3, seed=7)
    ax = nl.plot(u, ax=Figure().add_subplot(projection="3d"))
    assert ax.figure.axes[1].get_ylim() == pytest.approx([-1.4, 1.4], abs=0.05)
    contours = nl.plot(u, section="y", ax=Figure().subplots()).collections[0]
    assert contours.levels[[0, -1]] == pytest.approx([-1.4, 1.4], abs=0.15)
    clip = contours.get_clip_path().get_fully_transformed_path()
    assert len(clip.to_polygons()) == 2  # the two discs in which the plane cuts the ring


def test_a_checkpoint_knows_its_mesh(tmp_path):
    def solve(triangles, **options):
        problem = nl.Problem(nl.Mesh(*solids.ring(triangles)), 1, robin=1)
        return nl.solve(problem, [1, 0, 0], paths=5000, checkpoint=tmp_path / "c", **options)

    with pytest.warns(RuntimeWarning, match="budget"):
        begun = solve(500, budget=3e5, seed=8)
    assert begun.paths[0] < solve(500).paths[0] == 5000
    with pytest.raises(ValueError, match="another problem"):
        solve(600)


def test_a_walk_from_an_edge_or_a_vertex_scores_the_data_of_each_face_on_that_face():
    """u = z. The flux is given by place, so on the edge itself the top's would hold for a side."""
    bar = nl.Mesh(*solids.prism(shapely.box(0, 0, 0.3, 0.3), 1))
    base = nl.Dirichlet(lambda x: x[2] < 1e-9)
    problem = nl.Problem(bar, flux=lambda x, n: x[2] > 1 - 1e-9, conductivity=1, dirichlet=base)
    estimate = nl.solve(problem, [[0.3, 0.3, 1], [0.3, 0.1, 1]], paths=100, seed=1)
    assert estimate.value == pytest.approx([1, 1], abs=1e-9)
