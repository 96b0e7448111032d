# %% [markdown]
# # Tutorial: solve your own problem
#
# You need no probability to follow this. Describe a `Problem`; then call `solve` for values at
# points, `field` for the whole solution, `flow` for what crosses a wall, or `integrate` for a mean.
# We do so for a graded wall, a plate with a hole, a wall that warms up and a cube in 20 dimensions,
# and check each answer against one found another way. The [gallery](gallery.ipynb) has more to
# copy from.
#
# *Running this notebook takes a few minutes at most on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import shapely

import neumann_lib as nl

NOTEBOOKS = Path(nl.__file__).parents[1] / "notebooks"
sys.path[:0] = str(NOTEBOOKS), str(NOTEBOOKS / "extras")  # so that this runs from any folder
from paper_tables.tables import markdown
from support import Run, say
from yardsticks import finite_elements as fem

run = Run("tutorial", quick=quick, scheduler=scheduler, seed=seed)

# %% [markdown]
# ## Say what you have
#
# Give a `conductivity` $k$, and the library solves the engineer's equation. That is
#
# $$\nabla\cdot(k\nabla u)+b\cdot\nabla u-c\,u=-f,$$
#
# with a condition on each part of the boundary, whose outward normal is $n$.
# (Without a conductivity, it solves the paper's
# $\frac12\Delta u=-f$, whose half is a probabilist's habit.)
#
# | You have | You write |
# |---|---|
# | a conductivity, constant or smooth | `conductivity=k` |
# | another material in some region | `materials=[nl.Material(region, k)]` |
# | heat $f$ released per unit volume, or $q$ at a point | `source=f`, or `nl.PointSource(at, q)` |
# | an insulated wall | nothing: it is the default |
# | heat flowing **in**, $k\,\partial u/\partial n=q$ | `nl.Flux(where, q)`, or `total=watts` |
# | convection, $k\,\partial u/\partial n=h\,(u_\infty-u)$ | `nl.Convection(where, h, ambient)` |
# | a given temperature | `nl.Dirichlet(where, value)` |
# | a loss $c\,u$ per unit volume | `absorption=c` |
# | a flow $v$ that carries the heat | `drift=-v` |
# | a state at time 0 | `initial=u0` and `capacity=rho_c`, and a `horizon` when you solve |
#
# The three kinds of part go in the list `boundary`, where later parts cover earlier ones. `where`
# is `True` for the whole boundary; a region such as `nl.Ball(...)`, for exactly what lies in it; or
# a function, which picks the boundary where it is true. Each datum is a constant or a function of
# `x`, which holds many points at once: `x[0]` is all their first coordinates.
#
# Try it on a wall $0\le x\le1$ with $k=1+x$. Heat enters on the left at the rate $q=10$, and
# leaves on the right to air at 20°, with $h=2$. The same $q$ crosses every layer, so
# $u=20+q/h+q\ln\frac{2}{1+x}$.

# %%
q, h, air = 10, 2, 20
wall = nl.Problem(
    nl.Box([0], [1]),
    conductivity=lambda x: 1 + x[0],
    boundary=[nl.Flux(lambda x: x[0] < 0.5, q), nl.Convection(lambda x: x[0] > 0.5, h, air)],
)
estimate = nl.solve(wall, [[0], [0.5], [1]], tol=1e-3, seed=run.seed("wall"), **run.options)
estimate

# %%
exact = air + q / h + q * np.log(2 / (1 + estimate.points[:, 0]))
assert np.all(np.abs(estimate.value - exact) < 4 * estimate.stderr)
say(
    f"The formula gives {exact[0]:.6f}, {exact[1]:.6f} and {exact[2]:.6f}. `tol` is the standard "
    "error to reach, the time step's bias included; the truth should be within two of them about "
    "19 times in 20. Smooth problems often come out far better than asked."
)

# %% [markdown]
# ## Heat in a plate with a hole
#
# A plate with $k=1$ is held at 100° along its left edge and cooled by the same air along its right
# edge. Its other edges, and a hexagonal hole for a bolt, are insulated. `where` picks edges by
# their midpoints; compare with a margin, not with `==`.
#
# It pays to draw a problem before solving it. We add the first moments of three random walks, of
# the kind that the solver averages over. They bounce off the walls until they reach the hot edge.

# %%
outline = np.array([[0, 0], [2, 0], [2, 1], [0, 1]])
angles = np.arange(6) * np.pi / 3
centre, radius = np.array([0.8, 0.5]), 0.25
hole = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
held = nl.Dirichlet(lambda x: x[0] < 0.001, value=100)
cooled = nl.Convection(lambda x: x[0] > 2 - 1e-9, h=h, ambient=air)
plate = nl.Problem(nl.Polygon(outline, holes=[hole]), conductivity=1, boundary=[held, cooled])
print(plate)

starts, seed = [[0.3, 0.5], [1.1, 0.5], [1.8, 0.5]], run.seed("paths")
paths = [nl.trace(plate, start, horizon=0.05, seed=seed + k) for k, start in enumerate(starts)]
nl.plot(plate, paths, ax=plt.subplots(figsize=(6.6, 3.8))[1])
plt.show()

# %% [markdown]
# Now the temperature before the hole, beside it, behind it, and on the cooled edge.

# %%
probes = np.array([[0.4, 0.5], [0.8, 0.9], [1.2, 0.5], [2, 0.5]])
temperatures = nl.solve(plate, probes, tol=0.05, seed=run.seed("plate"), **run.options)
temperatures

# %% [markdown]
# For a picture, `field` gives the whole solution as a function that can be called at any point.
# Here `tol` is the largest error to allow anywhere.

# %%
field = nl.field(plate, tol=run.size("tol, field", 0.1, 0.5), seed=run.seed("field"), **run.options)
ax = nl.plot(field, plate, ax=plt.subplots(figsize=(7.5, 3.8))[1])
ax.plot(*probes.T, "o", color="white", markeredgecolor="black", zorder=4)
plt.show()

say(
    "The isotherms meet the insulated edges at right angles, and crowd where the heat squeezes "
    "past the hole. At the four probes (dots) the field is within "
    f"{np.abs(field(probes) - temperatures.value).max():.2f}° of the values above. The last "
    "section checks both against finite elements."
)

# %% [markdown]
# How much heat passes through? `flow` gives what enters by each part, so the two must cancel.

# %%
heat = nl.flow(plate, [held, cooled], tol=0.01, seed=run.seed("heat"), **run.options)
assert abs(heat.value.sum()) < 4 * np.hypot(*heat.stderr)
heat

# %% [markdown]
# `integrate` gives a mean over a part, a material or any region. A field knows its extremes, and
# `field.export("plate.vtu")` would write it for ParaView.

# %%
edge = nl.integrate(plate, over=cooled, mean=True, tol=0.02, seed=run.seed("edge"), **run.options)
coldest = field.min()
say(
    f"The cooled edge is at {edge.value:.2f} ± {edge.stderr:.2f}° on average. The coldest place is "
    f"{coldest.point.round(2)}, in the shadow of the hole, at {coldest.value:.1f}°."
)

# %% [markdown]
# ## A wall that warms up
#
# With an `initial` state the equation is $C\,\partial u/\partial t=\nabla\cdot(k\nabla u)+\dots$,
# where the `capacity` $C$ is density times specific heat. Here 200 mm of brick, with 100 mm of foam
# outside, start at 0 °C, and the room is heated to 20 °C.
#
# **Do not divide each conductivity by its own capacity.** That is right within each material, but
# between the two it would keep the wrong flux continuous. The dashed lines show what it does.

# %%
room = nl.Convection(lambda x: x[0] < 0.1, h=8, ambient=20)
outdoors = nl.Convection(lambda x: x[0] > 0.1, h=25, ambient=0)
foam = nl.Material(nl.Box([0.2], [0.3]), conductivity=0.04, capacity=4e4)
span, day = nl.Box([0], [0.3]), 3600 * np.array([1, 2, 4, 6, 9, 12, 18, 24])
house = nl.Problem(
    span, conductivity=0.8, capacity=1.6e6, materials=[foam], boundary=[room, outdoors], initial=0
)
mistaken = nl.Problem(
    span,
    conductivity=0.8 / 1.6e6,
    materials=[nl.Material(foam.region, 0.04 / 4e4)],
    boundary=[nl.Convection(room.where, 8 / 1.6e6, 20), nl.Convection(outdoors.where, 25 / 4e4)],
    initial=0,
)

_, ax = plt.subplots()
options = {"horizon": day, "tol": 0.05, "seed": run.seed("house"), **run.options}
right, wrong = (nl.solve(problem, [[0], [0.2]], **options) for problem in (house, mistaken))
for row, name in enumerate(["inner face", "between brick and foam"]):
    ax.plot(day / 3600, right.value[row], f"C{row}o-", label=name)
    ax.plot(day / 3600, wrong.value[row], f"C{row}--")
ax.set(xlabel="hours", ylabel="°C")
ax.legend()
plt.show()
say(
    f"After a day the back of the brick is at {right.value[1, -1]:.1f} °C. The mistaken problem "
    f"gives {wrong.value[1, -1]:.1f} °C, with as small an error bar."
)

# %% [markdown]
# ## Twenty dimensions
#
# A grid with just ten points along each axis of a 20-dimensional cube has $10^{20}$ nodes. A
# walker merely has 20 coordinates. To have an answer to check, take a plane wave $\cos(v\cdot x)$
# in $[-1,1]^{20}$, oblique to every axis, and work out its source and flux. The keyword `flux`
# holds wherever no part does, and gets the normal `n` too. With only a flux on the wall, $u$ is
# defined up to a constant, and the library gives the one of mean zero. The wave's mean
# is $\prod_i\sin(v_i)/v_i$.

# %%
v = np.linspace(0.2, 0.6, 20)
cube = nl.Problem(
    nl.Box(-np.ones(20), np.ones(20)),
    source=lambda x: v @ v * np.cos(v @ x),
    flux=lambda x, n: -(v @ n) * np.sin(v @ x),
    conductivity=1,
)
along = np.array([0, 0.15, 0.3, 0.45, 0.6])
points, tol = np.outer(along, np.ones(20)), run.size("tol, cube", 0.03, 0.1)
estimate = nl.solve(cube, points, tol=tol, seed=run.seed("cube"), **run.options)


def wave(t):
    return np.cos(t * v.sum()) - np.prod(np.sin(v) / v)


_, ax = plt.subplots()
ax.plot(t := np.linspace(0, 0.65), wave(t), "k--", label="exact")
ax.errorbar(along, estimate.value, 2 * estimate.stderr, fmt="o", label="walks, ± 2 standard errors")
ax.set(xlabel="$t$", ylabel=r"$u(t, t, \dots, t)$")
ax.legend()
plt.show()

assert np.all(np.abs(estimate.value - wave(along)) < 4 * estimate.stderr)
say(
    f"Five points to ± {tol} took {estimate.steps:.1e} steps. In the plane, the solver fits a "
    "close approximation and lets the walks correct it. Here no close fit is affordable, so "
    "expect two digits rather than six: each further one costs a hundred times more paths."
)

# %% [markdown]
# ## What the error messages tell you
#
# A Monte Carlo method returns a plausible number for almost any input, so the library checks yours
# first. Each message names the cause and a remedy. These are the usual slips.

# %%
disc = nl.Ball([0, 0], 1)
slips = {
    "Heating an insulated body": lambda: nl.solve(nl.Problem(disc, source=1), [0, 0]),
    "Giving the outflow as `flux`": lambda: nl.solve(nl.Problem(disc, source=1, flux=0.5), [0, 0]),
    "A point in the hole": lambda: nl.solve(plate, centre),
    "A `where` that misses": lambda: nl.Problem(
        plate.domain, dirichlet=nl.Dirichlet(lambda x: x[0] < 0)
    ),
    "Vertices out of order": lambda: nl.Polygon([[0, 0], [2, 0], [0, 1], [2, 1]]),
    "Two materials as one function": lambda: nl.Problem(
        disc, conductivity=lambda x: 1 + (x[0] > 0)
    ),
    "Convection with the wrong sign": lambda: nl.Convection(h=-h),
    "The widest part last": lambda: nl.Problem(plate.domain, boundary=[held, nl.Convection(h=h)]),
    "A flow across a jump": lambda: nl.flow(
        nl.Problem(plate.domain, boundary=[nl.Dirichlet(value=0), held]), held
    ),
}
for slip, attempt in slips.items():
    try:
        attempt()
    except ValueError as error:
        say(f"**{slip}.**\n> {error}")
    else:
        raise AssertionError(f"no error for: {slip}")

# %% [markdown]
# Some slips cannot be caught. Mix up your units, or leave out `conductivity=1`, and you have a
# valid problem, only not yours. So test your set-up on a case that you can solve, as we did with
# the wall. A `tol` that is out of reach is not an error either. The run stops at its `budget` of
# steps, or after the `seconds` that you allow, warns, and returns what it has with its true
# standard error.
#
# ## When finite elements are the better tool
#
# Here is the plate again, with quadratic elements from scikit-fem on two meshes.

# %%
on_edge = np.column_stack([np.full(100, 2), np.linspace(0.005, 0.995, 100)])


flux, robin = fem.convection(cooled)


def by_elements(size):
    """u at the probes, and the heat given off."""
    mesh = fem.polygon_mesh(shapely.Polygon(outline, [hole]), size, hole, levels=4)
    data = lambda x: 0, flux, 2 * np.eye(2)
    u = fem.solve(
        mesh, np.vstack([probes, on_edge]), *data, dirichlet=[(held.where, 100)], robin=robin
    )
    return np.append(u[:4], h * np.mean(u[4:] - air))


coarse, fine = by_elements(0.1), by_elements(0.025)
values = np.append(temperatures.value, heat.value[0])
errors = np.append(temperatures.stderr, heat.stderr[0])
assert np.all(np.abs(values - fine) < 4 * errors + np.abs(fine - coarse))
assert np.all(np.abs(field(probes) - fine[:4]) < field.error)

rows = [
    ["Walks", *map("{:.3f} ± {:.3f}".format, values, errors)],
    ["`nl.field`", *map("{:.3f}".format, field(probes)), ""],
    ["Elements of size 0.1", *map("{:.3f}".format, coarse)],
    ["Elements of size 0.025", *map("{:.3f}".format, fine)],
]
say(markdown(["", "Before", "Beside", "Behind", "Cooled edge", "Heat given off"], rows))

# %% [markdown]
# The methods agree. **In two dimensions, once you have a good mesh, finite elements are faster.**
# They also handle what this library does not: nonlinear laws, data that vary in time, systems such
# as elasticity. Walks earn their place when
#
# - you would rather not make a mesh: of a ragged outline, or of a solid from an STL file;
# - the dimension is above three, and there can be no mesh;
# - you want an error bar, or an independent check of another solver;
# - you have many processors: walks never talk to each other (see `executor=`).
#
# The [benchmarks](benchmarks.ipynb) put numbers on this, and
# [notebook 1](../01_introduction.ipynb) explains why averaging over walks solves the equation.
