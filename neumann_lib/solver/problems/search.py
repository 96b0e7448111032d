"""Search one function for narrow features, which a fit and the walks could both miss.

A *scan* evaluates the function on millions of points, grouped into small tiles. The lowest and
highest points of a tile whose range of values is unusually large are *candidates*, and so are the
points at which u is asked for. From each candidate, random samples climb to the peak and measure
its width. A jump or a kink is not a narrow feature, because it affects half of any ball around it.

The thresholds that define a feature are in `tuning.py`. The constants here steer only the search.
"""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...paper.checkpoint import sketch
from ...paper.checks import warn
from ..geometry.contract import Shape
from ..geometry.queries import REFLECTING, nearest_walls
from ..geometry.sampling import even_cube
from ..runtime.arrays import Array
from ..runtime.runner import Record, Runner
from ..tuning import (
    CLOSER,
    NARROWEST,
    NEAR_MISS,
    NEIGHBOURHOOD,
    POINTS_INSIDE,
    POINTS_ON_WALLS,
    RARE,
    TOWERING,
    UNUSUAL,
)
from ..walks.blocks import SOURCE
from .equation import Equation
from .functions import Function

ANY_PART = -2  # the `part` of a function that is defined on all of the boundary

# ---- The scan ----

TILE = {1: 16, 2: 16, 3: 8}  # the grid points along each axis of a tile, by the dimension
SCATTERED_TILE = 32  # about the number of points in a tile, where they do not lie on a grid
FEWEST_TILES = 16  # so that the median tile means something even under a tight limit on work
# To make up for tiles that lie outside the domain, their number is raised by up to this factor.
MOST_TILE_FACTOR = 64
FEWEST_WALL_POINTS = 1000  # on the whole boundary, even under a tight limit on work
# A part of the boundary that gets fewer points is itself narrow, and refinement finds it.
FEWEST_PART_POINTS = 16
CHUNK = 2**15  # the points in one call of the function, few enough to fit the cache
# So many evaluations cost as much as one step: on the grid, and at points that must be located.
POINTS_PER_STEP, SCATTERED_POINTS_PER_STEP = 12, 2
WORK_DIVISOR = 10  # a scan may take the work that is left, divided by this
# A scan has the most of these points that the function can take in SCAN_SECONDS, or else the last
# number. They lie far apart, so that the clock seldom decides. One that `is_slow` gets SLOW_POINTS.
MOST_POINTS, SCAN_SECONDS, SLOW_POINTS = (2**24, 2**20, 2**16), 4.0, 2**14
MOST_ASKED = 4096  # of the points asked for, that are candidates
HIGH_DIMENSIONAL_NUMBERS = 2**22  # the coordinates of a scan's points, above three dimensions
MOST_UNUSUAL_TILES = 256  # this bounds the work of climbing
# Above three dimensions there are too few points for tiles. The candidates are then the
# MOST_OUTLIERS largest deviations from the median that exceed OUTLIER_FACTOR times this quantile of
# them all.
MOST_OUTLIERS, OUTLIER_FACTOR, OUTLIER_QUANTILE = 8, 100, 0.9

# ---- The climb from a candidate to its peak ----

SAMPLES = 64  # the points in each ball around a candidate
# Before the climb a candidate's height is too low, so it may fill this much more than RARE.
RARE_MARGIN = 0.1
# The rounds of climbing. Random samples gain less in each round above three dimensions.
CLIMBS, CLIMBS_IN_HIGH_DIMENSIONS = 10, 40
# While a round multiplies the height by more than CLIMB_GAIN, the top is still far and the ball
# grows by RADIUS_GROWTH. Otherwise the ball is halved, to close in on the top.
CLIMB_GAIN, RADIUS_GROWTH = 1.1, 1.5
WIDTH_OCTAVES = 22  # widths are tried down to about 2**-WIDTH_OCTAVES of the neighbourhood
PLATEAU = 0.99  # a point with this share of the peak's height is on the same plateau

# Takes points (d, m). Returns them, perhaps moved into the domain or onto the wall, and the
# function's values there, which are NaN where it is not defined.
Sampler = Callable[[Array], tuple[Array, Array]]


class Feature(NamedTuple):
    """A narrow peak or dip."""

    kind: int  # SOURCE, FLUX, EXIT or INITIAL
    center: Array
    width: float  # about its radius at half height
    height: float  # relative to the values around it; negative for a dip
    longest_spread: float = np.inf  # limit on a step's spread there; finite for a coefficient
    is_stated: bool = False  # whether it is a boundary part or material, with its own lattices
    of_motion: bool = False  # whether it is a feature of the drift or of the diffusion

    @property
    def limits_step(self) -> bool:
        """Whether it is a feature of a coefficient, and not of the data."""
        return self.longest_spread < np.inf


class Scan(NamedTuple):
    """The result of evaluating a function on many points."""

    candidates: Array  # (d, n): the lowest and highest points of each unusual tile
    spacing: float  # the distance between neighbouring points
    all_zero: bool  # whether the function was zero at every point
    sums: Array  # of the values in each tile, or the values themselves where they are scattered


class Search(NamedTuple):
    """A function to be searched, with the place where it is defined: the domain or a wall."""

    equation: Equation
    function: Function
    kind: int  # SOURCE for a function in the domain; FLUX or EXIT for one on the boundary
    part: int = ANY_PART
    # Whether a peak has little effect however high it is, so that the fewest points will do.
    is_bounded: bool = False

    def features(self, runner: Runner, may_vanish: bool = False) -> list[Feature]:
        """The function's narrow features. Unless it `may_vanish`, warn if it is zero everywhere."""
        found, scan, _ = self._search(runner, may_vanish)
        if not may_vanish and not found:
            self._warn_if_zero(scan)
        return found

    def vanishes(self, runner: Runner) -> bool:
        """Whether the function is zero at all scanned points. If so, warn that it may not be."""
        for count in self._counts():
            if not (scan := self._scan(runner, count)).all_zero:
                return False
        self._warn_if_zero(scan)
        return True

    def fingerprint(self, earlier: Record | None) -> Record:
        """Sketches of all that the search sees, which are taken where an `earlier` record's were.

        They cover the densest scan, and samples around each feature and each point asked for.
        """
        with Runner(progress=False) as runner:
            if earlier is None:
                found, scan, count = self._search(runner, may_vanish=False)
                cube = 4 * even_cube(len(scan.candidates), 16 * SAMPLES) - 2
                near = [feature.center[:, None] + feature.width * cube for feature in found]
                places = np.hstack([self._asked(), *near])
            else:
                count, places = int(earlier["count"]), earlier["places"]
                scan = self._scan(runner, count)
        values = self._sample(places)[1] if places.size else np.empty(0)
        sketches = np.array([sketch(scan.sums), sketch(values)])
        return {"count": np.array(count), "places": places, "sketches": sketches}

    def _search(self, runner: Runner, may_vanish: bool) -> tuple[list[Feature], Scan, int]:
        """The features, the last scan, and its number of points."""
        shape, most = self.equation.shape, self._affordable_points()
        for wanted in self._counts():
            count = int(min(wanted, runner.steps_left() * POINTS_PER_STEP / WORK_DIVISOR))
            if self.kind == SOURCE and count > most:  # the clock must not change the work counted
                runner.spend((count - most) / POINTS_PER_STEP, "searching the data")
            scan = self._scan(runner, count := min(count, most))
            if shape.dimension <= 3:
                scan = scan._replace(candidates=np.hstack([scan.candidates, self._asked()]))
            found = _narrow_peaks(self.kind, scan, self._sample, shape, runner)
            # Where one feature was nearly missed, others may have been.
            is_near_miss = any(feature.width < NEAR_MISS * scan.spacing for feature in found)
            if count < wanted or not (is_near_miss or (scan.all_zero and not may_vanish)):
                break
        return found, scan, count

    def _counts(self) -> list[int]:
        """The points of a first scan, and of a denser one if there is such."""
        shape, d = self.equation.shape, self.equation.shape.dimension
        if d > 3:
            return [HIGH_DIMENSIONAL_NUMBERS // d // (1 if self.kind == SOURCE else 4)]
        narrowest = NARROWEST[d] * shape.extent
        if self.kind == SOURCE:  # no point is farther from a staggered grid than √(5/16) spacings
            fewest = POINTS_INSIDE[d]
            needed = 2 * shape.volume / (narrowest / (1.25**0.5 if d == 3 else 1)) ** d
        else:  # scattered points leave larger gaps
            fewest, needed = POINTS_ON_WALLS[d], 4 * shape.surface / narrowest ** (d - 1)
        closer = CLOSER * fewest
        first = fewest if self.is_bounded else int(np.clip(needed, fewest, closer))
        return [first, closer] if 1.2 * first < closer else [first]

    def _affordable_points(self) -> int:
        """The most points on which to scan the function, given how slow it is to evaluate."""
        if self.function.is_slow:
            return SLOW_POINTS
        if self.kind != SOURCE:
            return MOST_POINTS[0]
        x, seconds = self.equation.survey.interior[:, :4096], []
        for _ in range(2):  # the faster of two timings, so that one delay does not decide
            began = time.perf_counter()
            self.function(x)
            seconds.append((time.perf_counter() - began) / x.shape[1])
        return next((n for n in MOST_POINTS if n * min(seconds) < SCAN_SECONDS), MOST_POINTS[-1])

    def _scan(self, runner: Runner, count: int) -> Scan:
        equation, shape = self.equation, self.equation.shape
        if self.kind != SOURCE:
            return _scan_wall(equation, self.function, self.part, runner, count)
        runner.spend(count / POINTS_PER_STEP, "searching the data")
        if shape.dimension <= 3:
            return _scan_inside(equation, self.function, runner, count)
        scattered = shape.interior_points(even_cube(shape.dimension + 1, max(count, CHUNK // 32)))
        x = np.hstack([scattered, self._asked()])
        return _scan_of_points(shape, x, self.function(x), shape.dimension)

    def _asked(self) -> Array:
        """Some of the points asked for, moved a little so as not to hit a pole of the function."""
        shape, x = self.equation.shape, self.equation.asked
        if x is None:
            return np.empty((shape.dimension, 0))
        return shape.pull_inside(x[:, :: x.shape[1] // MOST_ASKED + 1] + 1e-7 * shape.extent)

    def _sample(self, x: Array) -> tuple[Array, Array]:
        """The `Sampler` of this search."""
        if self.kind == SOURCE:
            return _sample_inside(self.equation.shape, self.function, x)
        return _sample_wall(self.equation, self.function, self.part, x)

    def _warn_if_zero(self, scan: Scan) -> None:
        """Warn of a scan that found only zeros; or raise, where it is too coarse to mean much."""
        if not scan.all_zero:
            return
        found = f"{self.function.name} is zero wherever it was probed, at points about "
        found += f"{scan.spacing:.1g} apart."
        remedy = "widen that, or check where it lies. If it is meant to be zero, give the number 0."
        if self.kind == SOURCE and self.equation.shape.dimension > 3:
            raise ValueError(f"{found} If it has a narrower feature, {remedy}")
        message = f"{found} If it has a narrower feature, the answer misses it: {remedy}"
        warn(message, UserWarning)


def _scan_inside(equation: Equation, function: Function, runner: Runner, points: int) -> Scan:
    """Scan the domain on two regular grids, of which each has its points amid the other's."""
    shape, d = equation.shape, equation.shape.dimension
    corners, side, whole = _tiles(equation, max(points // 2 // TILE[d] ** d, FEWEST_TILES))
    spacings = (side / TILE[d])[:, None]
    corners, whole = (
        np.hstack([corners + spacings / 4, corners + 3 * spacings / 4]),
        np.tile(whole, 2),
    )
    order = np.argsort(~whole, kind="stable")  # so that most chunks need no test of their points
    corners, whole = corners[:, order], whole[order]
    within = (np.indices((TILE[d],) * d).reshape(d, -1) * spacings)[:, None]

    def on_tiles(tiles: Array) -> Iterator[tuple[Array, Array]]:
        """The points (d, n, k) and values (n, k) of these tiles, a chunk of n tiles at a time."""
        for start in range(0, len(tiles), CHUNK // TILE[d] ** d):
            runner.spend(0, "searching the data")  # raises if the call's time is up
            chunk = tiles[start : start + CHUNK // TILE[d] ** d]
            x = (corners[:, chunk, None] + within).reshape(d, -1)
            values = function(x) if whole[chunk].all() else _sample_inside(shape, function, x)[1]
            yield x.reshape(d, len(chunk), -1), values.reshape(len(chunk), -1)

    extremes = [
        (np.fmin.reduce(v, axis=1), np.fmax.reduce(v, axis=1), v.sum(axis=1, where=v == v))
        for _, v in on_tiles(np.arange(len(whole)))
    ]
    low, high, sums = np.hstack(extremes)
    candidates = [np.empty((d, 0))]
    for x, values in on_tiles(_unusual_tiles(low, high)):
        sharp = _bends_sharply(values.reshape(-1, *(TILE[d],) * d), side / TILE[d] / shape.extent)
        x, values = x[:, sharp], values[sharp]
        for extreme in np.nanargmin, np.nanargmax:
            candidates.append(x[:, np.arange(len(values)), extreme(values, axis=1)])
    all_zero = not np.nan_to_num([low, high]).any()
    return Scan(np.hstack(candidates), spacings.max(), all_zero, sums)


def _bends_sharply(tiles: Array, spacings: Array) -> Array:
    """A mask of the tiles whose values curve on a short scale, and are not merely steep.

    Args:
        tiles: the values on each tile, shape (n, TILE, …, TILE), with NaN outside the domain.
        spacings: the grid's spacing along each axis, as a share of the domain's extent.
    """
    flat, sharp = tiles.reshape(len(tiles), -1), np.zeros(len(tiles), bool)
    ranges = np.fmax.reduce(flat, axis=1) - np.fmin.reduce(flat, axis=1)
    for axis, spacing in enumerate(spacings, start=1):
        bends = np.fmax.reduce(np.abs(np.diff(tiles, 2, axis)).reshape(len(tiles), -1), axis=1)
        sharp |= ~(bends * tiles.shape[1] * NEIGHBOURHOOD / 2 <= ranges * spacing)
    return sharp


def _tiles(equation: Equation, count: int) -> tuple[Array, Array, Array]:
    """Cover the domain with about `count` equal boxes.

    Returns:
        Their lower corners (d, n), their sides (d,), and a mask (n,) of those that lie wholly
        inside.
    """
    shape = equation.shape
    d, sizes = shape.dimension, shape.upper - shape.lower
    # The tiles fill the bounding box, and those outside the domain are dropped below.
    count = min(count * sizes.prod() / shape.volume, MOST_TILE_FACTOR * count)
    counts = np.ones(d, int)
    for done, axis in enumerate(np.argsort(sizes)):  # thin axes first, as they need at least one
        rest = np.sort(sizes)[done:]
        counts[axis] = max(
            round(sizes[axis] * (count / counts.prod() / rest.prod()) ** (1 / len(rest))), 1
        )
    side = sizes / counts
    corners = shape.lower[:, None] + side[:, None] * np.indices(counts.tolist()).reshape(d, -1)
    if shape.fills_bounding_box:
        return corners, side, np.ones(corners.shape[1], bool)
    middles, reach = corners + side[:, None] / 2, float(np.linalg.norm(side)) / 2
    near = np.linalg.norm(nearest_walls(equation.geometry, middles).feet - middles, axis=0) <= reach
    whole = shape.contains(middles) & ~near
    return corners[:, whole | near], side, whole[whole | near]


def _scan_wall(
    equation: Equation, function: Function, part: int, runner: Runner, points: int
) -> Scan:
    """Scan one part of the boundary, at evenly distributed points."""
    x, normals, faces = equation.survey.boundary_of_size(max(points, FEWEST_WALL_POINTS))
    on_part = (equation.survey.parts_at(x, faces) == part) | (part == ANY_PART)
    if on_part.sum() < FEWEST_PART_POINTS:
        return Scan(x[:, :0], spacing=0.0, all_zero=False, sums=np.zeros(1))
    runner.spend(on_part.sum() / SCATTERED_POINTS_PER_STEP, "searching the data")
    x, normals = (x, normals) if on_part.all() else (x[:, on_part], normals[:, on_part])
    values = function(x, normals) if part == REFLECTING else function(x)
    return _scan_of_points(equation.shape, x, values, len(x) - 1, on_part.mean())


def _scan_of_points(
    shape: Shape, x: Array, values: Array, dimension: int, share: float = 1.0
) -> Scan:
    """Group scattered points x with their values into tiles, and pick the candidates.

    The points cover `share` of the domain, or of its boundary if `dimension` is that of a wall.
    """
    size = shape.volume if dimension == len(x) else shape.surface
    spacing = float((share * size / len(values)) ** (1 / dimension))
    if len(x) > 3:
        deviations = np.abs(values - np.median(values))
        outliers = np.flatnonzero(
            deviations > OUTLIER_FACTOR * np.quantile(deviations, OUTLIER_QUANTILE)
        )
        largest = outliers[np.argsort(-deviations[outliers])[:MOST_OUTLIERS]]
        return Scan(x[:, largest], spacing, not values.any(), values)
    tile_side = spacing * SCATTERED_TILE ** (1 / dimension)
    index = ((x - shape.lower[:, None]) / tile_side).astype(np.int64)
    keys = np.ravel_multi_index(tuple(index), index.max(axis=1) + 1)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    low, high = (
        np.minimum.reduceat(values[order], starts),
        np.maximum.reduceat(values[order], starts),
    )
    ends, candidates = np.append(starts[1:], len(keys)), []
    for tile in _unusual_tiles(low, high):
        points = order[starts[tile] : ends[tile]]
        candidates += [points[values[points].argmin()], points[values[points].argmax()]]
    return Scan(x[:, candidates], spacing, not values.any(), values)


def _unusual_tiles(low: Array, high: Array) -> Array:
    """The indices of the tiles whose range of values far exceeds the median, largest first."""
    ranges = np.nan_to_num(high - low)
    rounding = 1e-12 * np.nanmax(np.abs([low, high]))
    tiles = np.flatnonzero(ranges > UNUSUAL * np.median(ranges[np.isfinite(low)]) + rounding)
    return tiles[np.argsort(-ranges[tiles], kind="stable")[:MOST_UNUSUAL_TILES]]


def _sample_inside(shape: Shape, function: Function, x: Array) -> tuple[Array, Array]:
    """A `Sampler` for a function in the domain."""
    if shape.dimension > 3:  # most of a ball around any point lies outside
        x = shape.pull_inside(x)
        return x, function(x)
    inside, values = shape.contains(x), np.full(x.shape[1], np.nan)
    if inside.any():
        values[inside] = function(x.compress(inside, axis=1))
    return x, values


def _sample_wall(
    equation: Equation, function: Function, part: int, x: Array
) -> tuple[Array, Array]:
    """A `Sampler` for a function on one part of the boundary. It projects points onto the wall."""
    x, normals, faces = nearest_walls(equation.geometry, equation.shape.pull_inside(x))
    on_part = (equation.survey.parts_at(x, faces) == part) | (part == ANY_PART)
    values = np.full(x.shape[1], np.nan)
    if on_part.any():
        values[on_part] = function(
            *(x[:, on_part], normals[:, on_part])[: 2 if part == REFLECTING else 1]
        )
    return x, values


def _narrow_peaks(
    kind: int, scan: Scan, sampler: Sampler, shape: Shape, runner: Runner
) -> list[Feature]:
    """Climb from each candidate of a scan to its peak, and return the peaks that are narrow."""
    centers, rng = scan.candidates, np.random.default_rng(0)
    d, n = centers.shape
    widest = NEIGHBOURHOOD * shape.extent * max(1, d / 2)  # the radius of a peak's neighbourhood
    largest_share = RARE[min(d - (kind != SOURCE), 3)]
    if not n:
        return []

    def around(radius: Array | float) -> tuple[Array, Array]:
        """Samples (d, n, SAMPLES) in a ball around each centre, and their values (n, SAMPLES).

        The first sample is the centre itself.
        """
        runner.spend(centers.shape[1] * SAMPLES / SCATTERED_POINTS_PER_STEP, "searching the data")
        ball = rng.normal(size=(d, 1, SAMPLES))
        ball *= np.linspace(0, 1, SAMPLES) ** (1 / d) / np.linalg.norm(ball, axis=0)
        x = centers[:, :, None] + np.reshape(radius, (-1, 1)) * ball
        x, values = sampler(x.reshape(d, -1))
        return x.reshape(d, -1, SAMPLES), values.reshape(-1, SAMPLES)

    def is_raised(values: Array, share: float) -> Array:
        """Which samples have more than this share of their peak's height."""
        return (values - background[:, None]) * heights[:, None] > share * heights[:, None] ** 2

    def share_raised(values: Array) -> Array:
        """For each peak, the share of its samples that have more than half its height."""
        raised = is_raised(values, 0.5)
        return raised[:, 1:].sum(axis=1) / np.maximum(np.isfinite(values[:, 1:]).sum(axis=1), 1)

    # Measure each candidate against the median of its neighbourhood, and drop the wide ones.
    wide = around(widest)[1]
    valid = np.isfinite(wide[:, 0])
    centers, wide = centers[:, valid], wide[valid]
    background = np.nanmedian(wide, axis=1) if valid.any() else np.empty(0)
    heights = wide[:, 0] - background
    # In many dimensions a candidate may lie far out on a peak's flank, so it is kept for now.
    rare = ((share_raised(wide) < largest_share + RARE_MARGIN) | (d > 3)) & (heights != 0)
    if not rare.any():
        return []
    centers, background, heights = centers[:, rare], background[rare], heights[rare]

    # Climb: move each centre to the best sample in a ball around it.
    radii, rows = np.full(len(heights), 2 * scan.spacing), np.arange(len(heights))
    for _ in range(CLIMBS if d <= 3 else CLIMBS_IN_HIGH_DIMENSIONS):
        x, values = around(radii)
        rises = (values - background[:, None]) * np.sign(heights)[:, None]
        best = np.nan_to_num(rises).argmax(axis=1)
        gain = (values[rows, best] - background) / heights
        centers, heights = x[:, rows, best], heights * gain
        radii = np.where(
            gain > CLIMB_GAIN, np.minimum(RADIUS_GROWTH * radii, widest / 4), radii / 2
        )

    # A peak's width is the largest radius within which half the samples exceed half its height.
    widths = np.zeros(len(heights))
    # In many dimensions a ball's volume falls fast with its radius, so the radii are closer.
    octaves = np.arange(1, WIDTH_OCTAVES, 1 if d <= 3 else max(2 / d, 0.1))
    for radius in widest * 0.5**octaves:
        x, values = around(radius)
        widths[(widths == 0) & (share_raised(values) >= 0.5)] = radius
        # On a plateau the climb ends at the rim. The middle is as high, and shows the true width.
        raised = is_raised(values, 0.5)
        middles, there = sampler((x * raised).sum(axis=2) / np.maximum(raised.sum(axis=1), 1))
        is_on_plateau = is_raised(there[:, None], PLATEAU)[:, 0]
        centers = np.where((widths == 0) & is_on_plateau, middles, centers)
        if widths.all():
            break

    # Keep the peaks that are narrow and high. Of several that coincide, keep the highest.
    wide = around(widest)[1]
    is_high = np.abs(heights) > TOWERING * np.nanmedian(np.abs(wide - background[:, None]), axis=1)
    narrow = (share_raised(wide) < largest_share) & is_high & (widths > 0)
    features: list[Feature] = []
    for k in np.flatnonzero(narrow)[np.argsort(-np.abs(heights[narrow]), kind="stable")]:
        if all(np.linalg.norm(centers[:, k] - other.center) > widths[k] for other in features):
            features.append(Feature(kind, centers[:, k], float(widths[k]), float(heights[k])))
    return features
