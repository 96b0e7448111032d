"""Pictures of a solid, seen from outside."""

from typing import Any

import numpy as np

from ...calls.plane import PART_COLOURS, draw_path
from ...domains import Shape
from ...domains.contract import Facets
from ...domains.queries import REFLECTING, Geometry, nearest_walls
from ...runtime.arrays import Array
from ..domains.details import nearest_on_boundary
from .scene import Scene, shown_values

PIECES = 50  # across the domain: matplotlib sorts triangles by depth, which fails for long ones
MOST_TRIANGLES = 60_000  # past which none is split
LIGHT = np.array([0.2, -0.6, 0.77])


def draw(ax: Any, scene: Scene) -> None:
    """The surface, coloured by a field or else by boundary condition, and what lies within."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize, to_rgba_array
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    shape = scene.shape
    triangles, normals, faces = _small_facets(shape, scene.geometry, shape)
    middles = triangles.mean(axis=1).T
    if scene.fields:
        values = shown_values(scene.fields[-1], shape.pull_inside(middles))
        scale = ScalarMappable(Normalize(values.min(), values.max()), colormaps["viridis"])
        ax.figure.colorbar(scale, ax=ax, label="u", shrink=0.7, pad=0.12)
        surfaces = [(triangles, _shaded(scale.to_rgba(values), normals, 0.25))]
    else:
        parts = scene.parts_at(middles, faces)
        is_clear = scene.materials or scene.paths  # so that they show through
        palette = to_rgba_array([*PART_COLOURS, "0.85"])
        palette[-1, 3] = 0.2 if is_clear else 1
        colours = palette[np.where(parts == REFLECTING, -1, parts % 5)]
        surfaces = [(triangles, _shaded(colours, normals, 0.5)), *_materials(scene)]
        _list_in_legend(ax, scene, parts)
    triangles, colours = map(np.concatenate, zip(*surfaces, strict=True))
    ax.computed_zorder = False
    ax.add_collection3d(
        Poly3DCollection(triangles, facecolors=colours, linewidths=0, antialiased=False)
    )
    for path in scene.paths:
        draw_path(ax, *path.points.T)
    scene.mark_sources(ax, [0, 1, 2])
    scene.add_legend(ax)
    for name, low, high in zip("xyz", shape.lower, shape.upper, strict=True):
        ax.set(**{f"{name}lim": (low, high), f"{name}label": name})
        ax.locator_params(name, nbins=max(round(5 * (high - low) / shape.extent), 1))
    ax.set_box_aspect(shape.upper - shape.lower, zoom=0.9)


def _list_in_legend(ax: Any, scene: Scene, parts: Array) -> None:
    """The colours of the parts and materials. A patch too small for any triangle gets a dot."""
    covered = scene.equation.covered if scene.equation else {}
    for part in sorted({*np.unique(parts), *covered}):
        colour = "0.7" if part == REFLECTING else PART_COLOURS[part % 5]
        is_tiny = part in covered and np.sum(parts == part) <= 4
        place = covered[part].points[:, :1] if is_tiny else np.empty((3, 0))
        ax.scatter(*place, color=colour, marker="s", label=scene.part_label(part), zorder=4)
    for index in range(len(scene.materials)):
        colour, label = scene.material_style(index)
        ax.scatter([], [], [], color=colour, marker="s", label=label)


def _materials(scene: Scene) -> list[tuple[Array, Array]]:
    """The triangles of each material's surface within the domain, with their colours."""
    from matplotlib.colors import to_rgba_array

    if scene.equation is None or (media := scene.equation.media) is None:
        return []
    wall, surfaces = _small_facets(scene.shape, scene.geometry, scene.shape), []
    on_wall = media.at(scene.shape.pull_inside(wall.vertices.mean(axis=1).T))
    for index, region in enumerate(media.shapes):
        own = _small_facets(region, region.bare_geometry, scene.shape)
        inside = scene.shape.contains(own.vertices.mean(axis=1).T)
        colour = to_rgba_array(scene.material_style(index)[0], 0.7)
        for facets, shown in (own, inside), (wall, on_wall == index + 1):
            surfaces.append((facets.vertices[shown], _shaded(colour, facets.normals[shown], 0.4)))
    return surfaces


def _shaded(colours: Array, normals: Array, depth: float) -> Array:
    """RGBA colours, darkened by up to this share where they face away from the light."""
    shaded = np.array(np.broadcast_to(colours, (len(normals), 4)))
    shaded[:, :3] *= 1 - depth * np.clip((1 - normals @ LIGHT) / 1.6, 0, 1)[:, None]
    return shaded


def _small_facets(shape: Shape, geometry: Geometry, domain: Shape) -> Facets:
    """The facets, halved across their longest edge until they are small beside the domain."""
    vertices, normals, faces = shape.facets(geometry)
    while len(faces) < MOST_TRIANGLES:
        lengths = np.linalg.norm(np.roll(vertices, -1, axis=1) - vertices, axis=2)
        if not (long := lengths.max(axis=1) > max(domain.extent / PIECES, lengths.max() / 2)).any():
            break
        turned = (lengths[long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(vertices[long], turned[:, :, None], axis=1).transpose(1, 0, 2)
        middle = nearest_on_boundary(shape, (a + b).T / 2).T if shape.is_curved else (a + b) / 2
        halves = np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)
        vertices = np.concatenate([vertices[~long], *halves])
        normals, faces = (np.concatenate([v[~long], v[long], v[long]]) for v in (normals, faces))
    if shape.is_curved:
        normals = nearest_walls(geometry, vertices.mean(axis=1).T)[1].T
    return Facets(vertices, normals, faces)
