# %% [markdown]
# # Building on the paper: a new rule and a new scheme
#
# The paper's wall rules and its Euler scheme are choices, and others are possible. Here we design
# one of each in a few lines of NumPy, measure their orders, and set them beside Table 2. The
# library supplies the rest: the walk, the scores, the error bars and the threads. You will need
# [notebook 3](../03_euler_scheme.ipynb) and [notebook 4](../04_walk_on_spheres.ipynb).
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

import neumann_lib as nl
from neumann_lib import examples

sys.path.insert(0, str(Path(nl.__file__).parents[1] / "notebooks"))  # to run from any folder
from paper_tables import scorecard
from paper_tables.tables import markdown
from support import Run, say

run = Run("new_methods", quick=quick, scheduler=scheduler, seed=seed)

# %% [markdown]
# ## A wall rule of higher order
#
# As in notebook 4, the wall is at $x=0$, and a walker jumps inward by $h\mu$ and along the wall by
# $h\nu$, with $\nu$ as likely positive as negative whatever $\mu$ is. It scores
# $2h\,\mathbb E\mu\;g$, and also $h^2t\,f$, with $f=-\frac12\Delta u$ taken at the depth $hs$.
# Expand both the jump and that score to third order. What is left over in one jump is
#
# $$\frac{h^2}2\Big[(\mathbb E\mu^2-t)\,u_{xx}+(\mathbb E\nu^2-t)\,u_{yy}\Big]
#   +\frac{h^3}2\Big[\big(\tfrac13\mathbb E\mu^3-ts\big)\,u_{xxx}
#   +\big(\mathbb E\mu\nu^2-ts\big)\,u_{xyy}\Big]+O(h^4).$$
#
# The paper's best rules make the first bracket vanish. A walk makes about $1/h$ jumps, so their
# bias has order 2. If the second bracket vanishes too, the bias has order 3.
#
# Start from the diamond, which jumps inward ($\mu=1$) half of the time, and otherwise slides along
# the wall ($\mu=0$). Then $t=\mathbb E\mu^2=\frac12$, and the term in $u_{xxx}$ asks for
# $s=\frac13$. The term in $u_{xyy}$ asks for $\nu^2=\frac13$ on the inward jumps, and
# $\mathbb E\nu^2=t$ then leaves $\nu^2=\frac23$ for the slides.
#
# A rule is a function that draws $n$ such jumps, in units of $h$.


# %%
def third_order(rng, n):
    inward = rng.random(n) < 1 / 2
    along = rng.choice([-1, 1], n) * np.sqrt(np.where(inward, 1 / 3, 2 / 3))
    return nl.Jump(inward, along, flux_weight=1, time=1 / 2, source_depth=1 / 3)


# %% [markdown]
# To measure the order, take $u=x^3+x^4$ on a strip of width 1 that reflects on the left, and start
# at that wall, where $u=0$. A walk makes $2/h$ jumps on average, and the error of each is known
# exactly. That predicts the bias $h^3/3$ for the new rule, and $h^2+h^3$ for the diamond.
# This $u$ does not depend on $y$, so the jumps along the wall are only tested in the last table.


# %%
def measure(problem, point, truth, schemes, paths, name):
    """The error of each scheme at one point, and its standard error."""
    options = {"paths": paths, **run.options}
    estimates = [
        nl.solve(problem, point, scheme=scheme, seed=run.seed(f"{name} {k}"), **options)
        for k, scheme in enumerate(schemes)
    ]
    return np.array([(found.value[0] - truth, found.stderr[0]) for found in estimates]).T


def plot_order(ax, sizes, errors, noise, name):
    """Plot the errors with two standard errors, and return the fitted order and its error."""
    logs = np.log(sizes), np.log(abs(errors))
    line, covariance = np.polyfit(*logs, 1, w=abs(errors) / noise, cov="unscaled")
    order, doubt = line[0], np.sqrt(covariance[0, 0])
    bars = ax.errorbar(sizes, abs(errors), 2 * noise, fmt="o")
    bars.set_label(f"{name}: order {order:.2f} ± {doubt:.2f}")
    ax.loglog(sizes, np.exp(np.polyval(line, logs[0])), color=bars[0].get_color(), lw=1)
    ax.set_xticks(sizes, [f"{size:g}" for size in sizes])
    ax.xaxis.set_minor_locator(plt.NullLocator())
    ax.legend()
    return order, doubt


# %%
strip = nl.Problem(
    nl.Box([0, -5], [1, 5]),
    source=lambda x: -3 * x[0] - 6 * x[0] ** 2,
    dirichlet=nl.Dirichlet(lambda x: x[0] > 0.999, 2),
)
h = np.array([0.5, 0.4, 0.3, 0.2])
paths = run.size("paths for the rules", 10_000_000, 200_000)
rules = {"diamond": ("diamond", h**2 + h**3, paths // 20), "new": (third_order, h**3 / 3, paths)}

_, ax = plt.subplots()
for name, (rule, predicted, count) in rules.items():
    schemes = [nl.WalkOnSpheres(size, rule, layer=1e-5) for size in h]
    errors, noise = measure(strip, [0, 0], 0, schemes, count, name)
    assert np.all(abs(errors - predicted) < 4 * noise)
    plot_order(ax, h, errors, noise, name)
ax.set(xlabel="$h$", ylabel="size of the bias", title="Wall rules on the strip")
plt.show()

# %% [markdown]
# Every point is within four standard errors of its prediction. The diamond's slope is a little
# above 2, because at such large $h$ its term in $h^3$ still counts.
#
# ## A scheme from the law of the push
#
# A scheme is a function that takes one step with many walkers. It returns their new positions and
# their *contacts*: each wall, with the local time $V$ that each walker spent on it. The library
# scores $f$ and $g$, and ends a walk at its first contact with a Dirichlet side.
#
# The obvious scheme puts a walker that has crossed a wall back on it. By the equation of
# [notebook 1](../01_introduction.ipynb) the wall pushes by $\frac12V$, so $V$ is twice the push.


# %%
def projection(x, dt, rng, motion):
    x, contacts = x + np.sqrt(dt) * rng.normal(size=x.shape), []
    for _ in range(len(x)):  # in a corner, one wall after another
        wall = motion.wall(x)
        push = np.maximum(-wall.distance, 0)
        x = x - push * wall.normal
        contacts.append((wall, 2 * push))
    return x, contacts


# %% [markdown]
# That pushes too little, by about $\sqrt\delta$ at each visit, with $\delta$ the step. The true
# push is the largest overshoot at *any* time of the step, and not just at its end. Given that the
# free move approaches a flat wall by $z$, the Brownian bridge's farthest approach has the law of
#
# $$\tfrac12\Big(z+\sqrt{z^2+2\delta E}\Big),$$
#
# with $E$ exponential of mean 1. The push is whatever of that lies beyond the wall. This is
# Lépingle's scheme (*Euler scheme for reflected stochastic differential equations*, Mathematics and
# Computers in Simulation 38, 1995). On a Dirichlet side, a push above zero means that the bridge
# has touched it, so the bridge test of notebook 3 comes with it. We apply it to each face in turn,
# as if that were a whole plane, so this version is **for boxes only**. Measuring from the middle of
# the move takes care of the term $\frac12z$.


# %%
def bridge_push(x, dt, rng, motion):
    move = np.sqrt(dt) * rng.normal(size=x.shape)
    middle, end, contacts = x + move / 2, x + move, []
    for face in range(motion.faces):
        wall = motion.wall(middle, face)
        approach = (move * wall.normal).sum(axis=0)
        reach = np.sqrt(approach**2 + 2 * dt * rng.exponential(size=len(approach))) / 2
        push = np.maximum(reach - wall.distance, 0)
        end = end - push * wall.normal
        contacts.append((wall, 2 * push))
    return end, contacts


# %% [markdown]
# A scheme must declare what it is valid for, beyond a reflected Brownian motion. These two know
# nothing of a drift, so the library refuses to walk the paper's convection problem with them.

# %%
try:
    nl.solve(examples.convection(), [0, 0], scheme=nl.CustomScheme(bridge_push, 0.01), horizon=1)
except ValueError as error:
    say(f"> **ValueError:** {error}")
else:
    raise AssertionError("the drift was ignored")

# %% [markdown]
# We measure their orders on the same strip, at $x=0.8$. The theory gives $\frac12$ and 1. There the
# push is exact, so all that is left of the second's bias is the rectangle rule's, $\delta f(x)/2$.

# %%
steps, truth = np.array([0.04, 0.02, 0.01, 0.005]), 0.8**3 + 0.8**4
paths = run.size("paths for the schemes", 200_000, 2_000)

_, ax = plt.subplots()
for step, count, expected in (projection, paths // 10, 1 / 2), (bridge_push, paths, 1):
    schemes = [nl.CustomScheme(step, dt, handles=["dirichlet"]) for dt in steps]
    errors, noise = measure(strip, [0.8, 0], truth, schemes, count, step.__name__)
    order, doubt = plot_order(ax, steps, errors, noise, step.__name__)
    assert quick or abs(order - expected) < 4 * doubt < 0.4
ax.set(xlabel=r"$\delta$", ylabel="size of the bias", title="Schemes on the strip")
plt.show()

# %% [markdown]
# ## Beside Table 2
#
# Here are the absolute errors on the paper's mixed problem for $\alpha=1$, at its three points and
# its larger $h=0.2$. The step $\delta=h^2=0.04$ has the same size. The paper's 50,000 paths leave
# standard errors of 0.008 to 0.015, which hide the bias of its best rule, so we walk more. Its $K$
# at $M_3$ is probably a misprint for 0.15 ([notebook 7](../07_conclusion.ipynb)).

# %%
mixed, POINTS = examples.mixed(1), np.array([[0.8, 0], [0, 0], [-0.8, 0]])
paths = run.size("paths for the table", 2_000_000, 5_000)
printed = scorecard.published().set_index(["table", "row", "column"]).paper
rows = [
    [f"The paper's {name}", *(printed["2", f"alpha3_M{k}", f"{column}_h1"] for k in (1, 2, 3))]
    for name, column in {"$F_2$": "F2", "$K$": "K", "$F_3$": "F3"}.items()
]
schemes = {
    "$F_3$, with the corners mended": nl.WalkOnSpheres(0.2, "fd3"),
    "The diamond": nl.WalkOnSpheres(0.2, "diamond"),
    "**The new rule**": nl.WalkOnSpheres(0.2, third_order),
    "Euler, with the mirror": nl.Euler(0.04),
    "**The new scheme**": nl.CustomScheme(bridge_push, 0.04, handles=["dirichlet"]),
}
for name, scheme in schemes.items():
    count = paths if isinstance(scheme, nl.WalkOnSpheres) else paths // 10
    found = nl.solve(mixed, POINTS, scheme=scheme, paths=count, seed=run.seed(name), **run.options)
    errors = abs(found.value - mixed.exact(POINTS.T))
    rows.append([name, *map("{:.4f} ± {:.4f}".format, errors, found.stderr)])
say(markdown(["Error at", "$M_1$", "$M_2$", "$M_3$"], rows))

# %% [markdown]
# The new rule has no bias that these paths can see, where $F_3$ and the diamond show a little. At
# the paper's number of paths that gain would be lost in the noise.
#
# The new scheme is worse than the mirror. Both have the rectangle rule's bias $\delta f/2$, whose
# size is 0.045, 0.020 and 0.009 here, and that is nearly all of Euler's error. The new scheme's
# push is exact, but it scores $g$ and the Dirichlet value beside the middle of the move, whereas
# `nl.Euler` draws the place of contact from the bridge. That would be the next thing to improve.
#
# Both also serve `nl.spectral`, `nl.offset` and `nl.trace`, with checkpoints and executors.
# `help(nl.CustomScheme)` and `help(nl.WalkOnSpheres)` give the details.
