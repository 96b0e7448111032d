"""Surfaces as people bring them: the right solid, or a quick error that says what and where."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
import trimesh
from cases import L_VERTICES
from surfaces import CORNERS, CUBE, QUADS, TURN, assert_solid, shuffled, together

import neumann_lib as nl
from neumann_lib.solver.geometry.mesh import parsing
from yardsticks import solids

ELL = solids.prism(shapely.Polygon(L_VERTICES), 1)


def with_split_edge(offset):
    """A vertex in the middle of one side of an edge, and a sliver that closes the gap."""
    vertices = np.vstack([CORNERS, [offset, offset, 0.5]])
    return vertices, [*CUBE[1:], [0, 8, 3], [8, 1, 3], [0, 1, 8]]


def cracked(width):
    loose = CORNERS[CUBE].reshape(-1, 3)
    noise = np.random.default_rng(2).uniform(-width, width, loose.shape)
    return loose + noise, np.arange(36).reshape(-1, 3)


CUBES = {
    "triangles": (CORNERS, CUBE),
    "quads": (CORNERS, QUADS.tolist()),
    "both": (CORNERS.astype(int).tolist(), [*QUADS[1:], CUBE[0], CUBE[6]]),
    "inside out": (CORNERS, CUBE[:, ::-1]),
    "mixed winding": shuffled(CORNERS, CUBE),
    "unshared vertices": cracked(0),
    "rounded apart": cracked(1e-7),
    "unused vertex": (np.vstack([CORNERS, [9, 9, 9]]), CUBE),
    "repeated face": (CORNERS, [*CUBE, CUBE[3], CUBE[5, ::-1]]),
    "every face twice": (CORNERS, [*CUBE, *CUBE[:, ::-1]]),
    "collapsed faces": (CORNERS, [*CUBE, [0, 0, 1], [2, 2, 2]]),
    "stray needle": (np.vstack([CORNERS, [0, 0, 0.5]]), [*CUBE, [0, 1, 8]]),
    "face of no area": with_split_edge(0),
    "sliver": with_split_edge(-1e-11),
    "folded sliver": with_split_edge(1e-8),
    "turned": (CORNERS @ TURN, CUBE),
    "far away": (CORNERS @ TURN + [3e6, -5e6, 1e3], CUBE),
    "trimesh": (trimesh.creation.box(),),
    "scene": (trimesh.Scene(trimesh.creation.box()),),
}


@pytest.mark.parametrize("name", CUBES)
def test_ways_to_write_a_cube(name):
    assert_solid(nl.Mesh(*CUBES[name]), 1, 6, 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_any_units(unit):
    assert_solid(nl.Mesh(ELL[0] @ TURN * unit, ELL[1]), 3 * unit**3, 14 * unit**2)


def test_cavities_however_they_are_wound():
    holes = [(CORNERS / 4 + place, CUBE) for place in (0.1, 0.6)]
    assert_solid(nl.Mesh(*shuffled(*together((CORNERS, CUBE), *holes))), 1 - 2 / 64, 6 + 12 / 16)


def test_cells_that_share_walls_and_touch_along_an_edge():
    """Each cube brings all six of its faces. Two of them meet at just an edge."""
    places = (0, 0, 0), (1, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1)
    faces = np.vstack(
        [CUBE[[0, 2, 4, 6, 8, 10]], CUBE[[0, 6]] + 4, CUBE[[2, 8]] + 2, CUBE[[4, 10]] + 1]
    )
    assert_solid(nl.Mesh(*together(*[(CORNERS + p, faces) for p in places])), 5, 22)


@pytest.mark.parametrize("first", range(6))
@pytest.mark.parametrize("turned", [False, True])
def test_faces_that_are_not_convex(first, turned):
    ring = np.roll(np.arange(6), first)
    vertices = np.array([(x, y, z) for z in (0, 1) for x, y in L_VERTICES], float)
    sides = [[k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6] for k in range(6)]
    vertices = np.round(vertices @ TURN, 6) if turned else vertices
    assert_solid(nl.Mesh(vertices, [ring[::-1], ring + 6, *sides]), 3, 14, 1e-5)


def crossing_ring(tilt):
    """A square ring whose ends overlap by 0.2, one of them moved up by `tilt`."""
    outer = [(1.5, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1.7, 0)]
    inner = [(1.5, 1), (2, 1), (2, 2), (1, 2), (1, 1), (1.7, 1)]
    sections = [[(*o, 0), (*i, 0), (*i, 1), (*o, 1)] for o, i in zip(outer, inner, strict=True)]
    vertices = np.array(sections, float)
    vertices[-2:, :, 2] += tilt
    tube = [
        [k + j, k + (j + 1) % 4, k + 4 + (j + 1) % 4, k + 4 + j]
        for k in range(0, 20, 4)
        for j in range(4)
    ]
    return vertices.reshape(-1, 3), [*tube, [3, 2, 1, 0], [20, 21, 22, 23]]


def test_a_surface_that_crosses_itself_bounds_the_union():
    assert_solid(nl.Mesh(*crossing_ring(0)), 8, 32)
    vertices, faces = crossing_ring(0.25)
    mesh = nl.Mesh(vertices @ TURN, faces)
    whole = trimesh.Trimesh(vertices, faces)
    # They share a box of 0.2 × 1 × 0.75. Each of its sides is buried, or was there twice.
    assert_solid(mesh, abs(whole.volume) - 0.15, whole.area - 2 * (0.75 + 0.2 + 0.15))


PROJECTIVE_PLANE = [
    *([0, k, k % 5 + 1] for k in range(1, 6)),
    *([k, k % 5 + 1, (k + 2) % 5 + 1] for k in range(1, 6)),
]
BAD = {
    r"3 open edges, such as the one from \(0, [01], [01]\) to": (CORNERS, CUBE[1:]),
    r"2 separate bodies.*volume 8 from \(2, 2, 2\) to \(4, 4, 4\); one of volume 1 from": together(
        (CORNERS, CUBE), (2 * CORNERS + 2, CUBE)
    ),
    "bodies.*share a face.*Exterior": together((CORNERS, CUBE), (CORNERS + [1, 1, 0], CUBE)),
    "openings are up to 1 wide and have an area of 1, or 20%": (CORNERS, QUADS[1:]),
    "bounds 2 separate": together(*[((CORNERS - 0.5) * size, CUBE) for size in (1, 2, 3)]),
    "only one side": (np.random.default_rng(0).random((6, 3)), PROJECTIVE_PLANE),
    "encloses no volume": (CORNERS[:4], [[0, 1, 3], [0, 3, 2], [0, 1, 2], [1, 3, 2]]),
    "no area": (0 * CORNERS, CUBE),
    "empty": (CORNERS, []),
    "faces - 1": (CORNERS, CUBE + 1),
    "rows of three or more": (CORNERS, CUBE[:, :2]),
    r"shape \(n, 3\)": (CORNERS[:, :2], CUBE),
    "finite": (CORNERS * np.nan, CUBE),
    "limit is 1,500,000": (CORNERS, np.zeros((parsing.MAX_TRIANGLES + 1, 3), int)),
    "must end in .stl": ("part.step",),
    "vertices and faces": (CORNERS,),
    "give them in one list": ("base.stl", "pin.stl"),
    "For a ball, give triangles": ([nl.Box([0] * 3, [1] * 3), nl.Ball([0] * 3, 1)],),
    "in three dimensions": ([nl.Box([0, 0], [1, 1])],),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_surface_names_its_fault(message):
    with pytest.raises((ValueError, TypeError), match=message):
        nl.Mesh(*BAD[message])


def test_only_obj_files_and_unions_need_the_extra(tmp_path):
    for kind in "stl", "ply", "off", "obj":
        trimesh.creation.box().export(tmp_path / f"box.{kind}")
    code = f"""
import sys; sys.modules["trimesh"] = sys.modules["manifold3d"] = None
import neumann_lib as nl
from neumann_lib.solver.geometry.mesh import parsing
cube = {CORNERS.tolist()}, {QUADS.tolist()}
for given in cube, ["box.stl"], ["box.ply"], ["box.off"], ["box.obj"], [[cube, "box.stl"]]:
    try:
        print(nl.Mesh(*given))
    except ImportError as error:
        print(error)
"""
    environment = os.environ | {"PYTHONPATH": str(Path(nl.__file__).parents[1])}
    *opened, obj, union = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    ).splitlines()
    assert opened == ["<Mesh of 12 triangles>"] * 4
    assert 'trimesh: run pip install ".[mesh]"' in obj
    assert 'manifold3d: run pip install ".[mesh]"' in union
