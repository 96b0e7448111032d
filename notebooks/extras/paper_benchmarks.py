# %% [markdown]
# # Benchmarks of the paper's library
#
# Each call of `neumann_lib.paper` is timed here, small and large, beside a *plain loop*. That is
# the same algorithm as a careful numba user writes it: one walker at a time, in float64, with the
# square and the data inlined (`yardsticks/`).
#
# Seconds change from one machine to the next, so the unit is a **baseline step**: one step of the
# plain loop for the paper's Figure 1. Times are CPU time on one thread, the best of a few repeats,
# and cover the whole call, checks included. Run this on an otherwise idle machine. The solver has
# [benchmarks of its own](benchmarks.ipynb).
#
# *Running this notebook takes about 3 minutes on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from neumann_lib import paper
from neumann_lib.paper import examples

NOTEBOOKS = Path(paper.__file__).parents[2] / "notebooks"
sys.path[:0] = str(NOTEBOOKS), str(NOTEBOOKS / "extras")  # so that this runs from any folder
from paper_tables.tables import markdown
from support import Run, say
from yardsticks import plain_euler, plain_spheres, stopwatch

run = Run("paper_benchmarks", quick=quick, seed=seed)  # on this machine, whatever the scheduler
LARGE, REPEATS = run.size("paths, large", 40_000, 400), run.size("repeats", 3, 1)
SMALL, STEP, rng = 100, stopwatch.baseline_step(), np.random.default_rng(run.seed("plain"))
cost = partial(stopwatch.cost, repeats=REPEATS + 1)  # the first call may compile
say(f"On this processor ({stopwatch.processor()}) a baseline step takes **{STEP * 1e9:.1f} ns**.")

# %% [markdown]
# ## The plain loops
#
# First the cost of one step of each, and a check that it computes the right thing.

# %%
DT, plain, scores = 0.001, {"Figure 1": 1.0}, np.empty(LARGE // 20)
pure, mixed, bump = examples.pure(1), examples.mixed(1), examples.bump()
for name, problem, horizon in ("pure", pure, 10.0), ("mixed", mixed, np.inf):
    total, steps = cost(partial(plain_euler.tables, rng, scores, DT, horizon))
    plain[name] = total / (steps if horizon == 10 else 3 / DT * len(scores))  # a walk lasts 3
    assert abs(scores.mean() - problem.exact([0, 0])) < 4 * scores.std() / np.sqrt(len(scores))

total, (_, spheres) = cost(partial(plain_spheres.walk, LARGE // 10))
plain["spheres"] = total / spheres
plain["path"] = cost(partial(plain_euler.one_path, rng, 10**6, DT))[0] / 10**6
for degree in 4, 12:
    total, (row, score) = cost(partial(plain_euler.spectral_row, degree, 200, 10_000, DT))
    plain[degree] = total / 2e6
series = chebyshev.chebinterpolate(np.exp, 12)
assert abs(series @ row @ series - score) < 1e-8  # the plain loop assembles a true equation

# %% [markdown]
# ## Each call
#
# A small call has 100 paths in all, and a large one 40,000; for Figure 1 it has ten times as many.
# `solve_together` scores three problems, for which the plain loop runs three times. A traced path
# has ten steps for each of those paths.

# %%
alone = {"seed": run.seed("all"), "workers": 1, "progress": False}
euler = {"scheme": paper.Euler(DT, DT, "paper"), **alone}
stopped = euler | {"horizon": 10}
on_spheres = stopped | {"scheme": paper.WalkOnSpheres(0.1, corners="paper")}
long_run = euler | {"points": [-0.5, -0.5], "horizon": np.r_[1:10, 10:201:10] / 10}
in_numpy = paper.Problem(examples.SQUARE, bump.source)
in_float64 = paper.Problem(examples.SQUARE, pure.source, pure.flux)
three = [examples.pure(alpha) for alpha in (1 / 3, 2 / 3, 1)]


def figure_1(problem, paths, **options):
    return paper.solve(problem, paths=paths, **long_run | options).steps


def at_centre(problem, settings, paths, **options):
    return paper.solve(problem, [0, 0], paths=paths, **settings | options).steps


def assemble(degree, paths, **options):
    return paper.spectral(
        pure, degree, paths=1 + paths // (degree + 1) ** 2, **stopped | options
    ).steps


def simulate(paths):
    return paper.simulate(pure, [0, 0], paths=paths, **stopped).scores.size * 10 / DT


def trace(paths):
    return len(paper.trace(pure, [0, 0], scheme=paper.Euler(DT), horizon=10 * paths * DT).points)


# %%
calls = {  # each takes a number of paths, and returns the steps that it took
    "`solve`, Figure 1": (lambda n: figure_1(bump, n if n == SMALL else 10 * n), "Figure 1"),
    "The same, with a NumPy source in float64": (partial(figure_1, in_numpy), "Figure 1"),
    "`solve`, Euler, pure": (partial(at_centre, pure, stopped), "pure"),
    "The same in float64": (partial(at_centre, in_float64, stopped), "pure"),
    "`solve`, Euler, mixed": (partial(at_centre, mixed, euler), "mixed"),
    "`solve`, spheres": (partial(at_centre, pure, on_spheres), "spheres"),
    "`solve_together`": (
        lambda n: 3 * paper.solve_together(three, [0, 0], paths=n, **stopped)[0].steps,
        "pure",
    ),
    "`simulate`": (simulate, "pure"),
    "`offset`": (
        lambda n: paper.offset(pure, pure.exact, paths=n // 9, **stopped).estimate.steps,
        "pure",
    ),
    "`spectral`, degree 4": (partial(assemble, 4), 4),
    "`spectral`, degree 12": (lambda n: assemble(12, n // 4), 12),
    "`trace`": (trace, "path"),
}
rows = []
for name, (call, loop) in calls.items():
    rows.append([name, f"{plain[loop]:.2f}"])
    for paths in SMALL, LARGE:
        total, steps = cost(partial(call, paths))
        rows[-1] += [f"{total / steps:.2g}", f"**{plain[loop] * steps / total:.2g}**"]
header = ["Plain loop", "Small call", "Times faster", "Large call", "Times faster"]
say(markdown(["Cost of a step", *header], rows))

# %% [markdown]
# The Euler scheme gains by stepping thousands of walkers together, in vector instructions, with
# stored normal variates. Figure 1 also has its source compiled into the loop. The walk on spheres
# takes one walker at a time, as its plain loop does.
#
# The plain loop wins where few walkers are left to step together: in `trace`, which has one; in a
# small mixed problem, whose longest walks go on alone; and in a small spectral call, which has only
# one to five walkers at each node.
#
# ## Threads
#
# Here the clock is the wall's. Kernels release Python's lock, but the Python between them does not.
# A drift that is a function is evaluated after every step, and so gains least.

# %%
workloads = {
    "Figure 1": partial(figure_1, bump, 10 * LARGE),
    "Euler, pure": partial(at_centre, pure, stopped, LARGE),
    "Euler, mixed": partial(at_centre, mixed, euler, 2 * LARGE),
    "Euler, with a drift": partial(at_centre, examples.convection(), stopped, LARGE),
    "Spheres": partial(at_centre, pure, on_spheres, 4 * LARGE),
    "Spectral, degree 4": partial(assemble, 4, LARGE),
}
rows = []
for name, call in workloads.items():
    turns = [
        [stopwatch.timed(partial(call, workers=n), time.perf_counter)[0] for n in (1, 2)]
        for _ in range(REPEATS)
    ]
    rows.append([name, f"{np.median([one / two for one, two in turns]):.2f}"])
say(markdown(["Workload", "Two threads against one"], rows))

# %% [markdown]
# ## The first call
#
# Each figure is that of a new Python process, import included. The first finds no compiled code,
# and the second finds the first's on disk. The tables of `exit_law` are on disk for both.

# %%
script = """
import os
os.environ["NUMBA_CACHE_DIR"] = {!r}
from neumann_lib import paper
pure, mixed = paper.examples.pure(), paper.examples.mixed()
paper.{}, paths=100, progress=False)
"""
first_calls = {
    "Euler, pure": "solve(pure, [0, 0], scheme=paper.Euler(0.01, 0.01), horizon=1",
    "Euler, mixed": "solve(mixed, [0, 0], scheme=paper.Euler(0.01, 0.01)",
    "Spheres": "solve(mixed, [0, 0], scheme=paper.WalkOnSpheres(0.1)",
    "Spectral": "spectral(pure, 2, scheme=paper.Euler(0.01, 0.01), horizon=1",
}
rows = []
for name in run.size("first calls", list(first_calls), ["Euler, pure"]):
    with tempfile.TemporaryDirectory() as cache:
        code = script.format(cache, first_calls[name])
        (cold, megabytes), (warm, _) = (stopwatch.in_new_process(code) for _ in range(2))
    seconds = (f"{steps * STEP:.1f} s" for steps in (cold, warm, cold - warm))
    rows.append([name, *seconds, f"{megabytes:.0f} MB"])
say(markdown(["Call", "First process", "Second", "Compiling", "Peak memory"], rows))
