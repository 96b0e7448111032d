"""Reference solutions by scikit-fem, with quadratic triangles."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely
import skfem
from scipy.spatial import Delaunay, KDTree
from skfem.helpers import dot, grad, mul

Function = Callable[..., Any]


def rectangle_mesh(x: np.ndarray, y: np.ndarray) -> skfem.MeshTri:
    """With these grid lines."""
    return skfem.MeshTri.init_tensor(x, y)


def graded_mesh(x: Any, y: Any, levels: int, without: Any = None) -> skfem.MeshTri:
    """With this many ever thinner layers beside each of these grid lines; less a shapely hole."""
    near = np.append(0.5 * 0.3 ** np.arange(levels), np.arange(1, levels // 2) / levels)
    shares = np.unique(np.append(near, 1 - near).round(12))
    grid = [np.union1d(v, np.array(v)[:-1, None] + np.diff(v)[:, None] * shares) for v in (x, y)]
    mesh = rectangle_mesh(*grid)
    if without is None:
        return mesh
    return mesh.remove_elements(
        mesh.elements_satisfying(lambda x: shapely.contains_xy(without, *x))
    )


def square_mesh(cells: int, without: Function | None = None) -> skfem.MeshTri:
    """Of [-1, 1]², less the cells whose middles satisfy `without`."""
    mesh = rectangle_mesh(*[np.linspace(-1, 1, cells + 1)] * 2)
    return mesh if without is None else mesh.remove_elements(mesh.elements_satisfying(without))


def polygon_mesh(
    polygon: shapely.Polygon, size: float, corners: Any = (), levels: int = 0
) -> skfem.MeshTri:
    """Triangles of about this size, halved `levels` times towards each of the `corners`."""
    outline = np.unique(shapely.get_coordinates(shapely.segmentize(polygon, size)), axis=0)
    left, bottom, right, top = polygon.bounds
    grid = np.mgrid[left:right:size, bottom:top:size].reshape(2, -1).T
    inner = grid[shapely.contains_xy(polygon.buffer(-0.6 * size), *grid.T)]
    points = np.vstack([outline, inner])
    triangles = Delaunay(points).simplices
    areas = shapely.area(shapely.polygons(points[triangles]))
    keep = shapely.contains_xy(polygon, *points[triangles].mean(axis=1).T) & (
        areas > 1e-9 * size**2
    )
    if not np.isclose(areas[keep].sum(), polygon.area, rtol=1e-9):
        raise ValueError("the triangles do not follow the outline; take a smaller size")
    mesh = skfem.MeshTri(points.T.copy(), triangles[keep].T.copy())
    for level in range(levels):
        distances = KDTree(corners).query(mesh.p[:, mesh.t].mean(axis=1).T)[0]
        mesh = mesh.refined(np.flatnonzero(distances < 2 * size / 2**level))
    return mesh


def convection(*parts: Any) -> tuple[Function, Function]:
    """g and r for some `nl.Convection` parts with constant data, which functions keep apart."""
    return (
        lambda x, n: sum(part.h * part.ambient * part.where(x) for part in parts),
        lambda x, n: sum(part.h * part.where(x) for part in parts),
    )


def solve(mesh: skfem.MeshTri, points: Any, *data: Any, **more: Any) -> np.ndarray:
    """u at `points`, for the data that `solution` takes."""
    basis, u = solution(mesh, *data, **more)
    return basis.probes(np.array(points, float).T) @ u


def integral(mesh: skfem.MeshTri, *data: Any, **more: Any) -> float:
    """∫ u, likewise."""
    basis, u = solution(mesh, *data, **more)
    return float(skfem.LinearForm(lambda v, _: v).assemble(basis) @ u)


def energy(mesh: skfem.MeshTri, a: Function, dirichlet: Any) -> float:
    """∫ ½ a |∇u|², with no source. Between the values 0 and 1, that is the flow."""
    basis, u = solution(mesh, lambda x: 0, a=a, dirichlet=dirichlet)
    density = skfem.Functional(lambda w: a(w.x) * dot(grad(w.u), grad(w.u)) / 2)
    return float(density.assemble(basis, u=basis.interpolate(u)))


def solution(
    mesh: skfem.MeshTri,
    f: Function,
    g: Function | None = None,
    a: Any = ((1, 0), (0, 1)),
    b: Function | None = None,
    dirichlet: Sequence[tuple[Function | None, Any]] = (),
    robin: Function | None = None,
) -> tuple[skfem.Basis, np.ndarray]:
    """The elements, and u's coefficients. If nothing fixes u, its mean is zero.

    `a` is a matrix, or a function that gives a number. `dirichlet` lists (where, value); with
    None for `where`, that holds on all of the boundary.
    """
    basis = skfem.Basis(mesh, skfem.ElementTriP2())

    @skfem.BilinearForm
    def operator(u: Any, v: Any, w: Any) -> Any:
        advection = 0 if b is None else dot(np.array(b(w.x)), grad(u))
        flow = a(w.x) * grad(u) if callable(a) else mul(np.array(a)[..., None, None], grad(u))
        return dot(flow, grad(v)) / 2 - advection * v

    matrix = operator.assemble(basis)
    load = skfem.LinearForm(lambda v, w: f(w.x) * v).assemble(basis)
    if g is not None:
        load += skfem.LinearForm(lambda v, w: g(w.x, w.n) * v).assemble(basis.boundary())
    if robin is not None:
        cooling = skfem.BilinearForm(lambda u, v, w: robin(w.x, w.n) * u * v)
        matrix += cooling.assemble(basis.boundary())
    u = basis.zeros()
    if robin is not None and not dirichlet:
        u = skfem.solve(matrix, load)
    elif dirichlet:
        fixed = [basis.get_dofs(where).all() for where, _ in dirichlet]
        for dofs, (_, value) in zip(fixed, dirichlet, strict=True):
            u[dofs] = value(basis.doflocs[:, dofs]) if callable(value) else value
        u = skfem.solve(*skfem.condense(matrix, load, x=u, D=np.unique(np.concatenate(fixed))))
    else:
        pin = np.array([0])
        density = u + 1
        if b is not None:
            density = skfem.solve(*skfem.condense(matrix.T.tocsr(), u, x=density, D=pin))
        mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis)
        load -= (density @ load) / (mass @ density).sum() * (mass @ (u + 1))
        u = skfem.solve(*skfem.condense(matrix, load, D=pin))
        u -= u @ (mass @ density) / (mass @ density).sum()
    return basis, u
