"""Contacts at a point or along a line, found by probing on circles around them.

Near a corner of a material, u behaves as r^α. The exponent α is the root of the lowest eigenvalue
of −(k φ′)′ = α² k φ on the arc around the corner. It is near 0 where a good conductor touches
another one, or a Dirichlet part, at that corner alone. The bias of a walk then hardly falls with
its step, so that two step sizes agree and both are wrong. A narrow neck or gap acts likewise on
steps that are wider than it. So the fit must resolve such a place, or else the call is refused.

Where two Dirichlet parts meet with different values, the flow through each of them is infinite.
"""

import numpy as np
from scipy.spatial import KDTree

from ...paper.checks import show
from ..geometry.contract import Shape
from ..geometry.details import distance_outside, distance_to_boundary, nearest_on_boundary
from ..geometry.facets import bounds
from ..geometry.queries import REFLECTING, nearest_walls
from ..geometry.sampling import circles
from ..geometry.tables import take
from ..runtime.arrays import Array
from .equation import Equation

# Materials make a place singular if they lower its exponent below OF_UNIFORM[0] of what it would be
# without them. Off the walls it must also be below SINGULAR, where a bias falls more slowly than a
# step's spread. It is refused only below OF_UNIFORM[1].
SINGULAR, OF_UNIFORM = 0.5, (0.9, 0.7)
WIDEST_CUSP = {2: 0.1, 3: 0.01}  # of a sphere's radius; a fit finds a wider one by itself
LEAST_CHANGE = 1e-3  # cells need be no smaller than the distance over which r^α changes this much
# The least exponent that is accepted, by the dimension. Along a line, cells cannot be as small as
# at a point. A chequerboard has these exponents at contrasts of 40 and of 10.
LEAST_EXPONENT = {2: 0.2, 3: 0.39}
RADII = 10.0 ** -np.arange(2, 7)  # of the circles, as shares of the domain's extent
RAYS = 48  # the elements into which a circle is divided
MOST_CORNERS = 4096  # about the most that are examined
LEAST_BEND = np.radians(20)  # a material's surface has a corner where it turns by more than this
BISECTIONS = 30  # the halvings that locate where an interface meets the boundary

CONTACT_DISTANCE = 1e-6  # parts meet if they are within this share of the domain's extent
LEAST_JUMP = 1e-4  # a jump below this share of the range of the Dirichlet values is ignored
# Edges are probed this share of their length away from a vertex, because parts that touch only at a
# vertex have a finite flow.
INSET = 0.05
MOST_EDGES = 50_000  # beyond this many edges, only an evenly spaced subset is probed
DIRECTIONS = 8  # the number of points, on a small circle around an edge, that are probed


def singular_contacts(equation: Equation) -> tuple[Array, Array]:
    """The singular contacts, necks and gaps (n, d), and the size of the cells that each needs.

    Raises a ValueError if one is beyond what a fit can resolve.
    """
    shape, d = equation.shape, equation.shape.dimension
    if equation.media is None or d == 1:
        return np.empty((0, d)), np.empty(0)
    corners = [_corners(region) for region in equation.media.shapes if not region.is_curved]
    places = np.hstack([at_walls := _interfaces_at_walls(equation), *corners])
    places = places[:, distance_outside(shape, places[0].T) < RADII[0] * shape.extent]
    centers, first, second = places[:, :: places.shape[1] // MOST_CORNERS + 1]
    radii = np.maximum(RADII * shape.extent, 1000 * equation.media.regions.nudge)
    on_circles = (circles(centers, first, second, radius, RAYS) for radius in radii)
    exponents, uniform = np.stack([_both_exponents(equation, x) for x in on_circles], axis=1)

    is_beyond = exponents < np.minimum(LEAST_EXPONENT[d], OF_UNIFORM[1] * uniform)
    # In space, a neck that looks like a contact on the two widest circles is not resolved either.
    if (refused := is_beyond[-1] | (is_beyond[0] & is_beyond[1] & (d == 3))).any():
        place = centers[refused.argmax()].round(-int(np.log10(radii[-1])))
        raise ValueError(
            "two good conductors, or one and a Dirichlet part, touch only at a "
            f"{'corner' if d == 2 else 'line'}, at {show(place)}. What flows "
            "through there depends on finer detail than can be resolved. Let them overlap, or "
            "leave a gap, as wide as in the real part and of at least "
            f"{radii[-2] if d == 2 else 3 * radii[1]:.1g}."
        )
    is_lowered = exponents < OF_UNIFORM[0] * uniform
    is_singular = is_lowered & (exponents < SINGULAR)
    # A thin layer looks like a contact at one radius only, as wider circles miss it.
    is_singular[1:-1] &= is_singular[:-2]
    is_singular[0] = False
    is_singular[-1] |= is_lowered[-1] & np.isin(centers, at_walls[0]).all(axis=1)
    least = np.where(is_singular.T, radii, np.inf).min(axis=1)
    sizes = np.maximum(least / 10, shape.extent * LEAST_CHANGE ** (1 / exponents.min(axis=0)))
    kept, cusps = is_singular.any(axis=0) & (d == 2), _cusps(equation)
    return np.vstack([centers[kept], cusps[0]]), np.append(sizes[kept], cusps[1])


def corners_near(equation: Equation, x: Array, reach: float) -> tuple[Array, Array]:
    """The nearest points (n, d) on the materials' corners or edges, and their distances from x.

    Columns of x are left out if that point is beyond `reach`, or is on the domain's wall.
    """
    shape, points = equation.shape, x.T
    feet, distances, tree = points.copy(), np.full(len(points), reach), KDTree(points)
    regions = equation.media.shapes if equation.media else []
    for region in (region for region in regions if not region.is_curved):
        for start, end in _sharp_edges(region):
            along = end - start
            rows = tree.query_ball_point((start + end) / 2, np.linalg.norm(along) / 2 + reach)
            if rows:
                shares = np.clip((points[rows] - start) @ along / (along @ along + 1e-300), 0, 1)
                on_edge = start + shares[:, None] * along
                gaps = np.linalg.norm(on_edge - points[rows], axis=1)
                nearer = np.array(rows)[is_nearer := gaps < distances[rows]]
                feet[nearer], distances[nearer] = on_edge[is_nearer], gaps[is_nearer]
    if (is_kept := distances < reach).any():
        found = feet[is_kept].T
        is_off_wall = distance_to_boundary(shape, found) > CONTACT_DISTANCE * shape.extent
        is_kept[is_kept] = shape.contains(found) & is_off_wall
    return feet[is_kept], distances[is_kept]


def _sharp_edges(region: Shape) -> Array:
    """The ends (n, 2, d) of the edges at which a region's surface bends; equal in the plane."""
    vertices, normals, _ = region.facets(region.reflecting_geometry)
    d = region.dimension
    ends = np.stack([vertices, np.roll(vertices, 2 - d, axis=1)], axis=2).reshape(-1, 2, d)
    _, first, edges = np.unique(ends.sum(axis=1), axis=0, return_index=True, return_inverse=True)
    normals, edges = normals.repeat(d, axis=0), edges.ravel()
    is_bent = (normals * normals[first[edges]]).sum(axis=1) < np.cos(LEAST_BEND)
    return np.asarray(ends[first[np.unique(edges[is_bent])]])


def _both_exponents(equation: Equation, x: Array) -> Array:
    """The exponent on each of the circles x (d, n, RAYS), and that in a uniform material."""
    conductivity, is_dirichlet = _on_circles(equation, x)
    alike = np.hstack([np.round(16 * np.log(conductivity + 1e-300)), is_dirichlet])
    _, first, kinds = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    k, held = conductivity[first], is_dirichlet[first]
    return np.array([_exponents(k, held), _exponents(np.sign(k), held)])[:, kinds.ravel()]


def _cusps(equation: Equation) -> tuple[Array, Array]:
    """The points (n, d) at which a round material nearly touches a surface, and the size of each.

    Across a gap g beside a sphere of radius R, the flux is concentrated within √(R g). If they
    touch, it is within R over the contrast.
    """
    assert equation.media is not None
    shape, least, most = equation.shape, equation.least_diffusion, equation.most_diffusion
    found, widest = [np.empty((0, shape.dimension + 1))], WIDEST_CUSP[shape.dimension]
    for ball in (one for one in equation.media.shapes if one.is_curved):
        center, radius = (ball.lower + ball.upper) / 2, ball.extent / 2
        for other in shape, *equation.media.shapes:
            apart = center - (other.lower + other.upper) / 2
            if other is ball or np.abs(apart).max() > radius + other.extent:
                continue
            normals = apart[None] / (np.linalg.norm(apart) + 1e-300)
            if not other.is_curved:
                vertices, normals, _ = other.facets(other.reflecting_geometry)
                heights = np.abs(((vertices[:, 0] - center) * normals).sum(axis=1))
                normals = normals[np.abs(heights - radius) < widest**2 * radius]
            if not normals.any():
                continue
            x = (center + radius * np.vstack([normals, -normals])).T
            reach = np.maximum(
                np.sqrt(radius * distance_to_boundary(other, x)), radius * least / most
            )
            is_cusp = (reach < widest * radius) & (distance_outside(shape, x) < reach)
            if other is shape:  # a Dirichlet wall acts as a good conductor, any other as a poor one
                within = shape.pull_inside(0.99 * x + 0.01 * center[:, None])
                is_good = equation.mean_diffusion(within) ** 2 > least * most
                feet, outward, faces = nearest_walls(equation.geometry, within)
                is_cusp &= (outward * (x - center[:, None])).sum(axis=0) > radius / 2
                is_cusp &= is_good == (equation.survey.parts_at(feet, faces) != REFLECTING)
            found.append(np.vstack([x, reach / 2]).T[is_cusp])
    return np.vstack(found)[:, :-1], np.vstack(found)[:, -1]


def _edges(vertices: Array, normals: Array, share: float) -> tuple[Array, Array, Array]:
    """A point on each edge of some facets, and two unit vectors across the edge, each (n, d).

    In space, the point is this share of the way along the edge. In the plane, an edge is a vertex.
    """
    d, ahead = normals.shape[1], np.roll(vertices, -1, axis=1) - vertices
    x = vertices if d == 2 else vertices + share * ahead
    across = ahead if d == 2 else np.cross(ahead, normals[:, None])
    across = across / (np.linalg.norm(across, axis=2, keepdims=True) + 1e-300)
    return x.reshape(-1, d), across.reshape(-1, d), normals.repeat(d, axis=0)


def _dirichlet_parts_near(equation: Equation, x: Array) -> Array:
    """The Dirichlet part, or REFLECTING, of the wall that is nearest to each column of x."""
    feet, _, faces = nearest_walls(equation.geometry, x)
    return equation.survey.parts_at(feet, faces)


def _corners(region: Shape) -> Array:
    """The corners of a region, each with two unit vectors that span its circles: shape (3, n, d).

    In space a corner is a point of an edge, and its circles lie in the plane across the edge.
    """
    facets = take(region.facets(region.reflecting_geometry), slice(MOST_CORNERS))
    shares = [0.5] if region.dimension == 2 else [INSET, 0.5]
    found = np.hstack([_edges(facets.vertices, facets.normals, share) for share in shares])
    return found[:, np.unique(found[0], axis=0, return_index=True)[1]]


def _interfaces_at_walls(equation: Equation) -> Array:
    """Points at which an interface meets the boundary, in the form of `_corners`."""
    shape, media = equation.shape, equation.media
    assert media is not None
    x = np.hstack(
        [
            equation.survey.boundary.points[:, :MOST_CORNERS],
            nearest_on_boundary(shape, equation.probes_in_all_media),
        ]
    )
    numbers, neighbours = media.at(x), KDTree(x.T).query(x.T, 2 * len(x) + 1)[1]
    first, k = np.nonzero(numbers[neighbours] != numbers[:, None])
    first, once = np.unique(first, return_index=True)
    here, there = x[:, first], x[:, neighbours[first, k[once]]]
    along = there - here
    for _ in range(BISECTIONS if len(first) else 0):
        middle = nearest_on_boundary(shape, (here + there) / 2)
        is_before = media.at(middle) == numbers[first]
        here, there = np.where(is_before, middle, here), np.where(is_before, there, middle)
    normals = nearest_walls(equation.geometry, here).normals
    along -= normals * (along * normals).sum(axis=0)
    along /= np.linalg.norm(along, axis=0) + 1e-300
    return np.array([here.T, along.T, normals.T])


def _on_circles(equation: Equation, x: Array) -> tuple[Array, Array]:
    """The conductivity at the points x (d, n, RAYS), and which of them touch a Dirichlet part.

    Both arrays have shape (n, RAYS). The conductivity is up to a common factor, and is 0 outside
    the domain. A point can touch a Dirichlet part only if it is inside and a neighbour is outside.
    """
    inside = equation.shape.contains(x.reshape(len(x), -1)).reshape(-1, RAYS)
    conductivity, is_dirichlet = np.zeros(inside.shape), np.zeros(inside.shape)
    if inside.any():
        conductivity[inside] = equation.mean_diffusion(x[:, inside])
    if (is_end := inside & ~(np.roll(inside, 1, axis=1) & np.roll(inside, -1, axis=1))).any():
        is_dirichlet[is_end] = _dirichlet_parts_near(equation, x[:, is_end]) != REFLECTING
    return conductivity, is_dirichlet


def _exponents(conductivity: Array, is_dirichlet: Array) -> Array:
    """The exponent α on each circle, by finite volumes; large if the circle is all outside."""
    k = conductivity / np.maximum(conductivity.max(axis=1, keepdims=True), 1e-300)
    here, following = np.arange(RAYS), np.roll(np.arange(RAYS), -1)
    links = 2 * k * k[:, following] / np.maximum(k + k[:, following], 1e-300)
    matrices = np.zeros((len(k), RAYS, RAYS))
    matrices[:, here, following] = matrices[:, following, here] = -links
    matrices[:, here, here] = links + np.roll(links, 1, axis=1) + 2 * k * is_dirichlet
    scales = np.divide(1, np.sqrt(k), out=np.zeros(k.shape), where=k > 0)
    values = np.linalg.eigvalsh(matrices * scales[:, :, None] * scales[:, None, :])
    # Skip the zero eigenvalues, which belong to the points outside the domain and to the constant
    # function on an arc with no Dirichlet end.
    lowest = np.where(values > 1e-12, values, 4.0).min(axis=1)
    return np.asarray(np.sqrt(lowest) * RAYS / (2 * np.pi))


def refuse_infinite_flow(equation: Equation, part: int, name: str) -> None:
    """Raise if `part` is a Dirichlet part that meets another one at a jump in the value."""
    partition = equation.partition
    indices, values = partition.dirichlet_index, equation.dirichlet_values
    others = [int(k) for k in np.flatnonzero(indices != REFLECTING) if k != part]
    if indices[part] == REFLECTING or not others or equation.shape.dimension == 1:
        return
    everywhere = np.hstack(
        [values[indices[k]](partition.samples[k][0].points) for k in [part, *others]]
    )
    least = LEAST_JUMP * np.ptp(everywhere) + 1e-12 * np.abs(everywhere).max()
    for other in others:
        # An edge of one part may end in the middle of an edge of the other, so both are probed.
        joint = np.hstack(
            [_contact_points(equation, part, other), _contact_points(equation, other, part)]
        )
        if joint.size:
            own, theirs = np.broadcast_arrays(*(values[indices[k]](joint) for k in (part, other)))
            if (jumps := np.abs(own - theirs)).max() > least:
                k = jumps.argmax()
                raise ValueError(
                    f"the flow through {name} is infinite: at {show(joint[:, k])} it meets "
                    f"Dirichlet part {indices[other] + 1}, and the value jumps from {own[k]:.6g} "
                    f"to {theirs[k]:.6g}. Leave a gap between the two, as wide as in the real "
                    "part; or let the values meet; or make one of them an nl.Convection."
                )


def _contact_points(equation: Equation, part: int, other: int) -> Array:
    """The points (d, n), on the edges of the pieces of `part`, that touch the part `other`."""
    shape, pieces = equation.shape, equation.partition.pieces
    x, across, normals = _edges(*pieces[part].facets[:2], INSET)
    x, radius = pieces[part].on_surface(x.T).T, CONTACT_DISTANCE * shape.extent
    low, high = bounds(pieces[other].facets.vertices)
    margin = radius + shape.is_curved * (high - low).max()  # a curved wall leaves its flat pieces
    is_near = ((low.min(axis=0) - margin <= x) & (high.max(axis=0) + margin >= x)).all(axis=1)
    rows = np.flatnonzero(is_near)[:: is_near.sum() // MOST_EDGES + 1]
    if len(rows):
        around = circles(x[rows], across[rows], normals[rows], radius, DIRECTIONS)
        beside = _dirichlet_parts_near(equation, shape.pull_inside(around.reshape(len(around), -1)))
        is_other = beside == equation.partition.dirichlet_index[other]
        rows = rows[is_other.reshape(-1, DIRECTIONS).any(axis=1)]
    return x[rows].T
