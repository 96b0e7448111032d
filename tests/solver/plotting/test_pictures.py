"""Pictures beyond a convex plane domain."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import proj3d

import neumann_lib as nl
from neumann_lib.solver.plotting.raster import Camera, nearest_fragments


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_picture_holds_materials_patches_and_point_sources(d):
    problem = nl.Problem(
        nl.Box([0] * d, [1] * d),
        [nl.PointSource([0.2] * d), nl.PointSource([0.8] * d, -1)],
        conductivity=1,
        materials=[nl.Material(nl.Box([0.5] * d, [2] * d), 50)],
        dirichlet=nl.Dirichlet(nl.Ball([0] + [0.5] * (d - 1), 0.2)),
    )
    ax = nl.plot(problem)
    plt.close(ax.figure)
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert labels == {"insulated", "Dirichlet 1", "k = 50", "point source", "point sink"}
    assert (ax.name == "3d") == (d == 3)
    if d > 1:
        ax = nl.plot(problem, ax=Figure().subplots(), section=("z", 0.6) if d == 3 else None)
        (patch,) = (c for c in ax.collections if c.get_label() == "Dirichlet 1")
        length = np.linalg.norm(np.diff(patch.get_segments(), axis=1), axis=2).sum()
        assert length == pytest.approx(0.4 if d == 2 else 2 * 0.03**0.5, abs=0.005)
        assert ax.patches[0].get_path().get_extents().bounds == pytest.approx([0.5] * 4)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_picture_says_when_its_field_has_a_large_error(d):
    problem = nl.Problem(nl.Box([0] * d, [1] * d), 1, dirichlet=nl.Dirichlet(lambda x: x[0] == 0))
    u = nl.field(problem, tol=1e-6, seed=1)  # which runs from 0 to 1
    assert not nl.plot(u, ax=Figure().subplots()).texts
    u._error = 0.2
    (note,) = nl.plot(u, ax=Figure().subplots()).texts
    assert note.get_text() == "u may be off by 0.2,\nor 20% of its range"
    (note,) = nl.plot(nl.field(problem, tol=1e-6, seed=1), u, ax=Figure().subplots()).texts
    assert note.get_text().startswith("Field 2 may be off by 0.2,")


def colour_at(ax, point):
    """The colour that is drawn where a point of space is."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform(proj3d.proj_transform(*point, ax.get_proj())[:2])
    return np.asarray(canvas.buffer_rgba())[::-1][int(row), int(column), :3] / 255


def brightness(drawn, colour):
    """Check that one colour is a shade of the other."""
    share = drawn.sum() / sum(colour)
    assert drawn == pytest.approx(share * np.array(colour), abs=0.03)
    return share


def legend_of(ax):
    legend = ax.get_legend()
    return {
        text.get_text(): handle
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }


def every_kind(d):
    """The last axis has a heated patch below, and a cooled face above; the first, h and a value."""

    def flux(x, n):
        is_heated = (x[-1] == 0) & (abs(x[0] - 0.5) < 0.2)
        return 5 * is_heated - 2 * (x[-1] == 1) + 60 * (n[0] > 0.5)

    held = nl.Dirichlet(lambda x: x[0] == 0)
    cube = nl.Box([0] * d, [1] * d)
    return nl.Problem(cube, flux=flux, robin=lambda x, n: 3 * (n[0] > 0.5), dirichlet=held)


PLACES = {  # a point of each kind, and a view that shows it
    "heated: flux 5": ([0.5, 0.5, 0], (-40, -60)),
    "insulated": ([0.15, 0.5, 0], (-40, -60)),
    "cooled: flux -2": ([0.5, 0.5, 1], (40, -60)),
    "convective: h = 3, ambient 20": ([1, 0.5, 0.5], (10, 20)),
    "Dirichlet 1": ([0, 0.5, 0.5], (10, 160)),
}


def test_each_kind_of_boundary_has_its_colour_however_the_solid_is_turned():
    ax = nl.plot(every_kind(3), ax=Figure((3, 3), 60).add_subplot(projection="3d"))
    colours = {label: mark.get_facecolor()[0, :3] for label, mark in legend_of(ax).items()}
    assert colours.keys() == PLACES.keys() and len({*map(tuple, colours.values())}) == 5
    for label, (point, view) in PLACES.items():
        ax.view_init(*view)
        assert 0.6 < brightness(colour_at(ax, point), colours[label]) < 1.01


def test_the_plane_shows_the_same_kinds():
    ax = nl.plot(every_kind(2), ax=Figure().subplots())
    lengths = {
        lines.get_label(): np.linalg.norm(np.diff(lines.get_segments(), axis=1), axis=2).sum()
        for lines in ax.collections
    }
    assert lengths == pytest.approx(dict(zip(PLACES, [0.4, 0.6, 1, 1, 1], strict=True)), abs=0.005)


def test_a_heated_patch_shows_on_a_convective_wall():
    problem = nl.Problem(nl.Box([0, 0], [1, 1]), flux=lambda x, n: 40 + 100 * (n[1] > 0), robin=2)
    labels = legend_of(nl.plot(problem, ax=Figure().subplots())).keys()
    assert labels == {"convective: h = 2, ambient 20", "convective: h = 2, ambient 70"}


def towards_the_eye(ax):
    elevation, azimuth = np.radians([ax.elev, ax.azim])
    return np.r_[
        np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)
    ]


@pytest.mark.parametrize("normal", [*np.eye(3), *-np.eye(3)], ids=str)
def test_the_view_shows_a_small_held_patch_on_any_side(normal):
    held = nl.Dirichlet(nl.Ball(normal, 0.1))
    problem = nl.Problem(nl.Box([-1] * 3, [1] * 3), dirichlet=held)
    assert (
        towards_the_eye(nl.plot(problem, ax=Figure().add_subplot(projection="3d"))) @ normal > 0.5
    )


def test_two_views_show_the_hot_spot_and_the_cold_one():
    direction = np.array([-0.6, 0, -0.8])
    problem = nl.Problem(
        nl.Ball([0] * 3, 1), dirichlet=nl.Dirichlet(nl.Ball([0, 0, 0], 2), lambda x: direction @ x)
    )
    ax = nl.plot(
        nl.spectral(problem, 2, paths=20, seed=1),
        ax=Figure((3, 3), 60).add_subplot(projection="3d"),
    )
    assert brightness(colour_at(ax, direction), to_rgb("#FDE725")) > 0.6  # the top of the scale
    ends = [nl.Dirichlet(nl.Ball(end, 0.3)) for end in (direction, -direction)]
    figure = nl.plot(nl.Problem(nl.Ball([0] * 3, 1), dirichlet=ends)).figure
    plt.close(figure)
    one, other = sorted(towards_the_eye(ax) @ direction for ax in figure.axes)
    assert one < -0.7 and other > 0.7


def test_a_pin_stands_out_from_the_wall_behind_it():
    wall, pin = nl.Box([0, 0, 0], [3, 1, 3]), nl.Box([1, -1, 1], [2, 0, 2])
    ax = Figure((3, 3), 100).add_subplot(projection="3d", elev=20, azim=-70)
    nl.plot(nl.Mesh([wall, pin]), ax=ax)
    assert (ax.elev, ax.azim) == (20, -70)
    front, side, top = (
        colour_at(ax, x)[0] for x in ([1.5, -1, 1.5], [2, -0.5, 1.5], [1.5, -0.5, 2])
    )
    assert np.diff(sorted([front, side, top])).min() > 0.04
    # Its end faces the same way as the wall, so only a line can part the two.
    assert min(colour_at(ax, [x, -1, 1.5])[0] for x in np.linspace(0.98, 1.02, 3)) < 0.9 * front


def test_a_material_shows_through_the_walls():
    core = nl.Material(nl.Ball([0] * 3, 0.5), 9)
    problem = nl.Problem(nl.Box([-1] * 3, [1] * 3), conductivity=1, materials=[core])
    ax = nl.plot(problem, ax=Figure((3, 3), 60).add_subplot(projection="3d"))
    inside, beside = colour_at(ax, [0, 0, 0]), colour_at(ax, [-0.7, -0.7, 0])
    assert inside[0] - inside[2] > 0.1 > 0.01 > np.ptp(beside)  # yellow, and grey


def test_the_depth_buffer_parts_triangles_that_cross():
    corners = np.array([[[0, 0, 0], [40, 0, 4], [0, 40, 0]], [[0, 0, 1], [40, 0, 1], [0, 40, 1]]])
    pixels, depths, triangles = nearest_fragments(Camera(np.eye(4), 20, 10), corners)
    x = pixels % 20 + 0.5
    assert len(pixels) == 200 and (triangles == (x > 10)).all()
    assert depths == pytest.approx(np.minimum(x / 10, 1))


def test_a_path_beside_a_graph_shares_its_axis_of_x():
    rod = nl.Problem(nl.Box([0], [2]), 6, conductivity=1, dirichlet=nl.Dirichlet())
    path = nl.trace(rod, [1], seed=1)
    ax = nl.plot(nl.field(rod, tol=1e-3, seed=1), path, ax=Figure().subplots())
    in_time = ax.figure.axes[-1]
    assert (ax.get_xlabel(), ax.get_ylabel(), in_time.get_ylabel()) == ("x", "u", "t")
    assert ax.lines[0].get_ydata().max() == pytest.approx(3, abs=1e-3)
    np.testing.assert_array_equal(in_time.lines[0].get_xydata().T, [path.points[:, 0], path.times])


def test_each_field_on_a_solid_gets_its_own_row_and_scale():
    cube, base = nl.Mesh([nl.Box([0] * 3, [1] * 3)]), nl.Dirichlet(lambda x: x[0] == 0)
    fields = [nl.field(nl.Problem(cube, f, dirichlet=base), tol=1e-3, seed=1) for f in (1, 3)]
    figure = nl.plot(fields).figure
    plt.close(figure)
    tops = [ax.get_ylim()[1] for ax in figure.axes if ax.name != "3d"]
    assert tops == pytest.approx([1, 3], abs=0.01) and len(figure.axes) == 6
