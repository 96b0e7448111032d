"""Holes, inner walls and specks are repaired with a warning, and bodies that meet are united."""

import numpy as np
import pytest
import shapely
import trimesh
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import ndimage
from surfaces import CORNERS, CUBE, QUADS, TURN, assert_solid, box, shuffled, together

import neumann_lib as nl
from neumann_lib.solver.geometry.contract import shape_of
from neumann_lib.solver.geometry.facets import measures
from neumann_lib.solver.geometry.mesh.solid import solid_of
from yardsticks import solids

UNIT = CORNERS, CUBE
OTHER_DIAGONALS = np.vstack([QUADS[:, 1:], QUADS[:, [1, 3, 0]]])
SQUARE = [[0, 1, 3], [0, 3, 2]]  # the side x = 0 of a box


def without(surface, is_dropped):
    vertices, faces = surface
    return vertices, faces[~is_dropped(vertices[faces].T).all(axis=0)]


def tube():
    """A square pipe, 2 wide with a bore of 1, and 40 long."""
    return solids.prism(shapely.box(-1, -1, 1, 1) - shapely.box(-0.5, -0.5, 0.5, 0.5), 40)


def slit_cube():
    """The top of a cube stops short of one side, along a line that zigzags across that side."""
    line = [[1 + 1e-3 * (-1) ** k, y, 1] for k, y in enumerate([0.2, 0.4, 0.6, 0.8])]
    top = [[1, a, b] for a, b in zip([5, 8, 9, 10, 11, 7], [8, 9, 10, 11, 7, 3], strict=True)]
    return np.vstack([CORNERS, line]), np.vstack([CUBE[:5], CUBE[6:11], top])


def ball_without_a_vertex():
    vertices, faces = solids.sphere(800)
    return vertices, faces[(faces != 400).all(axis=1)]


BALL = trimesh.Trimesh(*solids.sphere(800)).convex_hull
HALVES = together(box([0, 0, 0], [1, 1, 1]), box([1, 0, 0], [2, 1, 1], np.delete(CUBE, [0, 6], 0)))
REPAIRS = {  # the surface; the warning; the volume and the area
    "hole": (
        without(box(0, [1, 1, 40]), lambda x: x[2] == 0),
        "1 hole with an area of 1,",
        40,
        162,
    ),
    "missing ring": (without(tube(), lambda x: x[2] == 0), "with an area of 3, or 0.62%", 120, 486),
    "slit": (slit_cube(), "filled 1 hole", 1, 6),
    "curved hole": (ball_without_a_vertex(), "filled 1 hole", BALL.volume, BALL.area),
    "partition": (HALVES, "2 triangles inside the solid, with an area of 1,", 2, 10),
    "loose wall": (together(UNIT, box(0.1, 0.9, SQUARE)), "inside the solid.* 0.64,", 1, 6),
    "wall on an edge": (
        (np.vstack([CORNERS, [0.7, 0.5, 0.5]]), np.vstack([CUBE, [0, 1, 8]])),
        "1 triangle inside the solid",
        1,
        6,
    ),
    "stray face": (together(UNIT, box(2, 2.1, SQUARE)), "bounding no solid.* 0.01,", 1, 6),
    "speck beside a cavity": (
        together(UNIT, box(0.25, 0.75), box(1.5, 1.51)),
        "dropped 1 stray body beside a solid of volume 0.875: one of volume 1e-06",
        0.875,
        7.5,
    ),
    "overlap": (together(UNIT, box(0.5, 1.5)), "united 2 bodies.* 1.875", 1.875, 10.5),
    "shared face": (
        together(UNIT, box([1, 0, 0], [2, 1, 1], OTHER_DIAGONALS)),
        "united 2 bodies",
        2,
        10,
    ),
    "small pin": (
        together(UNIT, box([0.5, 0.5, 1], [0.52, 0.52, 1.1])),
        "united 2 bodies",
        1.00004,
        6.008,
    ),
    "bar through a cavity": (
        together(UNIT, box(0.25, 0.75, CUBE[:, ::-1]), box([0.4, 0.4, -1], [0.6, 0.6, 2])),
        "united 2 bodies",
        0.875 + 0.04 * 2.5,
        7.5 + 0.8 * 2.5 - 0.08,
    ),
}


@pytest.mark.parametrize("name", REPAIRS)
@pytest.mark.parametrize("is_scrambled", [False, True])
def test_a_repair_gives_the_solid_and_says_how_large_it_was(name, is_scrambled):
    (vertices, faces), message, volume, area = REPAIRS[name]
    surface = shuffled(vertices @ TURN, faces) if is_scrambled else (vertices, faces)
    with pytest.warns(UserWarning, match=message) as told:
        mesh = nl.Mesh(*surface)
    assert [warning.filename for warning in told] == [__file__]
    assert_solid(mesh, volume, area, 2e-4 if name in ("slit", "curved hole") else 1e-8)


FINE = trimesh.Trimesh(*UNIT).subdivide().subdivide().subdivide()
REFUSED = {
    "have an area of 0.25, or 3.4%": together(UNIT, box(0.25, 0.75, CUBE[np.arange(12) % 6 > 0])),
    "bound no solid have an area of 1,": together(UNIT, box(2, 3, SQUARE)),
    "from being flat": without((FINE.vertices, FINE.faces), lambda x: x.min(axis=0) >= 7 / 8),
    "wound like a cavity": together(UNIT, box(0.5, [0.8, 0.8, 1.01], CUBE[:, ::-1])),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_guessed_is_refused_with_its_size(message):
    with pytest.raises(ValueError, match=message):
        nl.Mesh(*REFUSED[message])


@pytest.mark.filterwarnings("error")
def test_a_union_of_boxes_keeps_their_coordinates():
    slab = nl.Box([-0.5, 0, -0.5], [0.5, 0.2, 0.5])
    bar = nl.Box([-0.05, 0, -0.025], [0.05, 0.6, 0.025])
    mesh = nl.Mesh([slab, bar])
    assert_solid(mesh, 0.202, 2.8 + 0.3 * 0.4, 1e-14)
    heights = shape_of(mesh).triangles.corners[:, :, 1]
    assert np.unique(heights).tolist() == [0, 0.2, 0.6]


@pytest.mark.filterwarnings("error")
def test_files_meshes_and_boxes_are_united_across_rounding(tmp_path):
    """The file has two pins in single precision, which only the base joins."""
    pins = together(box([0.1, 0.1, 0.3], [0.2, 0.2, 1]), box([0.7, 0.1, 0.3], [0.8, 0.2, 1]))
    trimesh.Trimesh(*pins).export(tmp_path / "pins.stl")
    foot = nl.Mesh([nl.Box([0, 0, -1], [1, 1, 0]), box([0, 0, 0], [1, 1, 0.1])])
    mesh = nl.Mesh([foot, nl.Box([0, 0, 0.1], [1, 1, 0.3]), tmp_path / "pins.stl"])
    assert_solid(mesh, 1.3 + 0.014, 7.2 + 0.56, 1e-7)
    assert {*shape_of(mesh).triangles.corners[:, :, 2].flat} - {0, 0.1} == {-1, 0.3, 1}


@pytest.mark.parametrize("offset", [1e3, 1e4])
@pytest.mark.filterwarnings("error")
def test_no_crack_is_invented_far_from_the_origin(offset):
    lower = offset + np.array([[0, 0, 0], [0.5, 0, 0]])
    assert_solid(nl.Mesh([nl.Box(corner, corner + 1) for corner in lower]), 1.5, 8, 1e-9)


def test_no_crack_is_left_between_slanted_bodies_that_a_third_one_joins():
    parts = [UNIT, box([1 + 1e-6, 0, 0], [2, 1, 1]), box([0.5, 0.4, 0.4], [1.5, 0.6, 0.6])]
    with pytest.warns(UserWarning, match="closed cracks between bodies, with an area of 0.96"):
        assert_solid(nl.Mesh([(vertices @ TURN, faces) for vertices, faces in parts]), 2, 10, 2e-4)


@given(st.integers(0, 10**6), st.sampled_from([float, np.float32]), st.booleans())
@pytest.mark.filterwarnings("ignore:repaired")
def test_a_union_of_random_boxes_is_their_cells(seed, precision, is_one_surface):
    rng, cells, parts = np.random.default_rng(seed), np.zeros((6, 6, 6), bool), []
    for _ in range(rng.integers(2, 6)):
        lower = rng.integers(0, 3, 3) * [1, 1, 0]  # all stand on one floor, so none is a cavity
        upper = np.minimum(lower + rng.integers(1, 4, 3), 4)
        cells[tuple(map(slice, lower + 1, upper + 1))] = True
        vertices, faces = box(lower, upper, [CUBE, OTHER_DIAGONALS][rng.integers(2)])
        parts.append(((vertices @ TURN).astype(precision), faces))
    arguments = together(*parts) if is_one_surface else (parts, None)
    if ndimage.label(cells)[1] > 1:
        with pytest.raises(ValueError, match="separate bodies"):
            solid_of(*arguments)
    else:
        solid = solid_of(*arguments)
        area = sum((cells != np.roll(cells, 1, axis)).sum() for axis in range(3))
        found = solid.volume, measures(solid.triangles.corners).sum()
        assert found == pytest.approx((cells.sum(), area), 1e-5)


def as_soup(vertices, faces):
    """Shuffled faces that share no vertex, so that nothing but their places tells bodies apart."""
    faces = np.random.default_rng(1).permutation(faces)
    return vertices[faces].reshape(-1, 3), np.arange(faces.size).reshape(faces.shape)


def mixed(vertices, faces):
    is_turned = np.random.default_rng(2).random((len(faces), 1)) < 0.5
    return vertices, np.where(is_turned, faces[:, ::-1], faces)


UTM = np.array([512_345.67, 5_412_345.89, 312.3])
WRITINGS = {
    "in turn": lambda *surface: surface,
    "soup": as_soup,
    "mixed soup": lambda *surface: as_soup(*mixed(*surface)),
    "rounded soup": lambda vertices, faces: as_soup((vertices @ TURN).astype(np.float32), faces),
    "in a list": lambda *surface: ([as_soup(*surface)], None),
}


@pytest.mark.parametrize("writing", WRITINGS)
@given(st.integers(0, 10**6), st.booleans())
@pytest.mark.filterwarnings("ignore:repaired")
def test_boxes_that_repeat_and_share_faces_give_their_cells(writing, seed, has_quads):
    rng, cells, parts = np.random.default_rng(seed), np.zeros((5, 5, 5), bool), []
    for _ in range(rng.integers(2, 6)):
        lower = rng.integers(0, 2, 3)
        upper = lower + rng.integers(1, 3, 3)
        cells[tuple(map(slice, lower + 1, upper + 1))] = True
        faces = QUADS if has_quads else [CUBE, OTHER_DIAGONALS][rng.integers(2)]
        parts += [box(lower, upper, faces)] * rng.integers(1, 3)
    assume(ndimage.label(cells)[1] == 1)
    solid = solid_of(
        *WRITINGS[writing](*together(*(parts[k] for k in rng.permutation(len(parts)))))
    )
    area = sum((cells != np.roll(cells, 1, axis)).sum() for axis in range(3))
    found = solid.volume, measures(solid.triangles.corners).sum()
    assert found == pytest.approx((cells.sum(), area), 1e-5)


LOW, SIDE, TALL = box([1, 0, 0], [2, 2, 1]), box(0, [1, 2, 1]), box([1, 0, 0], [2, 2, 2])
CELLS = [(CORNERS + place, CUBE) for place in np.ndindex(3, 3, 3)]
HOLLOW = [box(0, 3), box(1, 2, CUBE[:, ::-1])]
ELLS = [solids.prism(shapely.box(0, 0, 2, 2) - shapely.box(1, 1, 2, 2), top) for top in (1, 2)]
ASSEMBLIES = {  # the bodies; the volume and the area
    "repeated boxes": ([LOW, SIDE, LOW, TALL, TALL], 6, 22),
    "repeated middle": ([*CELLS, CELLS[13]], 27, 54),
    "void": ([*CELLS[:13], *CELLS[14:], CELLS[4]], 26, 60),
    "cross": ([CELLS[k] for k in (4, 10, 12, 13, 14, 16, 22)], 7, 30),
    "repeated cavity": ([*HOLLOW, *HOLLOW, box([3, 0, 0], [6, 3, 3])], 53, 96),
    "not convex": ([*ELLS, ELLS[0], box([1, 1, 0], [2, 2, 1])], 7, 24),
}


@pytest.mark.parametrize("writing", ["in turn", "soup", "mixed soup"])
@pytest.mark.parametrize("name", ASSEMBLIES)
@pytest.mark.filterwarnings("ignore:repaired")
def test_assemblies_that_welding_alone_would_misread(name, writing):
    bodies, volume, area = ASSEMBLIES[name]
    assert_solid(nl.Mesh(*WRITINGS[writing](*together(*bodies))), volume, area)


def two_sided(vertices, faces):
    return vertices, np.vstack([faces, faces[:, ::-1]])


def cracked(*surface):
    vertices, faces = as_soup(*surface)
    return vertices + 1e-8 * np.random.default_rng(3).normal(size=vertices.shape), faces


NEEDLE = np.array([[0, 0, 0], [0, 0, 0.5], [0, 0, 1]]), [[0, 1, 2]]
FLAWED = {  # the surface; the volume and the area
    "twice, with a hole": (together(*[REPAIRS["hole"][0]] * 2), 40, 162),
    "twice, with a cavity once": (together(HOLLOW[0], *HOLLOW), 26, 60),
    "two-sided, with a cavity": (together(two_sided(*HOLLOW[0]), HOLLOW[1]), 26, 60),
    "two-sided, with a repeated face": (two_sided(CORNERS, np.vstack([CUBE, CUBE[:1]])), 1, 6),
    "two-sided bodies": (two_sided(*together(LOW, SIDE, TALL)), 6, 22),
    "repeated boxes with cracks": (cracked(*together(LOW, SIDE, LOW, TALL, TALL)), 6, 22),
    "repeated boxes and a needle": (together(LOW, SIDE, LOW, TALL, TALL, NEEDLE), 6, 22),
}


@pytest.mark.parametrize("name", FLAWED)
@pytest.mark.filterwarnings("ignore:repaired")
def test_repeats_do_no_harm_beside_other_flaws(name):
    surface, volume, area = FLAWED[name]
    assert_solid(nl.Mesh(*surface), volume, area, 1e-6)


@pytest.mark.filterwarnings("ignore:repaired")
def test_an_insert_fills_its_cavity():
    assert_solid(nl.Mesh(*together(*HOLLOW, box(1, 2))), 27, 54)


@pytest.mark.filterwarnings("ignore:repaired")
def test_a_repeated_body_that_barely_sticks_out_is_kept():
    """The tip of the tetrahedron is a twentieth of it in each direction."""
    tip = [[0.2, 0.2, 0.43], [0.8, 0.2, 0.43], [0.2, 0.8, 0.43], [0.4, 0.4, 1.03]]
    spike = np.array(tip), np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]])
    faces = np.vstack([CUBE[:1], CUBE[2:7], CUBE[8:], CUBE[[0, 6], ::-1] + 4])  # to match the next
    mesh = nl.Mesh(*together((CORNERS, faces), box([1, 0, 0], [2, 1, 1]), spike, spike))
    assert mesh.volume == pytest.approx(2 + 0.036 / 20**3, 1e-12)


def test_no_body_is_lost_from_an_assembly_that_is_not_closed():
    stray = box(-1, -0.99, SQUARE)
    with pytest.raises(ValueError, match="cannot be told apart; close each body"):
        nl.Mesh(*together(LOW, SIDE, LOW, TALL, TALL, stray))


@pytest.mark.parametrize("thickness", [5e-5, 1e-6])
@pytest.mark.parametrize("turn", [np.eye(3), TURN], ids=["upright", "turned"])
def test_a_foil_is_joined_by_its_narrow_side_but_not_by_an_edge(thickness, turn):
    def with_foil(lower, upper):
        return nl.Mesh([(vertices @ turn, faces) for vertices, faces in (UNIT, box(lower, upper))])

    joined = with_foil([1, 0, 0.5], [2, 1, 0.5 + thickness])
    assert_solid(joined, 1 + thickness, 8 + 2 * thickness)
    with pytest.warns(UserWarning, match="dropped 1 stray body"):
        assert_solid(with_foil([1, 0, 1], [2, 1, 1 + thickness]), 1, 6)


@pytest.mark.parametrize("turn", [np.eye(3), TURN], ids=["upright", "turned"])
@pytest.mark.filterwarnings("ignore:repaired")
def test_a_small_assembly_on_a_map(turn):
    """Coordinates are rounded to 1e-9 m there, which is 1e-7 of the pin's width."""
    parts = [box(0, [10, 10, 4]), box([4, 4, 4], [5, 5, 10]), box(1, 2, CUBE[:, ::-1])]
    parts = [(vertices @ turn / 100 + UTM, faces) for vertices, faces in parts]
    assert_solid(nl.Mesh(parts[:2]), 406e-6, 384e-4, 1e-6)
    assert_solid(nl.Mesh(*together(*parts)), 405e-6, 390e-4, 1e-6)


def test_heat_passes_from_one_united_body_to_the_next():
    rod = nl.Mesh([nl.Box([0, 0, 0], [0.3, 1, 1]), nl.Box([0.1 + 0.2, 0, 0], [1, 1, 1])])
    ends = [nl.Dirichlet(lambda x: x[0] == 0), nl.Dirichlet(lambda x: x[0] == 1, 1)]
    u = nl.solve(nl.Problem(rod, dirichlet=ends), [0.2, 0.5, 0.5], scheme=nl.Euler(0.004), seed=1)
    assert abs(u.value[0] - 0.2) < 4 * u.stderr[0] < 0.02
