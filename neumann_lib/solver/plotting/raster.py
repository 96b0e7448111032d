"""Renders a solid with a depth buffer, with its walls coloured, shaded and outlined.

matplotlib only sorts whole triangles by depth, which fails for the long triangles of CAD models. It
also gives each triangle a single colour, which hides patches.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgba

from ..geometry.contract import BoundaryPoints, Facets, Shape
from ..geometry.queries import Geometry, nearest_walls
from ..geometry.tables import join, runs, take
from ..runtime.arrays import Array
from .scene import Scene, smooth_facets

ROWS_AT_ONCE = 2**15  # rows of pixels in a pass, summed over triangles; this bounds the memory

Paint = Callable[[BoundaryPoints], Array]  # maps m boundary points to RGBA colours (m, 4)

LIGHT = np.array([-0.25, 0.5, 0.83])  # towards the light, in the axes of `Camera.frame`
DARKEST = 0.45  # the brightness of a wall that faces away from the light; colours still show
OUTLINE = 0.5  # the brightness of the lines along creases and silhouettes
CREASE = np.radians(35)  # the least angle that is outlined; a round surface's facets meet at less
# A neighbouring point that is more than this many pixels from a wall's plane is on another wall.
DEPTH_JUMP = 2
MATERIAL_OPACITY = 0.6
INSET = 1e-5  # a material is looked up this share of the extent behind a surface


class Camera(NamedTuple):
    """A projection from space onto an image of width × height pixels."""

    matrix: Array  # (4, 4): from (x, y, z, 1) to a multiple of (column, row, depth, 1)
    width: int
    height: int

    def projected(self, points: Array) -> Array:
        """The column, row and depth of points (..., 3). Greater depths are further away."""
        scaled = points @ self.matrix[:, :3].T + self.matrix[:, 3]
        return np.asarray(scaled[..., :3] / scaled[..., 3:])

    def points(self, pixels: Array, depths: Array) -> Array:
        """The points (3, m) that lie at these depths behind the middles of these pixels."""
        rows, columns = np.divmod(pixels, self.width)
        scaled = np.linalg.inv(self.matrix) @ [columns + 0.5, rows + 0.5, depths, 0 * depths + 1]
        return np.ascontiguousarray(scaled[:3] / scaled[3])

    def frame(self, point: Array) -> tuple[Array, float]:
        """The camera's axes (3, 3) at a point, and the size of a pixel there.

        The rows are unit vectors to the right, upwards and towards the eye.
        """
        column, row, depth = self.projected(point)
        places = [column, row, depth, 1] + np.vstack([np.zeros(4), np.eye(4)[:2]])
        scaled = places @ np.linalg.inv(self.matrix).T
        right, up = scaled[1:, :3] / scaled[1:, 3:] - scaled[0, :3] / scaled[0, 3]
        axes = np.array([right, up, np.cross(right, up)])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        size = float(np.linalg.norm(right))
        # If an axis of the plot is reversed, the cross product points away from the eye.
        axes[2] *= np.sign(depth - self.projected(point + size * axes[2])[2])
        return axes, size


class Fragments(NamedTuple):
    """The places at which the lines of sight through pixels meet triangles."""

    pixels: Array  # row × width + column
    depths: Array
    triangles: Array  # the index of the triangle that is met


def nearest_fragments(camera: Camera, corners: Array) -> Fragments:
    """The visible fragments of opaque triangles (n, 3, 3): at most one for each pixel."""
    depths = np.full(camera.width * camera.height, np.inf)
    triangles = np.full(len(depths), -1)
    for some in _fragments(camera, corners):
        np.minimum.at(depths, some.pixels, some.depths)
        is_nearest = some.depths == depths[some.pixels]
        triangles[some.pixels[is_nearest]] = some.triangles[is_nearest]
    pixels = np.flatnonzero(triangles >= 0)
    return Fragments(pixels, depths[pixels], triangles[pixels])


def all_fragments(camera: Camera, corners: Array) -> Fragments:
    """All the fragments of the triangles (n, 3, 3), including the hidden ones."""
    none = Fragments(np.empty(0, int), np.empty(0), np.empty(0, int))
    return join(none, *_fragments(camera, corners))


def _fragments(camera: Camera, corners: Array) -> Iterator[Fragments]:
    """Yield the triangles' fragments in groups, by scanning each triangle row by row."""
    screen = camera.projected(corners) - [0.5, 0.5, 0]  # so that pixels are at whole numbers
    screen = np.take_along_axis(screen, screen[:, :, 1].argsort(axis=1)[:, :, None], axis=1)
    first, last = np.ceil(screen[:, [0, 2], 1]).clip(0, camera.height).astype(int).T
    shown = np.flatnonzero(last > first)
    batches = np.cumsum((last - first)[shown]) // ROWS_AT_ONCE
    for batch in np.split(shown, np.flatnonzero(np.diff(batches)) + 1):
        owners, steps = runs((last - first)[batch])
        triangles = batch[owners]
        rows = first[triangles] + steps
        low, middle, high = (screen[triangles, k] for k in range(3))
        is_low = (rows < middle[:, 1])[:, None]
        one = _at_row(low, high, rows)
        other = _at_row(np.where(is_low, low, middle), np.where(is_low, middle, high), rows)
        ends = np.sort([one[:, 0], other[:, 0]], axis=0)
        left, right = np.ceil(ends).clip(0, camera.width).astype(int)
        spans, steps = runs(right - left)
        columns, (run, _, rise) = left[spans] + steps, (other - one).T
        depths = one[spans, 2] + (columns - one[spans, 0]) / run[spans] * rise[spans]
        yield Fragments(rows[spans] * camera.width + columns, depths, triangles[spans])


def _at_row(start: Array, end: Array, rows: Array) -> Array:
    """The points (n, 3) at which the screen's segments from `start` to `end` cross these rows."""
    return start + ((rows - start[:, 1]) / (end[:, 1] - start[:, 1]))[:, None] * (end - start)


def blended(camera: Camera, pixels: Array, depths: Array, colours: Array) -> Array:
    """Alpha-blend fragments with RGBA colours (m, 4) into an RGBA image, bottom row first."""
    order = np.lexsort((depths, pixels))
    pixels, colours, size = pixels[order], colours[order], camera.width * camera.height
    # Within each pixel, sum the logarithms of the transparencies of the fragments in front.
    passed = np.log(np.maximum(1 - colours[:, 3], 1e-3))
    before = np.cumsum(passed) - passed
    weights = colours[:, 3] * np.exp(before - before[np.searchsorted(pixels, pixels)])
    alpha = np.bincount(pixels, weights, size)
    sums = [np.bincount(pixels, weights * channel, size) for channel in colours.T[:3]]
    image = np.column_stack([*(sums / np.maximum(alpha, 1e-9)), alpha])
    return image.clip(0, 1).reshape(camera.height, camera.width, 4)


def opaque_image(camera: Camera, scene: Scene, paint: Paint) -> Array:
    """An RGBA image (height, width, 4) of the walls that the camera sees."""
    facets = _facing(camera, scene.shape, smooth_facets(scene.shape, scene.geometry))
    fragments = nearest_fragments(camera, facets.vertices)
    where = _boundary_points(camera, scene.shape, scene.geometry, facets, fragments)
    image = np.zeros((camera.height * camera.width, 4))
    if len(fragments.pixels):
        image[fragments.pixels] = _shaded(camera, scene.shape, paint(where), where.normals)
        image[_outlines(camera, scene.shape, fragments.pixels, where), :3] *= OUTLINE
    return image.reshape(camera.height, camera.width, 4)


def translucent_image(camera: Camera, scene: Scene, paint: Paint) -> Array:
    """An RGBA image of all the walls, with the opacity that `paint` gives, and the materials."""
    shape, inset = scene.shape, INSET * scene.shape.extent
    facets = smooth_facets(shape, scene.geometry)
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
        own = _facing(camera, shape, smooth_facets(region, region.reflecting_geometry))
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


def _facing(camera: Camera, domain: Shape, facets: Facets) -> Facets:
    """The facets whose outer side faces the eye."""
    middles = facets.vertices.mean(axis=1)
    a, b, c = camera.projected(facets.vertices).swapaxes(0, 1)
    outwards = camera.projected(middles + _frame(camera, domain)[1] * facets.normals) - a
    screen_normals = np.cross(b - a, c - a)
    is_facing = np.einsum("ij,ij->i", screen_normals, outwards) * screen_normals[:, 2] < 0
    return take(facets, is_facing)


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
