"""A function that is a cubic along each axis in each cell of a tree."""

from dataclasses import dataclass

import numpy as np

from ...problems.materials import Media
from ...runtime.arrays import Array, contiguous
from ...runtime.jit import inline, kernel
from ..operators import Operator, derivative
from .tree import DEPTH, OUTSIDE, Lookup, Tree, descend, integer_coordinate, leaf_at, resolve

# The value and derivatives that an operator may ask for, by the axes along which they are taken.
DERIVATIVES = (), (0,), (0, 0), (1,), (0, 1), (1, 1), (2,), (0, 2), (1, 2), (2, 2)
Three = tuple[float, float, float]
Six = tuple[float, float, float, float, float, float]


@dataclass(frozen=True, eq=False)
class PiecewiseCubic:
    """A spline fit, stored as a tensor-product cubic on each fragment of each cell.

    It has the interface of `Approximation`, so that either can be a control variate.
    """

    tree: Tree
    lookup: Lookup
    powers: Array  # (fragments, 4^d): coefficients of the local coordinates' powers, in C order
    reach: float  # how far outside its cells rounding may put a point
    excess: float = 0.0  # the constant in the source that the fit leaves unexplained
    mean: float = np.nan  # the fit's mean over the domain, or NaN if quadrature did not give it
    mean_error: float = 0.0  # the error of that mean
    media: Media | None = None
    # If given, `powers` holds several functions side by side, and at each point they are added up
    # with these weights, of shape (m, functions).
    weights: Array | None = None

    def __call__(self, x: Array) -> Array:
        """The fit's values at the columns of x."""
        return self.apply(derivative(), x)

    def apply(self, operator: Operator, x: Array) -> Array:
        """The values of a differential operator, applied to the fit, at the columns of x."""
        stencils = np.zeros((len(operator), len(DERIVATIVES)))
        for row, (stencil, _) in zip(stencils, operator, strict=True):
            for axes, constant in stencil:
                row[DERIVATIVES.index(tuple(sorted(axes)))] += constant
        terms = np.empty((len(operator), x.shape[1]))
        media = self.media.at(x) if self.media else np.empty(0, np.int64)
        weights = np.empty((0, 0)) if self.weights is None else contiguous(self.weights)
        blend = weights, np.empty((1, 4 ** len(x)))
        _evaluate(
            self.tree,
            self.lookup,
            self.powers,
            self.reach,
            contiguous(x),
            media,
            *blend,
            stencils,
            terms,
        )
        for row, (_, factor) in zip(terms, operator, strict=True):
            if factor is not None:
                row *= factor
        return terms[0] if len(terms) == 1 else terms.sum(axis=0)

    @property
    def rounding(self) -> float:
        """An estimate of the rounding error in the fit's values."""
        return 1e-13 * float(np.median(np.abs(self.powers).sum(axis=1)))

    @property
    def step_cost(self) -> float:
        """The work, in steps, that scoring the fit adds to each step of a walk."""
        return 0.5 if len(self.tree.side) < 3 else 1.0


@inline
def _on_line(c0: float, c1: float, c2: float, c3: float, t: float) -> Three:
    """The cubic c0 + c1 t + c2 t² + c3 t³ at t, and its first and second derivatives."""
    return c0 + t * (c1 + t * (c2 + t * c3)), c1 + t * (2 * c2 + 3 * t * c3), 2 * c2 + 6 * t * c3


@inline
def _stored_line(powers: Array, row: int, at: int, t: float) -> Three:
    """`_on_line` for the four coefficients that start at powers[row, at]."""
    return _on_line(
        powers[row, at], powers[row, at + 1], powers[row, at + 2], powers[row, at + 3], t
    )


@inline
def _on_plane(powers: Array, row: int, at: int, s: float, t: float) -> Six:
    """Evaluate the bicubic whose 16 coefficients start at powers[row, at], at the point (s, t).

    Returns its value, and then its derivatives in the order s, ss, t, st, tt.
    """
    a, b = _stored_line(powers, row, at, t), _stored_line(powers, row, at + 4, t)
    c, d = _stored_line(powers, row, at + 8, t), _stored_line(powers, row, at + 12, t)
    value, by_s, by_ss = _on_line(a[0], b[0], c[0], d[0], s)
    by_t, by_st, _ = _on_line(a[1], b[1], c[1], d[1], s)
    return value, by_s, by_ss, by_t, by_st, _on_line(a[2], b[2], c[2], d[2], s)[0]


@inline
def _neighbour_in_play(tree: Tree, rows: Array, reach: float, x: Array, column: int) -> int:
    """A leaf within `reach` of x[:, column] whose entry in `rows` is not OUTSIDE.

    Rounding may put a point of the wall into a leaf that holds none of its medium.
    """
    second, last = min(1, len(x) - 1), len(x) - 1
    for corner in range(8):
        i = integer_coordinate(tree, 0, x[0, column] + reach * (2 * (corner & 1) - 1))
        j = integer_coordinate(tree, second, x[second, column] + reach * ((corner & 2) - 1))
        k = integer_coordinate(tree, last, x[last, column] + reach * ((corner >> 1 & 2) - 1))
        node = descend(tree, i, j, k, DEPTH)
        if rows[node] != OUTSIDE:
            return node
    raise ValueError("a walk left the cells of the fit; please report this, and use control=False")


@inline
def _blend(functions: Array, weights: Array, out: Array) -> None:
    """Write to `out` the weighted sum of coefficient vectors that lie end to end in `functions`."""
    for n in range(len(out)):
        out[n] = 0.0
    for k in range(len(weights)):
        weight, function = weights[k], functions[k * len(out) :]
        for n in range(len(out)):
            out[n] += weight * function[n]


@kernel
def _evaluate(
    tree: Tree,
    lookup: Lookup,
    all_powers: Array,
    reach: float,
    x: Array,
    media: Array,
    weights: Array,
    blended: Array,
    stencils: Array,
    out: Array,
) -> None:
    """Set out[k, j] to the fit's DERIVATIVES at x[:, j], weighted by stencils[k] and summed.

    `media` and `weights` have a row for each point, or are empty if they do not apply. `blended` is
    scratch space of shape (1, 4^d).
    """
    d = len(x)
    second, last = min(1, d - 1), d - 1
    for j in range(x.shape[1]):
        node, rows = leaf_at(tree, x, j), lookup.rows[media[j] if len(media) else 0]
        if rows[node] == OUTSIDE:
            node = _neighbour_in_play(tree, rows, reach, x, j)
        row, halvings = resolve(lookup, rows[node], x, j), float(1 << tree.level[node])
        powers = all_powers
        if len(weights):
            _blend(all_powers[row], weights[j], blended[0])
            powers, row = blended, 0
        # p, q and w convert lengths along the three axes to the local coordinates r, s and t.
        p, q, w = halvings / tree.side[0], halvings / tree.side[second], halvings / tree.side[last]
        r = (x[0, j] - tree.lower[0]) * p - tree.place[node, 0]
        s = (x[second, j] - tree.lower[second]) * q - tree.place[node, second]
        v_y = v_xy = v_yy = v_z = v_xz = v_yz = v_zz = 0.0
        if d == 1:
            v, v_x, v_xx = _on_line(
                powers[row, 0], powers[row, 1], powers[row, 2], powers[row, 3], r
            )
        elif d == 2:
            v, v_x, v_xx, v_y, v_xy, v_yy = _on_plane(powers, row, 0, r, s)
        else:
            t = (x[last, j] - tree.lower[last]) * w - tree.place[node, last]
            a, b = _on_plane(powers, row, 0, s, t), _on_plane(powers, row, 16, s, t)
            c, e = _on_plane(powers, row, 32, s, t), _on_plane(powers, row, 48, s, t)
            v, v_x, v_xx = _on_line(a[0], b[0], c[0], e[0], r)
            v_y, v_xy, _ = _on_line(a[1], b[1], c[1], e[1], r)
            v_z, v_xz, _ = _on_line(a[3], b[3], c[3], e[3], r)
            v_yy = _on_line(a[2], b[2], c[2], e[2], r)[0]
            v_yz = _on_line(a[4], b[4], c[4], e[4], r)[0]
            v_zz = _on_line(a[5], b[5], c[5], e[5], r)[0]
        for k in range(len(stencils)):
            along_x = p * (stencils[k, 1] * v_x + stencils[k, 2] * p * v_xx)
            along_y = q * (
                stencils[k, 3] * v_y + stencils[k, 4] * p * v_xy + stencils[k, 5] * q * v_yy
            )
            mixed_z = stencils[k, 7] * p * v_xz + stencils[k, 8] * q * v_yz
            along_z = w * (stencils[k, 6] * v_z + mixed_z + stencils[k, 9] * w * v_zz)
            out[k, j] = stencils[k, 0] * v + along_x + along_y + along_z
