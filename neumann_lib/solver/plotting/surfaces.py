"""Renders a solid for one camera, with its walls coloured, shaded and outlined."""

from collections.abc import Callable

import numpy as np

from ..geometry.contract import BoundaryPoints, Facets, Shape
from ..geometry.facets import halved
from ..geometry.queries import Geometry, nearest_walls
from ..runtime.arrays import Array
from .raster import Camera, Fragments, all_fragments, blended, nearest_fragments
from .scene import Scene

Paint = Callable[[BoundaryPoints], Array]  # maps m boundary points to RGBA colours (m, 4)

LIGHT = np.array([-0.25, 0.5, 0.83])  # towards the light, in the axes of `Camera.frame`
DARKEST = 0.45  # the brightness of a wall that faces away from the light; colours still show
OUTLINE = 0.5  # the brightness of the lines along creases and silhouettes
CREASE = np.radians(35)  # the least angle that is outlined; a round surface's facets meet at less
# A neighbouring point that is more than this many pixels from a wall's plane is on another wall.
DEPTH_JUMP = 2
MATERIAL_OPACITY = 0.6
INSET = 1e-5  # a material is looked up this share of the extent behind a surface


def opaque_image(camera: Camera, scene: Scene, paint: Paint) -> Array:
    """An RGBA image (height, width, 4) of the walls that the camera sees."""
    facets = _facing(camera, scene.shape, _smooth_facets(scene.shape, scene.geometry))
    fragments = nearest_fragments(camera, facets.vertices)
    where = _boundary_points(camera, scene.shape, scene.geometry, facets, fragments)
    image = np.zeros((camera.height * camera.width, 4))
    if len(fragments.pixels):
        image[fragments.pixels] = _shaded(camera, scene.shape, paint(where), where.normals)
        image[_outlines(camera, scene.shape, fragments.pixels, where), :3] *= OUTLINE
    return image.reshape(camera.height, camera.width, 4)


def translucent_image(camera: Camera, scene: Scene, paint: Paint) -> Array:
    """An RGBA image of all the walls, with the opacity that `paint` gives, and the materials."""
    from matplotlib.colors import to_rgba

    shape, inset = scene.shape, INSET * scene.shape.extent
    facets = _smooth_facets(shape, scene.geometry)
    fragments = all_fragments(camera, facets.vertices)
    if not len(fragments.pixels):
        return np.zeros((camera.height, camera.width, 4))
    walls = _boundary_points(camera, shape, scene.geometry, facets, fragments)
    eye = _frame(camera, shape)[0][2]
    is_front = eye @ walls.normals > 0
    colours = _shaded(camera, shape, paint(walls), np.where(is_front, 1, -1) * walls.normals)
    layers = [(fragments.pixels, fragments.depths, colours)]

    def add_material(index: int, pixels: Array, where: BoundaryPoints) -> None:
        """Add a layer for those of the surface points that have this material behind them."""
        assert scene.equation is not None and scene.equation.media is not None
        behind = where.points - inset * where.normals
        own = shape.contains(behind) & (scene.equation.media.at(behind) == index + 1)
        colour = np.tile(to_rgba(scene.material_style(index)[0], MATERIAL_OPACITY), (own.sum(), 1))
        depths = camera.projected(behind[:, own].T)[:, 2]
        layers.append((pixels[own], depths, _shaded(camera, shape, colour, where.normals[:, own])))

    for index, region in enumerate(scene.materials):
        # A material shows at its own surface within the domain, and where it reaches a wall.
        own = _facing(camera, shape, _smooth_facets(region, region.reflecting_geometry))
        found = all_fragments(camera, own.vertices)
        where = _boundary_points(camera, region, region.reflecting_geometry, own, found)
        is_within = shape.contains(where.points + inset * where.normals)
        add_material(index, found.pixels[is_within], _chosen(where, is_within))
        is_near = (region.lower - inset < walls.points.T) & (region.upper + inset > walls.points.T)
        is_near = is_front & is_near.all(axis=1)
        add_material(index, fragments.pixels[is_near], _chosen(walls, is_near))

    image = blended(camera, *map(np.concatenate, zip(*layers, strict=True)))
    seen = nearest_fragments(camera, facets.vertices)
    where = _boundary_points(camera, shape, scene.geometry, facets, seen)
    image.reshape(-1, 4)[_outlines(camera, shape, seen.pixels, where)] = *[OUTLINE**2] * 3, 1
    return image


def _chosen(where: BoundaryPoints, mask: Array) -> BoundaryPoints:
    """The boundary points that the mask selects."""
    return BoundaryPoints(*(values[..., mask] for values in where))


def _frame(camera: Camera, shape: Shape) -> tuple[Array, float]:
    """`Camera.frame` at the centre of the shape's bounding box."""
    return camera.frame((shape.lower + shape.upper) / 2)


def _smooth_facets(shape: Shape, geometry: Geometry) -> Facets:
    """The shape's facets. A ball's facets are subdivided so that its silhouette looks round."""
    vertices, normals, faces = shape.facets(geometry)
    for _ in range(2 if shape.is_curved else 0):
        vertices, faces = halved(shape, vertices).reshape(-1, 3, 3), np.repeat(faces, 4)
        normals = nearest_walls(geometry, vertices.mean(axis=1).T).normals.T
    return Facets(vertices, normals, faces)


def _facing(camera: Camera, domain: Shape, facets: Facets) -> Facets:
    """The facets whose outer side faces the eye."""
    middles = facets.vertices.mean(axis=1)
    a, b, c = camera.projected(facets.vertices).swapaxes(0, 1)
    outwards = camera.projected(middles + _frame(camera, domain)[1] * facets.normals) - a
    screen_normals = np.cross(b - a, c - a)
    is_facing = np.einsum("ij,ij->i", screen_normals, outwards) * screen_normals[:, 2] < 0
    return Facets(*(values[is_facing] for values in facets))


def _boundary_points(
    camera: Camera, shape: Shape, geometry: Geometry, facets: Facets, fragments: Fragments
) -> BoundaryPoints:
    """The boundary point, normal and face that each fragment shows."""
    x, own = camera.points(fragments.pixels, fragments.depths), fragments.triangles
    if shape.is_curved and len(own):
        return BoundaryPoints(*nearest_walls(geometry, x))
    # Clip to the triangle's bounding box, so that on an axis-aligned face a user's test such as
    # x[2] == 0 holds exactly.
    corners = facets.vertices
    x = x.clip(corners.min(axis=1)[own].T, corners.max(axis=1)[own].T)
    return BoundaryPoints(x, facets.normals[own].T, facets.faces[own])


def _shaded(camera: Camera, domain: Shape, colours: Array, normals: Array) -> Array:
    """Darken the colours (m, 4) where the walls face away from a light beside the viewer."""
    axes = _frame(camera, domain)[0]
    side = [1, -1 if axes[2, 2] < 0 else 1, 1]  # from below, the underside is what must be lit
    light = np.clip(LIGHT * side @ axes @ normals, 0, 1)
    return np.column_stack(
        [colours[:, :3] * (DARKEST + (1 - DARKEST) * light)[:, None], colours[:, 3]]
    )


def _outlines(camera: Camera, domain: Shape, pixels: Array, where: BoundaryPoints) -> Array:
    """The pixels next to a crease, a jump in depth or the background."""
    numbers = np.full((camera.height + 2) * camera.width, -1)  # with a row to spare at each end
    numbers[pixels + camera.width] = np.arange(len(pixels))
    x, normals, step = where.points, where.normals, DEPTH_JUMP * _frame(camera, domain)[1]
    is_edge = np.zeros(len(pixels), bool)
    for shift in 1, camera.width:
        ahead, behind = (numbers[pixels + camera.width + sign * shift] for sign in (1, -1))
        is_edge |= (ahead < 0) | (behind < 0)
        is_edge |= np.einsum("ij,ij->j", normals, normals[:, ahead]) < np.cos(CREASE)
        is_edge |= np.abs(np.einsum("ij,ij->j", normals, x[:, ahead] - x)) > step
    return pixels[is_edge]
