# %% [markdown]
# # Gallery
#
# Problems of the kinds that people bring. Each is stated in a few lines, drawn, and checked
# against an answer found another way. Copy the one that is nearest to yours; the
# [tutorial](tutorial.ipynb) explains the words.
#
# *Running this notebook takes a few minutes at most on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import shapely
from scipy.optimize import brentq

import neumann_lib as nl

NOTEBOOKS = Path(nl.__file__).parents[1] / "notebooks"
sys.path[:0] = str(NOTEBOOKS), str(NOTEBOOKS / "extras")  # so that this runs from any folder
from support import Run, say
from yardsticks import finite_elements as fem
from yardsticks import problems, solids

run = Run("gallery", quick=quick, scheduler=scheduler, seed=seed)
options = {"seed": run.seed("all"), **run.options}
COARSE = run.size("factor on tolerances", 1, 5)


def check(what, estimate, truth, source, slack=0.0):
    """Show an estimate beside the truth. It must be within four standard errors."""
    value, stderr = np.ravel(estimate.value)[0], np.ravel(estimate.stderr)[0]
    assert abs(value - truth) < 4 * stderr + slack and 8 * stderr < abs(truth)
    digits = int(np.clip(1 - np.floor(np.log10(stderr)), 0, 9))
    stderr = max(stderr, 10.0**-digits)
    say(f"{what}: **{value:.{digits}f} ± {stderr:.{digits}f}**; {truth:.{digits}f} by {source}.")


# %% [markdown]
# ## A steel section
#
# How stiff is a 200 × 90 mm channel against twisting? Prandtl's stress function solves
# $-\Delta\phi=2$, with $\phi=0$ on the outline, and the torsion constant is $J=2\int\phi$. The
# outline is a plain list of vertices. We check $J$ by finite elements on a graded mesh.

# %%
outline = problems.channel_outline()
section = nl.Problem(nl.Polygon(outline), 2, conductivity=1, dirichlet=nl.Dirichlet())
J = nl.integrate(section, weight=2, tol=100 * COARSE, **options)
nl.plot(nl.field(section, tol=0.3 * COARSE, **options))
plt.show()

mesh = fem.polygon_mesh(shapely.Polygon(outline), 1.5, [(7, 74), (7, -74)], levels=2)
truth = 2 * fem.integral(mesh, lambda x: 2, a=2 * np.eye(2), dirichlet=[(None, 0)])
check("The torsion constant in mm⁴", J, truth, "finite elements", slack=20)

# %% [markdown]
# ## A layered wall
#
# Plaster, brick and mineral wool stand between a room at 20 °C and air at −5 °C, with the usual
# transfer coefficients on either side. Layers in series have a formula. Then a steel tie pierces
# the wool. That has none, so we turn to finite elements.

# %%
faces, conductivities = [0, 0.02, 0.22, 0.32], [0.5, 0.8, 0.04]  # m, and W/(m K)
layers = [
    nl.Material(nl.Box([left, 0], [right, 0.2]), k)
    for left, right, k in zip(faces, faces[1:], conductivities, strict=False)
]
room = nl.Convection(lambda x: x[0] < 1e-9, h=8, ambient=20)
outdoors = nl.Convection(lambda x: x[0] > 0.32 - 1e-9, h=25, ambient=-5)


def wall(materials):
    box = nl.Box([0, 0], [0.32, 0.2])
    return nl.Problem(box, conductivity=1, materials=materials, boundary=[room, outdoors])


resistance = 1 / 8 + np.sum(np.diff(faces) / conductivities) + 1 / 25
inner_face = nl.solve(wall(layers), [0, 0.1], tol=0.01 * COARSE, **options)
check("The inner face, in °C", inner_face, 20 - 25 / resistance / 8, "resistances in series")
loss = nl.flow(wall(layers), room, tol=1e-3 * COARSE, **options)
check("The heat flow, in W/m", loss, 0.2 * 25 / resistance, "the same", slack=1e-9)

# %%
tied = wall([*layers, nl.Material(nl.Box([0.22, 0.09], [0.32, 0.11]), 15)])
inner_face = nl.solve(tied, [0, 0.1], tol=0.02 * COARSE, **options)
nl.plot(nl.field(tied, tol=0.2 * COARSE, **options), tied)
plt.show()


def conductivity(x):
    in_tie = (x[0] > 0.22) & (abs(x[1] - 0.1) < 0.01)
    return np.where(in_tie, 15, np.take(conductivities, np.searchsorted(faces[1:-1], x[0])))


mesh = fem.rectangle_mesh(np.linspace(0, 0.32, 129), np.linspace(0, 0.2, 81))
flux, robin = fem.convection(room, outdoors)
(truth,) = fem.solve(
    mesh, [[0, 0.1]], lambda x: 0, flux, lambda x: 2 * conductivity(x), robin=robin
)
check("With the tie", inner_face, truth, "finite elements", slack=0.003)

# %% [markdown]
# ## A thermal bridge
#
# Case 2 of the standard ISO 10211 is a roof 500 mm wide: concrete on top, and below it insulation
# in an aluminium profile, which a wooden batten holds. The standard gives its heat flow as
# 9.5 W/m, and lets a program be off by 0.1.

# %%
profile = [(0, 0), (500, 0), (500, 1.5), (1.5, 1.5), (1.5, 35), (15, 35), (15, 36.5), (0, 36.5)]
below = nl.Convection(lambda x: x[1] < 1e-9, h=1 / 0.11, ambient=20)
above = nl.Convection(lambda x: x[1] > 0.0475 - 1e-9, h=1 / 0.06, ambient=0)
roof = nl.Problem(
    nl.Box([0, 0], [0.5, 0.0475]),
    conductivity=0.029,
    materials=[
        nl.Material(nl.Box([0, 0.0415], [0.5, 0.0475]), 1.15),
        nl.Material(nl.Box([0, 0.0365], [0.015, 0.0415]), 0.12),
        nl.Material(nl.Polygon(np.array(profile) / 1000), 230),
    ],
    boundary=[below, above],
)
loss = nl.flow(roof, below, tol=0.01 * COARSE, **options)
ax = nl.plot(nl.field(roof, tol=0.2 * COARSE, **options), roof, ax=plt.subplots(figsize=(8, 4))[1])
ax.set(xlim=(-0.002, 0.1))
plt.show()
check("The heat flow, in W/m", loss, 9.5, "the standard", slack=0.05)

# %% [markdown]
# ## A microstrip
#
# A copper trace, 0.15 mm wide and 0.035 mm thick, lies on a board 0.12 mm thick whose relative
# permittivity is 4.2, within a grounded shield. With the permittivity as the conductivity, the flow
# out of the trace at 1 V is its capacitance per unit length, over $\varepsilon_0$. From that, $C$,
# and the same without the board, $C_0$, the line's impedance is $376.73\,\Omega/\sqrt{CC_0}$.

# %%
copper = shapely.box(0.425, 0.12, 0.575, 0.155)
gap = shapely.box(0, 0, 1, 0.6) - copper
shield, trace = nl.Dirichlet(value=0), nl.Dirichlet(nl.Box([0.4, 0.1], [0.6, 0.2]), 1)
board = nl.Material(nl.Box([0, 0], [1, 0.12]), 4.2)
line, bare = (
    nl.Problem(nl.Polygon(gap), conductivity=1, materials=materials, boundary=[shield, trace])
    for materials in ([board], [])
)
C, C0 = (nl.flow(problem, trace, tol=0.003 * COARSE, **options) for problem in (line, bare))
nl.plot(nl.field(line, tol=0.01 * COARSE, **options), line)
plt.show()

impedance = 376.73 / np.sqrt(C.value * C0.value)
relative_error = np.hypot(C.stderr / C.value, C0.stderr / C0.value) / 2
mesh = fem.graded_mesh([0, 0.425, 0.575, 1], [0, 0.12, 0.155, 0.6], 10, without=copper)
held = [(None, 0), (lambda x: shapely.intersects_xy(copper.buffer(1e-9), *x), 1)]
truths = [fem.energy(mesh, lambda x, e=e: 2 * np.where(x[1] < 0.12, e, 1), held) for e in (4.2, 1)]
estimate = SimpleNamespace(value=impedance, stderr=relative_error * impedance)
check("The impedance, in Ω", estimate, 376.73 / np.prod(truths) ** 0.5, "finite elements", 0.005)

# %% [markdown]
# ## A cooling fin
#
# An aluminium fin, 100 mm long and 1 mm thick, has its base at 100 °C in air at 20 °C. Its tip
# sees only the first term of a series, whose rate $m$ solves $m\tan(mt/2)=h/k$.

# %%
length, half, k, h = 0.1, 0.0005, 200, 25
base = nl.Dirichlet(lambda x: x[0] < 1e-9, 100)
air = nl.Convection(h=h, ambient=20)
fin = nl.Problem(nl.Box([0, -half], [length, half]), conductivity=k, boundary=[air, base])
along = np.linspace(length, 0.01, 10)
profile = nl.solve(fin, np.c_[along, 0 * along], tol=0.05 * COARSE, **options)

m = brentq(lambda m: m * np.tan(m * half) - h / k, 0, 1 / half)
x = np.linspace(length, 0)
shape = np.cosh(m * (length - x)) + h / (m * k) * np.sinh(m * (length - x))
series = 20 + 160 * np.sin(m * half) / (m * half + np.sin(2 * m * half) / 2) * shape / shape[-1]

plt.plot(1000 * x, series, "k--", label="series")
plt.errorbar(1000 * along, profile.value, 2 * profile.stderr, fmt="o", label="walks")
plt.gca().set(xlabel="distance from the base, mm", ylabel="°C")
plt.legend()
plt.show()
check("The tip, in °C", profile, series[0], "the series")

# %% [markdown]
# ## Narrow escape
#
# A molecule diffuses in a round cell until it finds a small window. Its mean time to do so solves
# $-D\Delta u=1$, with $u=0$ in the window. A region as `where` picks exactly the wall within it.
# For a window that reaches the angle $\varepsilon$ either way, the time from the centre of the unit
# disc is $\big(\frac14-\ln\sin\frac\varepsilon2\big)/D$.

# %%
angle = 0.05
window = nl.Dirichlet(nl.Ball([1, 0], 2 * np.sin(angle / 2)))
cell = nl.Problem(nl.Ball([0, 0], 1), 1, conductivity=1, dirichlet=window)
time = nl.solve(cell, [0, 0], tol=0.005 * COARSE, **options)
nl.plot(nl.field(cell, tol=0.05 * COARSE, **options), cell)
plt.show()
check("The mean time from the centre", time, 1 / 4 - np.log(np.sin(angle / 2)), "the formula")

# %% [markdown]
# ## Electrodes
#
# A unit current enters a conducting disc at one point of its rim, $A$, and leaves at another, $B$.
# Nothing fixes the potential, so the library gives the one of mean zero, which here is
# $\ln\big(|x-B|/|x-A|\big)/\pi k$. We ask for the electric field as well.

# %%
A, B, probe = np.array([1, 0]), np.array([-0.6, 0.8]), np.array([0.4, -0.2])
disc = nl.Problem(nl.Ball([0, 0], 1), [nl.PointSource(A, 1), nl.PointSource(B, -1)], conductivity=2)
potential = nl.solve(disc, probe, tol=1e-4 * COARSE, gradient=True, **options)
nl.plot(nl.field(disc, tol=1e-3 * COARSE, **options), disc).plot(*probe, "wo")
plt.show()

to_a, to_b = probe - A, probe - B
check(
    "At the white dot", potential, np.log(to_b @ to_b / (to_a @ to_a)) / (4 * np.pi), "the formula"
)
slope = (to_b / (to_b @ to_b) - to_a / (to_a @ to_a)) / (2 * np.pi)
assert np.all(abs(potential.gradient - slope) < 4 * potential.gradient_stderr + 1e-12)
say(f"Its gradient there is {potential.gradient[0].round(5)}; {slope.round(5)} by the formula.")

# %% [markdown]
# ## A quenched ball
#
# A ball at temperature 1 is dropped into a bath at 0. An `initial` state makes the problem one in
# time, and `horizon` says when to look. The check is Fourier's series.

# %%
ball = nl.Problem(nl.Ball([0, 0, 0], 1), conductivity=1, initial=1, dirichlet=nl.Dirichlet())
radii, times = np.array([0.5, 0, 0.25, 0.75, 0.9]), [0.05, 0.1, 0.2]
cooling = nl.solve(ball, np.outer(radii, [1, 0, 0]), horizon=times, tol=3e-3 * COARSE, **options)


def fourier(r, t):
    n = np.arange(1, 200)
    return np.sinc(np.outer(r, n)) @ (-2 * (-1.0) ** n * np.exp(-((n * np.pi) ** 2) * t))


r = np.linspace(0, 1)
for t, value, stderr in zip(times, cooling.value.T, cooling.stderr.T, strict=True):
    assert np.all(abs(value - fourier(radii, t)) < 4 * stderr)
    plt.plot(r, fourier(r, t), "k--", linewidth=1)
    plt.errorbar(radii, value, 2 * stderr, fmt="o", label=f"$t={t}$")
plt.gca().set(xlabel="radius", ylabel="temperature")
plt.legend()
plt.show()
check("Halfway out, at $t=0.05$", cooling, fourier([0.5], 0.05)[0], "the series (dashed)")

# %% [markdown]
# ## A heat sink
#
# An extruded aluminium sink takes 12 W through its base, and a fan cools its sides. Lengths are in
# mm. We make its triangles here; `nl.Mesh("sink.stl")` would read them from a file. Its two ends
# are insulated, so that finite elements on the profile can check the solid.

# %%
k, h, comb = 0.2, 1e-4, solids.comb()  # W/(mm K), and W/(mm² K)
fan = nl.Convection(h=h)
heater = nl.Flux(lambda x: x[1] < 1e-9, total=12)
ends = nl.Flux(lambda x: abs(x[2] - 15) > 15 - 1e-9, 0)
sink = nl.Problem(nl.Mesh(*solids.prism(comb, 30)), conductivity=k, boundary=[fan, heater, ends])
print(sink)
rise = nl.solve(sink, [20, 0, 15], tol=0.2 * COARSE, **options)

picture = nl.field(sink, tol=run.size("tol, heat sink", 0.08, 2.5), **options)
nl.plot(picture, sink)
plt.show()
hottest = picture.max()
say(f"It is hottest at {hottest.point.round(1)}, {hottest.value:.1f} K above the air.")

mesh = fem.polygon_mesh(comb, 0.5, shapely.get_coordinates(comb), levels=4)
flux, robin = lambda x, n: 12 / (40 * 30) * heater.where(x), lambda x, n: h * ~heater.where(x)
(truth,) = fem.solve(mesh, [[20, 0]], lambda x: 0, flux, 2 * k * np.eye(2), robin=robin)
check("The middle of the base, in K above the air", rise, truth, "finite elements", slack=1e-3)
