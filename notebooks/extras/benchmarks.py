# %% [markdown]
# # Benchmarks of the solver
#
# What does an answer cost? Seconds change from one machine to the next, so every cost here is a
# ratio from this one run. The unit is a **baseline step**: one step of the loop that a careful
# numba user would write for the paper's Figure 1, source inlined (`yardsticks/plain_euler.py`).
#
# Times are CPU time on one thread, the best of a few repeats, and cover the whole call: checks,
# pilot runs and fitting. One-off compilation is left out. Run this on an otherwise idle machine.
# The paper's library has [benchmarks of its own](paper_benchmarks.ipynb).
#
# *Running this notebook takes about half an hour on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import contextlib
import itertools
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import matplotlib.pyplot as plt
import numba.core.event
import numpy as np
import shapely

import neumann_lib as nl
from neumann_lib import examples

NOTEBOOKS = Path(nl.__file__).parents[1] / "notebooks"
sys.path[:0] = str(NOTEBOOKS), str(NOTEBOOKS / "extras")  # so that this runs from any folder
from paper_tables.tables import markdown
from support import Run, say
from yardsticks import finite_elements as fem
from yardsticks import pin_sink, plain_euler, problems, roof, solids, stopwatch

run = Run("benchmarks", quick=quick, seed=seed)  # on this machine, whatever the scheduler
SCALE, REPEATS = run.size("scale", 1, 0.02), run.size("repeats", 5, 1)
STEP = stopwatch.baseline_step()
alone = {"seed": run.seed("all"), "workers": 1, "progress": False}
solve, spectral = partial(nl.solve, **alone), partial(nl.spectral, **alone)
say(f"On this processor ({stopwatch.processor()}) a baseline step takes **{STEP * 1e9:.1f} ns**.")


cost = partial(stopwatch.cost, repeats=REPEATS)


def step_cost(call, repeats=REPEATS):
    steps, result = cost(call, repeats=repeats)
    return steps / result.steps


def many(paths):
    return max(round(paths * SCALE), 10)


# %% [markdown]
# ## Steps per second
#
# These are the paper's workloads, which later sections use too.

# %%
fine, paper = nl.Euler(0.001), nl.Euler(0.001, 0.001, "paper")
bump, pure, mixed = examples.bump(), examples.pure(1), examples.mixed(1)
times = np.r_[1:10, 10:201:10] / 10
figure_1 = partial(solve, points=[-0.5, -0.5], scheme=fine, horizon=times, paths=many(20_480))
spheres = nl.WalkOnSpheres(0.1, corners="paper")
on_spheres = partial(solve, pure, [0, 0], scheme=spheres, horizon=10, paths=many(20_480))

# %% [markdown]
# Here is each scheme on each kind of domain, for $u=e^{x+y}$ with a Dirichlet part. A step of the
# default method is long and often meets a wall, and there each bounce counts as a step too.

# %%
L_SHAPE = nl.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])
left_side = nl.Dirichlet(lambda x: x[0] < -0.999, examples.mixed(1).exact)
data = examples.pure(1).source, examples.pure(1).flux
on_domains = {
    "Square": mixed,
    "Disc": nl.Problem(nl.Ball([0, 0], 1), *data, dirichlet=nl.Dirichlet(True, left_side.value)),
    "L-shape": nl.Problem(L_SHAPE, *data, dirichlet=left_side),
}
schemes = {"Euler, δ = 0.001": fine, "Spheres, h = 0.1": nl.WalkOnSpheres(0.1), "Default": None}
rows = []
for name, problem in on_domains.items():
    call = partial(solve, problem, [-0.5, -0.5], paths=many(24_000), control=False)
    costs = [step_cost(partial(call, scheme=scheme), 2) for scheme in schemes.values()]
    rows.append([name, *(f"{1e-6 / (STEP * c):.0f} ({c:.1f})" for c in costs)])
say(markdown(["Million steps a second (cost of one)", *schemes], rows))

# %% [markdown]
# ## The cost of an error
#
# This is what matters: the cost of reaching a standard error of $10^{-3}$ at one point, bias
# included. The pure and mixed problems have $u=e^{x+y}$; the L-shape has $f=1$ and a singular
# corner.

# %%
l_shape = nl.Problem(L_SHAPE, 1, dirichlet=nl.Dirichlet(left_side.where, 0))
tol, centre_value = run.size("tol", 1e-3, 3e-2), 1 - np.sinh(1) ** 2
races = [
    ("Pure Neumann", pure, [0, 0], centre_value, True),
    ("The same, `control=False`", pure, [0, 0], centre_value, False),
    ("Mixed", mixed, [0, 0], 1, True),
    ("L-shape", l_shape, [0.5, -0.5], 3.21619, True),
]
rows = []
for name, problem, point, truth, control in races:
    call = partial(solve, problem, point, tol=tol, control=control)
    steps, estimate = cost(call, repeats=REPEATS if control else 1)
    error, stderr = estimate.value[0] - truth, estimate.stderr[0]
    assert stderr <= tol and abs(error) < 4 * stderr + 1e-5
    rows.append([name, f"{error:.1e} ± {stderr:.1e}", f"**{steps:.1e}**"])
say(markdown([f"`tol={tol}`", "Error", "Cost"], rows))

# %% [markdown]
# With the control variate, most of the speed belongs to a fitted approximation, which the walks
# then correct and certify. The row without it shows the walks alone. The open problems draw error
# against cost for the paper's methods too; its pointwise schemes stall far above $10^{-3}$.
#
# ## Problems that people bring
#
# Thin sections, ragged outlines, and sources that wave, jump or are a thousandth of the domain
# wide; then materials, small windows, point sources, a quench, and a heat sink that is a mesh.
# `yardsticks/problems.py` states them, each with a truth found without walks. The cost covers the
# search of the data, the fits and the walks.
#
# The last two columns repeat each solve with many seeds, or fewer for the dearest. An honest error
# bar covers the truth within two standard errors about 95 times in 100. The root mean square of
# the errors, in standard errors, is then near 1, and below that where the bar is cautious.

# %%
names = run.size("problems", list(problems.CASES)[3:], ["steel channel", "tiny disc"])
SEEDS, rows, counts = run.size("seeds", 100, 2), [], []
for name in names:
    case = problems.CASES[name]()
    truth, accuracy, slack = case.truth, case.tol, case.slack
    steps, estimate = cost(partial(case.solve, **alone), repeats=min(REPEATS, 2))
    error, stderr = estimate.value[0] - truth, estimate.stderr[0]
    assert stderr <= accuracy and abs(error) < 4 * stderr + slack
    counts.append(SEEDS if estimate.steps < 1e7 else min(SEEDS, 30))
    rows.append(
        [name, f"{truth:.6g}", f"{accuracy:.2g}", f"{error:.1e} ± {stderr:.1e}", f"**{steps:.1e}**"]
    )
with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
    for row, name, count in zip(rows, names, counts, strict=True):
        seeds = range(run.seed("coverage"), run.seed("coverage") + count)
        scores = np.array(list(pool.map(partial(problems.score, name), seeds)))
        row += [f"{np.sum(np.abs(scores) <= 2)} of {count}", f"{np.sqrt(np.mean(scores**2)):.2f}"]
say(markdown(["Problem", "u", "`tol`", "Error", "Cost", "Covered", "RMS"], rows))

# %% [markdown]
# Many points share one fit and their batches of walks. So do the points of an integral.

# %%
crowd = np.random.default_rng(run.seed("crowd")).uniform(-1, 1, (many(10_000), 2))
steps, estimate = cost(partial(solve, pure, crowd, tol=1e-3), repeats=min(REPEATS, 2))
covered = np.mean(np.abs(estimate.value - examples.pure(1).exact(crowd.T)) <= 2 * estimate.stderr)
beam = problems.channel().problem
prandtl = nl.Problem(beam.domain, 2, diffusion=2, dirichlet=nl.Dirichlet())
integral_steps, stiffness = cost(partial(nl.integrate, prandtl, 2, tol=200, **alone))
say(
    f"{len(crowd):,} points of the pure Neumann problem, each to 1e-3, cost **{steps:.1e}**, and "
    f"{covered:.1%} of their bars cover the truth. The channel's torsion constant, "
    f"{stiffness.value:.0f} ± {stiffness.stderr:.0f} against {problems.TORSION_CONSTANT:.0f}, "
    f"costs **{integral_steps:.1e}**."
)

# %% [markdown]
# ## Against finite elements
#
# The peer is a mesh: scikit-fem, with quadratic triangles. First `nl.field`, for a largest
# error of $10^{-3}$ on the L-shape and of a thousandth of the corner's warping on the channel.
# The elements' cost includes making the mesh. They get the cheapest of a family of graded meshes
# that meets the tolerance, which a user would have to find without knowing the truth. `nl.field`
# finds its own cells, and pays for the walks that check them.

# %%
l_outline, beam_outline = (
    shapely.Polygon(problems.L_VERTICES),
    shapely.Polygon(problems.channel_outline()),
)
on_l = partial(fem.solve, f=lambda x: 1, dirichlet=[(left_side.where, 0)])
on_beam = partial(fem.solve, f=lambda x: 0, g=problems.warping_flux, a=2 * np.eye(2))
duels = {
    "L-shape": (l_shape, l_outline, on_l, [(0, 0)], 1, run.size("tol, fields", 1e-3, 3e-2)),
    "Steel channel": (
        beam,
        beam_outline,
        on_beam,
        [(7, 74), (7, -74)],
        56,
        7 if not quick else 100,
    ),
}


def by_elements(outline, solver, corners, size, levels, points):
    return solver(fem.polygon_mesh(outline, size, corners, levels), points)


rows = []
for name, (problem, outline, solver, corners, length, accuracy) in duels.items():
    rings = [outline.buffer(-length * inset, join_style="mitre") for inset in (1e-7, 0.01, 0.05)]
    points = shapely.get_coordinates(shapely.segmentize(rings, length / 4))
    elements = partial(by_elements, outline, solver, corners)
    truth = elements(length / (12 if quick else 48), 16 * (name == "L-shape"), points)
    meshes = []
    for size, levels in itertools.product(length / np.array([2, 4, 8, 16]), range(0, 13, 2)):
        with contextlib.suppress(ValueError):  # too coarse to follow the outline
            if (error := np.abs(elements(size, levels, points) - truth).max()) <= accuracy:
                meshes.append(
                    (cost(partial(elements, size, levels, points[:1]), repeats=REPEATS)[0], error)
                )
                if len(meshes) == 4:
                    break
    mesh_steps, mesh_error = min(meshes)
    steps, u = cost(partial(nl.field, problem, tol=accuracy, **alone), repeats=min(REPEATS, 2))
    error = np.abs(u(points) - truth).max()
    assert u.error <= accuracy and error <= accuracy
    ours = f"{error:.1e} (it says {u.error:.1e}) for {steps:.1e}"
    rows.append(
        [name, f"{mesh_error:.1e} for {mesh_steps:.1e}", ours, f"**{steps / mesh_steps:.0f}**"]
    )
say(markdown(["Largest error, and its cost", "Elements", "`nl.field`", "Times dearer"], rows))

# %% [markdown]
# The roof of ISO 10211 has four materials, whose conductivities differ by a factor of 8,000, and
# an aluminium sheet 1.5 mm thick. The error is the largest at the standard's nine points. The
# elements get the coarsest graded grid that is within 0.03 K, and a far finer one gives the truth.

# %%
roof_truth = roof.by_elements(run.size("levels, roof", 12, 8), roof.POINTS)
roof_tols = run.size("tols, roof", [0.1, 0.03], [1, 1])
levels = next(
    k for k in range(1, 8) if np.abs(roof.by_elements(k, roof.POINTS) - roof_truth).max() < 0.03
)
roof_calls = {
    "Elements": lambda: roof.by_elements(levels, roof.POINTS),
    f"`nl.field`, `tol={roof_tols[0]}`": lambda: nl.field(
        roof.problem(), tol=roof_tols[0], **alone
    )(roof.POINTS),
    f"`nl.solve`, `tol={roof_tols[1]}`": lambda: (
        solve(roof.problem(), roof.POINTS, tol=roof_tols[1]).value
    ),
}
rows = []
for name, call in roof_calls.items():
    steps, values = cost(call, repeats=min(REPEATS, 2))
    rows.append([name, f"{np.abs(values - roof_truth).max():.1e}", f"{steps:.1e}"])
say(markdown(["The roof", "Error", "Cost"], rows))

# %% [markdown]
# In space, making the mesh is much of the work. Here is a heat sink with 144 pins, and its
# temperature above the chip to about 1%. The peer is NGSolve, which gets the solid as CAD
# geometry, and both costs include building that solid. Elements of order 5 give the truth.
# Only this cell uses NGSolve, and leaves it out unless you have run `pip install ngsolve`.

# %%
pins, sink_tol = run.size("pins", pin_sink.PINS, 2), run.size("tol, pins", 0.15, 3)


def at_the_chip():
    estimate = solve(pin_sink.problem(pins), pin_sink.POINT, tol=sink_tol)
    return f"{estimate.value[0]:.2f} ± {estimate.stderr[0]:.2f}"


def everywhere(tol):
    with warnings.catch_warnings(action="ignore"):  # the table shows the error that was reached
        u = nl.field(pin_sink.problem(pins), tol=tol, **alone)
    return f"{u(pin_sink.POINT)[0]:.2f}; `u.error` is {u.error:.2f}"


def by_ngsolve(order):
    return f"{pin_sink.by_ngsolve(order, pins)(pin_sink.POINT)[0]:.2f}"


sink_calls = {f"`nl.solve`, `tol={sink_tol}`": at_the_chip}
for field_tol in run.size("tols, field on pins", [0.45, None], [9]):
    sink_calls[f"`nl.field`, `tol={field_tol}`"] = partial(everywhere, field_tol)
for order in (2, 3, 5) if pin_sink.HAS_NGSOLVE else ():
    sink_calls[f"NGSolve, order {order}"] = partial(by_ngsolve, order)
rows = []
for name, call in sink_calls.items():
    steps, value = cost(call, repeats=min(REPEATS, 2))
    rows.append([name, value, f"{steps:.1e}", f"{steps * STEP:.0f} s"])
say(markdown(["The pin heat sink", "K above the air", "Cost", "Time"], rows))

# %% [markdown]
# Now uniform meshes against `nl.spectral`, by the largest error at 200 random points of the
# square, and at three points of the L-shape.

# %%
cloud = np.random.default_rng(run.seed("points")).uniform(-1, 1, (200, 2))
l_points, l_truth = [[0.5, -0.5], [-0.5, 0.5], [-0.05, -0.05]], [3.21619, 1.06148, 2.13018]
right_side = [(lambda x: x[0] > 0.999, left_side.value)]
CELLS = run.size("cells", [4, 8, 16, 32, 64, 128], [4, 8])
cases = {
    "Pure Neumann": (pure, cloud, examples.pure(1).exact(cloud.T), None, data, []),
    "Mixed": (mixed, cloud, left_side.value(cloud.T), None, data, right_side),
    "L-shape": (
        l_shape,
        l_points,
        l_truth,
        lambda x: x.min(axis=0) > 0,
        [lambda x: 1],
        [(left_side.where, 0)],
    ),
}


def on_mesh(cells, points, without, data, dirichlet):
    return fem.solve(fem.square_mesh(cells, without), points, *data, dirichlet=dirichlet)


fig, axes = plt.subplots(1, 3, figsize=(10.5, 3.6), sharey=True)
rows, by_degree = [], {}
for ax, (name, (problem, points, truth, *mesh_problem)) in zip(axes, cases.items(), strict=True):
    meshes, fields = [], []
    for cells in CELLS:
        steps, values = cost(
            partial(on_mesh, cells, points, *mesh_problem), repeats=min(REPEATS, 2)
        )
        meshes.append((steps, np.abs(values - truth).max()))
    for degree in run.size("degrees", [4, 8, 12, 16], [2, 4]):
        steps, field = cost(partial(spectral, problem, degree), repeats=min(REPEATS, 2))
        fields.append((steps, np.abs(field(points) - truth).max()))
        by_degree.setdefault(name, {})[degree] = steps
    ax.loglog(*np.transpose(meshes), "s-", label="finite elements")
    ax.loglog(*np.transpose(fields), "o-", label="nl.spectral")
    ax.set(title=name, xlabel="cost, baseline steps")
    rows.append([name, *(f"{e:.1e} for {c:.1e}" for c, e in (meshes[-2], fields[-2]))])
axes[0].set(ylabel="largest error")
axes[2].legend()
plt.show()
headings = [f"Elements, {CELLS[-2]} cells a side", f"Degree {list(by_degree[name])[-2]}"]
say(markdown(["Error, and its cost", *headings], rows))

# %% [markdown]
# The mesh wins wherever three or four digits will do, and on the L-shape it wins outright. The
# spectral method wins when the solution is smooth and many digits are wanted; so would any
# deterministic spectral method, at less cost.
#
# ## How the cost grows
#
# With the paths, the dimension, the number of edges (a regular polygon, with a Dirichlet half) and
# the degree.

# %%
coarse = nl.Euler(0.002)
by_paths = {
    n: cost(partial(solve, pure, [0, 0], paths=n, control=False), repeats=3)[0]
    for n in map(many, (1e4, 1e5, 1e6))
}
by_dimension, by_edges = {}, {}
for d in 1, 2, 5, 10, 20, 50:
    cube = nl.Problem(nl.Box([-1] * d, [1] * d), -d, 1)
    call = partial(solve, cube, [0] * d, scheme=coarse, horizon=2, paths=many(40_000 / d))
    by_dimension[d] = step_cost(call, 2)
for n in 10, 100, 1000, 10_000:
    angles = 2 * np.pi * np.arange(n) / n
    polygon = nl.Polygon(np.c_[np.cos(angles), np.sin(angles)])
    problem = nl.Problem(polygon, *data, dirichlet=nl.Dirichlet(lambda x: x[1] < 0))
    call = partial(solve, problem, [0, 0], paths=many(10_000), control=False)
    for name, scheme in schemes.items():
        by_edges.setdefault(name.split(",")[0], {})[n] = step_cost(partial(call, scheme=scheme), 2)

fig, axes = plt.subplots(1, 4, figsize=(11.5, 3.3))
panels = [
    ("paths", "a solve", {"": by_paths}),
    ("dimension", "an Euler step", {"": by_dimension}),
    ("edges", "a step", by_edges),
    ("degree", "nl.spectral", by_degree),
]
for ax, (size, what, curves) in zip(axes, panels, strict=True):
    for label, curve in curves.items():
        ax.loglog(list(curve), list(curve.values()), "o-", label=label)
    ax.set(xlabel=size, title=f"Cost of {what}")
axes[2].legend()
axes[3].set(xscale="linear", xticks=list(by_degree["Mixed"]))
axes[3].legend()
plt.show()
*_, fewer, more = by_paths.values()
say(
    f"Ten times the paths take **{more / fewer:.1f}** times as long. From 100 edges to 10,000, a "
    "step grows dearer by "
    + ", ".join(f"**{c[10_000] / c[100]:.1f}** ({name})" for name, c in by_edges.items())
    + "."
)

# %% [markdown]
# And with the triangles of a mesh: a torus, half of which is cold. Each size gets a new process
# for its peak memory, which covers the set-up and a solve with fits.

# %%
on_ring = """
import neumann_lib as nl
from yardsticks import solids
ring = nl.Problem(nl.Mesh(*solids.ring({})), 1, dirichlet=nl.Dirichlet(lambda x: x[0] > 0))
nl.solve(ring, [-1, 0, 0], tol={}, seed=1, progress=False)
"""
rows = []
for n in run.size("triangles", [10**4, 10**5, 10**6], [1000]):
    set_up, ring = cost(partial(nl.Mesh, *solids.ring(n)), repeats=min(REPEATS, 2))
    problem = nl.Problem(ring, 1, dirichlet=nl.Dirichlet(lambda x: x[0] > 0))
    call = partial(solve, problem, [-1, 0, 0], paths=many(4000), control=False)
    costs = [step_cost(partial(call, scheme=scheme), 2) for scheme in (fine, None)]
    megabytes = stopwatch.in_new_process(on_ring.format(n, 0.01 / SCALE))[1]
    rows.append([f"{n:,}", f"{set_up:.1e}", *(f"{c:.1f}" for c in costs), f"{megabytes:.0f} MB"])
say(markdown(["Triangles", "Set-up", "An Euler step", "A default step", "Peak memory"], rows))

# %% [markdown]
# The default method counts each step in a mesh as three, and the table follows its count.
#
# ## Threads
#
# Here the clock is the wall's, and a figure is the median of several turns. Kernels release
# Python's lock, but the Python between them does not, so a workload with more of it gains less.
# Dask workers are processes, and do not share that lock.


# %%
def plain_loops(workers):
    with ThreadPoolExecutor(workers) as pool:
        for k in range(8):
            pool.submit(plain_euler.baseline, np.random.default_rng(k), many(500), 20_000, 1e-3)


workloads = {
    "Plain loops, which share nothing": plain_loops,
    "Figure 1": partial(figure_1, bump, paths=many(40_960)),
    "Walk on spheres": partial(on_spheres, paths=many(81_920)),
    "Euler, mixed": partial(solve, mixed, [0, 0], scheme=fine, paths=many(32_768)),
    "Spectral assembly": partial(spectral, pure, 4, scheme=paper, horizon=10, paths=many(512)),
    "Default, `control=False`": partial(solve, pure, [0, 0], paths=many(1.5e6), control=False),
    "Default, L-shape": partial(solve, l_shape, [0.5, -0.5], paths=many(98_304)),
}
gains = {name: [] for name in workloads}
for _ in range(REPEATS):  # in turns, so that all meet the same state of a shared machine
    for name, call in workloads.items():
        one, two = (stopwatch.timed(partial(call, workers=n), time.perf_counter)[0] for n in (1, 2))
        gains[name].append(one / two)
rows = [[name, f"{np.median(turns):.2f}"] for name, turns in gains.items()]
say(markdown(["Workload", "Two threads against one"], rows))

# %% [markdown]
# ## Start-up and memory
#
# Each line is a new Python process. All but those that say "compiling" find numba's cache on disk.

# %%
script = """
import numpy as np, neumann_lib as nl
u = lambda x: np.exp(x[0] + x[1])
square = nl.Box([-1, -1], [1, 1])
problem = nl.Problem(square, lambda x: -u(x), lambda x, n: (n[0] + n[1]) * u(x) / 2)
nl.solve(problem, [0, 0], progress=False, {})
"""
starts = {}
for options in "tol=1e-3", *(f"paths={many(n)}, control=False" for n in (5e5, 5e6)):
    runs = [stopwatch.in_new_process(script.format(options)) for _ in range(min(REPEATS, 2))]
    starts[f"`{options}`"] = min(runs)
first_runs = {"`tol=1e-3`": script.format("tol=1e-3"), "A mesh": on_ring.format(1000, 0.1)}
for name in run.size("first runs", list(first_runs), []):
    with tempfile.TemporaryDirectory() as empty:
        cold = f"import os; os.environ['NUMBA_CACHE_DIR'] = {empty!r}" + first_runs[name]
        starts[f"{name}, compiling"] = stopwatch.in_new_process(cold)
rows = [
    [name, f"{steps:.1e}", f"{steps * STEP:.1f} s", f"{megabytes:.0f} MB"]
    for name, (steps, megabytes) in starts.items()
]
say(markdown(["Import, then solve with", "Cost", "Time", "Peak memory"], rows))

with numba.core.event.install_recorder("numba:compile") as compilations:
    solve(nl.Problem(examples.SQUARE, lambda x: np.sin(3 * x[0])), [0, 0], tol=tol)
assert not compilations.buffer
say("A solve with a new source function compiled nothing.")
