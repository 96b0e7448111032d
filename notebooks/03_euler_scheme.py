# %% [markdown]
# # 3. The Euler scheme
#
# A computer cannot follow a Brownian path, only visit it at times $0,\delta,2\delta,\dots$ The
# Euler scheme does so for any drift $b$ and diffusion $a=\sigma\sigma^T$. It proposes
#
# $$\tilde X_{k+1}=X_k+b(X_k)\,\delta+\sigma(X_k)\sqrt\delta\,Z_k,\qquad Z_k\sim\mathcal N(0,I),$$
#
# and scores the source by the rectangle rule, $\delta\sum_kf(X_k)$. Away from the walls, that is
# the whole scheme. This notebook is about the three things that happen at a wall: the walker is
# reflected, it is stopped, and it collects local time. The library has all of it in
# [`euler.py`](../neumann_lib/paper/euler.py).
#
# *Running this notebook takes about half a minute on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import curve_fit
from scipy.stats import halfnorm, sem

from neumann_lib import paper
from neumann_lib.paper import euler, examples

sys.path.insert(0, str(Path(paper.__file__).parents[2] / "notebooks"))  # to run from any folder
from paper_tables import scorecard
from paper_tables.euler_series import euler_bias
from paper_tables.tables import markdown
from support import Run, say, show_source

run = Run("03_euler_scheme", quick=quick, scheduler=scheduler, seed=seed)

# %% [markdown]
# ## Reflection: a mirror, not a stop
#
# A proposal may land outside. The obvious repair is to *project* it onto the wall. The paper, after
# Bossy, Gobet and Talay (2004), *symmetrises* it: the walker ends as far inside as the proposal was
# outside. For Brownian motion at a flat wall that is exact, because reflected Brownian motion on
# $x\ge0$ has the law of $|W|$. Take ten steps from the wall with each rule:

# %%
rng, walkers = np.random.default_rng(run.seed("mirror")), 100_000
mirrored = projected = np.zeros(walkers)
for move in rng.normal(scale=np.sqrt(0.1), size=(10, walkers)):
    mirrored, projected = np.abs(mirrored + move), np.maximum(projected + move, 0)

_, ax = plt.subplots()
bins = np.linspace(0, 3.5, 36)
for name, ends in {"mirrored": mirrored, "projected": projected}.items():
    ax.hist(ends, bins, density=True, histtype="step", linewidth=1.5, label=name)
ax.plot(bins, halfnorm.pdf(bins), "k--", label="exact")
ax.set(xlabel="distance to the wall at time 1", ylabel="density")
ax.legend()
plt.show()

assert abs(mirrored.mean() - halfnorm.mean()) < 4 * sem(mirrored)
say(
    f"The mean distance should be {halfnorm.mean():.3f}. Mirroring gives {mirrored.mean():.3f} ± "
    f"{sem(mirrored):.3f}. Projecting gives {projected.mean():.3f}, and leaves "
    f"{np.mean(projected == 0):.0%} of the walkers on the wall itself."
)

# %% [markdown]
# ### The conormal direction
#
# If $a$ is not a multiple of the identity, the wall pushes along the *conormal* $a\,n$, and not
# along $n$. To see why, change coordinates by $\sigma^{-1}$. The walker becomes a Brownian motion,
# which is mirrored along the new wall's normal, $\sigma^Tn$. In the old coordinates that direction
# is $\sigma\sigma^Tn=a\,n$. So a proposal $\tilde X$ that overshoots the wall by $y$ goes to
#
# $$X=\tilde X-2y\,\frac{a\,n}{n\cdot a\,n},$$
#
# which is again at the distance $y$ from the wall, but shifted along it. The push is
# $\frac12a\,n\,dV$ (notebook 1), so this bounce adds $4y/(n\cdot a\,n)$ to the local time $V$. The
# library does this in [`reflect`](../neumann_lib/paper/euler.py). The code below takes the
# matrix whose columns give the directions of the push, so that we can also try the wrong one.


# %%
def anisotropic_walk(f, g, a, directions, start, dt, horizon, paths, rng):
    """Final positions and scores in the square. The wall pushes along `directions @ n`."""
    x, scores = np.tile(np.array(start, float)[:, None], paths), np.zeros(paths)
    sigma = np.linalg.cholesky(a)
    for _ in range(round(horizon / dt)):
        scores += dt * f(x)
        x += np.sqrt(dt) * sigma @ rng.normal(size=x.shape)
        while len(out := np.flatnonzero(np.abs(x).max(axis=0) > 1)):  # a corner may need several
            axis = np.abs(x[:, out]).argmax(axis=0)
            n, overshoot = np.eye(2)[:, axis] * np.sign(x[axis, out]), np.abs(x[axis, out]) - 1
            to_wall = overshoot * (directions @ n) / directions[axis, axis]
            scores[out] += g(x[:, out] - to_wall, n) * 4 * overshoot / a[axis, axis]
            x[:, out] -= 2 * to_wall
    return x, scores


# %% [markdown]
# We take $a_{11}=a_{22}=1$ and $a_{12}=0.6$, and the solution $u=xy$. Its data are $f=-a_{12}$ and
# $g=\frac12(a\nabla u)\cdot n$. With no drift the invariant density is uniform, whatever the
# constant $a$, so $u$ has mean zero.

# %%
a, start = np.array([[1, 0.6], [0.6, 1]]), [0.5, 0.5]
data = (lambda x: -a[0, 1], lambda x, n: np.sum(np.tensordot(a, x[::-1], 1) * n, axis=0) / 2)
dt, paths = run.size("step, conormal", 0.004, 0.02), run.size("paths, conormal", 40_000, 4000)
walks = {
    name: anisotropic_walk(
        *data, a, directions, start, dt, 4, paths, np.random.default_rng(run.seed(name))
    )
    for name, directions in {"conormal": a, "normal": np.eye(2)}.items()
}
tilted = paper.Problem(examples.SQUARE, *data, diffusion=a)
options = dict(
    scheme=paper.Euler(dt), horizon=4, paths=paths, seed=run.seed("tilted"), **run.options
)
library = paper.solve(tilted, start, **options)

# %%
fig, (sketch, *clouds) = plt.subplots(1, 3, figsize=(10.5, 3.5))
before, proposal = np.array([0.55, 0.75]), np.array([1.3, 0.5])
sketch.axvspan(1, 1.5, color="0.88")
circle = np.exp(1j * np.linspace(0, 2 * np.pi))
ellipse = before[:, None] + 0.25 * np.linalg.cholesky(a) @ [circle.real, circle.imag]
sketch.plot(*ellipse, color="0.6", linewidth=0.8)
sketch.plot(*np.transpose([before, proposal]), "ko-", markerfacecolor="white", linewidth=1)
for name, direction, style in ("conormal", a[0], "C0o-"), ("normal", np.array([1, 0]), "C1s--"):
    image = proposal - 2 * (proposal[0] - 1) * direction / direction[0]
    sketch.plot(*np.transpose([proposal, image]), style, markevery=[1], label=name)
sketch.annotate("$X_k$", before, (-16, -10), textcoords="offset points")
sketch.annotate(r"$\tilde X_{k+1}$", proposal, (-8, 8), textcoords="offset points")
sketch.set(title="One bounce", aspect="equal", xlim=(0.2, 1.5), ylim=(0, 1.3), xticks=[], yticks=[])
sketch.legend(loc="upper left")
for ax, (name, (ends, _)) in zip(clouds, walks.items(), strict=True):
    shade = ax.hist2d(*ends, bins=np.linspace(-1, 1, 9), density=True, vmin=0, vmax=0.7)[-1]
    ax.set(title=f"Mirrored along the {name}", aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
fig.colorbar(shade, ax=clouds, label="density at $T=4$")
plt.show()

found = {f"along the {name}": (scores.mean(), sem(scores)) for name, (_, scores) in walks.items()}
found["the library"] = library.value[0], library.stderr[0]
for name, (value, stderr) in found.items():
    assert (abs(value - 0.25) < 4 * stderr) == (name != "along the normal")
rows = [(name, f"{value:.3f} ± {stderr:.3f}") for name, (value, stderr) in found.items()]
say(markdown(["Reflection", r"$u(\frac12,\frac12)$, which is 0.25"], rows))

# %% [markdown]
# The ellipse shows the shape of a step's distribution. The conormal mirror keeps the walkers
# uniform, and finds the solution. The normal mirror simulates another boundary condition: the
# walkers gather in two corners, the data no longer balance, and the error grows with the horizon.
# The rest of this notebook has $a=I$, so that the two mirrors coincide.

# %% [markdown]
# ## Stopping: the bridge test
#
# On a Dirichlet wall the walk must end at the first touch. But a path can touch and come back
# between two visits. Given its ends, at distances $r_0$ and $r_1$ from a flat wall, the path is a
# Brownian bridge, and the reflection principle gives
#
# $$\mathbb P(\text{it touched})=e^{-2r_0r_1/\delta}.$$
#
# So after each step, we end the walk with that probability. This is the half-space test of Gobet
# (2001). To see its effect, take $f=1$ on $[-1,1]$ with $u=0$ at both ends: $u(0)=1$ is the mean
# time to leave. The library always makes the test, in
# [`bridge_test`](../neumann_lib/paper/euler.py), so we write the walk without it by hand.


# %%
def exit_times_without_test(dt, paths, rng):
    x, times, steps = np.zeros(paths), [], 0
    while len(x):
        x, steps = x + rng.normal(scale=np.sqrt(dt), size=len(x)), steps + 1
        inside = np.abs(x) < 1
        times.append(np.full(np.count_nonzero(~inside), steps * dt))
        x = x[inside]
    return np.concatenate(times)


def fit_power(x, y, stderr):
    """Fit y = C xᵖ; return C, p and the standard error of p."""
    order, log_size = np.polyfit(np.log(x), np.log(np.abs(y)), 1)
    best, covariance = curve_fit(
        lambda x, c, p: c * x**p, x, y, [np.exp(log_size), order], stderr, absolute_sigma=True
    )
    return *best, np.sqrt(covariance[1, 1])


def draw_power(ax, x, y, stderr, label, marker="o"):
    size, order, error = fit_power(x, y, stderr)
    label = f"{label}: order {order:.2f} ± {error:.2f}"
    dots = ax.errorbar(x, y, 2 * np.asarray(stderr), fmt=marker, label=label)
    ax.loglog(x, size * x**order, color=dots[0].get_color(), linewidth=1)
    ax.set_xticks(x, [f"{value:g}" for value in x])
    ax.set_xticks([], minor=True)
    return order, error


# %%
leaving = paper.Problem(paper.Box([-1], [1]), source=1, dirichlet=paper.Dirichlet())
steps, paths = np.array([0.01, 0.02, 0.04, 0.08, 0.16]), run.size("paths, bridge", 500_000, 100_000)
seed, rng = run.seed("bridge"), np.random.default_rng(run.seed("no bridge"))
untested = [exit_times_without_test(dt, paths // 10, rng) for dt in steps]
tested = [
    paper.solve(leaving, [0], scheme=paper.Euler(dt), paths=paths, seed=seed + k, **run.options)
    for k, dt in enumerate(steps)
]

# %%
_, ax = plt.subplots()
slow, _ = draw_power(ax, steps, np.mean(untested, axis=1) - 1, sem(untested, axis=1), "no test")
bias, stderr = np.array([(e.value[0] - 1, e.stderr[0]) for e in tested]).T
order, error = draw_power(ax, steps, bias, stderr, "bridge test", "s")
ax.set(xlabel=r"step $\delta$", ylabel="bias of the mean exit time")
ax.legend()
plt.show()
assert slow < 0.7 and abs(order - 1) < 4 * error

# %% [markdown]
# Without the test, walks last too long, as if the wall stood $0.58\sqrt\delta$ further out: the
# order tends to ½ as $\delta\to0$, and is a little more at these steps. With it the order is 1. The
# remaining bias is $\delta/2$, since the last step is counted whole. (The paper also names the
# *layer method* of Milstein and Tretyakov, which replaces the normal steps by a Markov chain with
# bounded steps. It is accurate too, but harder to simulate. Their article of 2002 applies it to the
# Neumann problem.)
#
# ## Local time: a kernel at the wall
#
# The local time is the time spent within $\xi$ of the wall, divided by $\xi$, in the limit
# $\xi\to0$. The paper keeps $\xi$ finite, and replaces the layer by a smooth kernel. It credits
# this to Jiang and Knight, who estimate diffusions from data with such kernels (1997). With
# $\pi(X)$ the *nearest* point of the wall, and $r$ the distance to it,
#
# $$\int_0^Tg(X_t)\,dV_t\approx\delta\sum_kg\big(\pi(X_k)\big)\,K_\xi(r_k),\qquad
#   K_\xi(r)=\frac{2}{\xi\sqrt{2\pi}}\,e^{-r^2/2\xi^2}.$$
#
# In effect the flux becomes a source in a thin layer. For that source to release the same heat, the
# kernel needs **unit mass on $r\ge0$**. This is `paper.Euler(dt, width=ξ, corners="paper")`.
#
# The local time can also be read off the bounces, as we did above: each overshoot $y$ adds $4y$ to
# $V$. That needs no kernel, and is not in the paper. It is `paper.Euler(dt)`. Here are both
# estimates, on one path.

# %%
unit, dt = paper.Box([0], [1]), 1e-4
path = paper.trace(
    paper.Problem(unit), [0.1], scheme=paper.Euler(dt), horizon=1, seed=run.seed("path")
)
distance = np.minimum(path.points[:, 0], 1 - path.points[:, 0])

_, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6.4, 5), height_ratios=[1, 2])
top.plot(path.times, path.points[:, 0], color="0.3", linewidth=0.5)
top.set(ylabel="$X_t$", ylim=(0, 1))
bottom.plot(path.times, path.local_time, "k", linewidth=2.5, label="from the pushes")
for width in 0.2, 0.01, 0.00005:
    smoothed = dt * halfnorm.pdf(distance, scale=width).cumsum()
    bottom.plot(path.times, smoothed, linewidth=1.2, label=f"kernel, ξ = {width:.5f}".rstrip("0"))
bottom.set(xlabel="time $t$", ylabel="local time $V_t$")
bottom.legend()
plt.show()

# %% [markdown]
# A wide kernel adds local time while the walker is merely near a wall, and too little while it is
# on the wall. That causes a bias. A narrow kernel misses most visits and makes up for them with
# rare large jumps, which raises the variance. We measure both effects below.
#
# ## The whole scheme
#
# Here is the library's step, [`euler_steps`](../neumann_lib/paper/euler.py), which makes
# Tables 1, 3, 4 and 7 to 9. Each column `j` of `x` is one walker. It writes down the points at
# which $f$ and $g$ are to be scored, with their weights, and
# [`score_block`](../neumann_lib/paper/blocks.py) then evaluates the data there.

# %%
show_source(euler.euler_steps)

# %% [markdown]
# The kernel's term $\delta\,g(\pi(X_k))\,K_\xi$ is recorded by these two functions.

# %%
show_source(euler.half_gaussian, euler.smooth_local_time)

# %% [markdown]
# We try the scheme on the paper's mixed problem, where $u=e^{x+y}$ is given on the side $x=1$. At
# the centre the mean score should be 1, and walks should last $(1-x)(3+x)=3$ on average. The time
# of an exit within its step is drawn from the bridge, so its law is exact. Late exits become rarer
# at the rate $\pi^2/32$ of the slowest mode.

# %%
mixed, paths = examples.mixed(1), run.size("paths, mixed", 40_000, 5_000)
options = dict(paths=paths, seed=run.seed("library"), **run.options)
walks = paper.simulate(mixed, [0, 0], scheme=paper.Euler(0.01, 0.01, "paper"), **options)

times, waves = np.linspace(0.05, 20, 400), (np.arange(100) + 0.5) * np.pi / 2
density = np.exp(-np.outer(times, waves**2) / 2) @ (waves * np.sin(waves) / 2)
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6))
left.hist(walks.scores, np.linspace(-15, 15, 91), density=True, color="C5")
left.set(xlabel="score of one path", ylabel="density")
right.hist(walks.exit_time, np.linspace(0, 20, 81), density=True, color="C5", label="walks")
right.plot(times, density, "k", linewidth=1, label="series")
right.set(xlabel="exit time", yscale="log", ylim=(5e-4, 1))
right.legend()
plt.show()

assert abs(walks.scores.mean() - 1) < 4 * sem(walks.scores)
assert abs(walks.exit_time.mean() - 3) < 4 * sem(walks.exit_time)
say(
    f"The mean score is {walks.scores.mean():.3f} ± {sem(walks.scores):.3f}, and the mean exit "
    f"time {walks.exit_time.mean():.3f} ± {sem(walks.exit_time):.3f}."
)

# %% [markdown]
# ### Mending the corners
#
# In a corner the walker is near two sides, and collects local time from both. The paper's formula
# scores only the nearest, so it loses some flux there. In a pure Neumann problem the data then no
# longer balance, and the error grows in proportion to the horizon. The mend is to count every side,
# which is the library's default, `corners="mended"`.
#
# We run both versions on the same paths, with the settings of the paper's Table 3 for $\alpha=1$.
# On the square the mean score of either is also known exactly, as a cosine series.

# %%
pure, paths = examples.pure(1), run.size("paths, corners", 50_000, 2000)
published = scorecard.published().set_index(scorecard.KEY)["paper"]
options = dict(horizon=10, paths=paths, seed=run.seed("corners"), **run.options)
truth, errors, series = pure.exact([0, 0]), {}, {}
for corners in "paper", "mended":
    scheme = paper.Euler(0.01, 0.01, corners)
    errors[corners] = paper.simulate(pure, [0, 0], scheme=scheme, **options).scores - truth
    series[corners] = euler_bias(1, scheme, 10, [0, 0])[0]
for found in errors, series:
    found["difference"] = found["mended"] - found["paper"]

names = {"paper": "Nearest side", "mended": "Every side", "difference": "Their difference"}
rows = [("The paper's Table 3", f"{published['3', 'alpha3_delta1_xi1', 'F_M4'] - truth:+.3f}", "")]
for key, error in errors.items():
    assert abs(error.mean() - series[key]) < 4 * sem(error)
    rows.append((names[key], f"{error.mean():+.3f} ± {sem(error):.3f}", f"{series[key]:+.3f}"))
say(markdown(["Error at the centre, $T=10$", "Measured", "Exact"], rows))

# %% [markdown]
# The two runs share their noise, so their difference is much more precise than either. The exact
# values show that the corners cause nearly all of this scheme's bias. To reproduce the paper's
# tables, keep `corners="paper"`.

# %% [markdown]
# ## A misprint: the kernel's mass
#
# The paper prints a $d$-dimensional Gaussian, in the plane $e^{-r^2/\xi^2}/(2\pi\xi^2)$. Its mass
# on $r\ge0$ is $1/(4\sqrt\pi\,\xi)$, not 1, so it multiplies the flux by 14 at $\xi=0.01$, and by
# more as $\xi$ shrinks. It is our kernel of width $\xi/\sqrt2$ times that mass, so we can run it.
# One might also suspect that $\xi$ is meant as a variance. The paper's Table 1 decides, since it
# gives standard errors as well as errors. We take its mixed problem for $\alpha=1$, at the centre.

# %%
paths = run.size("paths, misprint", 50_000, 5_000)

rows = [r"| $\delta$, $\xi$ | kernel | error | $\sigma/\sqrt{50\,000}$ |", "|---|---|---|---|"]
for k, (dt, xi) in enumerate([(1e-2, 1e-2), (1e-3, 1e-6)], 1):
    readings = {
        "as printed": (xi / np.sqrt(2), 1 / (4 * np.sqrt(np.pi) * xi)),
        "unit mass, ξ a variance": (np.sqrt(xi), 1),
        "unit mass, ξ a width": (xi, 1),
    }
    for name, (width, mass) in readings.items():
        problem = examples.mixed(1, flux_factor=mass)
        options = dict(paths=paths, seed=run.seed(f"misprint {k}"), progress=False, **run.options)
        estimate = paper.solve(problem, [0, 0], scheme=paper.Euler(dt, width, "paper"), **options)
        error, noise = abs(estimate.value[0] - 1), np.sqrt(estimate.variance[0] / 50_000)
        assert error < 4 * estimate.stderr[0] if mass == 1 else error > 1
        rows.append(f"| {dt:g}, {xi:g} | {name} | {error:.2g} | {noise:.2g} |")
    error, noise = (published["1", "alpha3_M2", c] for c in (f"e_delta{k}_xi{k}", f"stderr{k}"))
    rows.append(f"| {dt:g}, {xi:g} | **the paper's Table 1** | **{error}** | **{noise}** |")
say("\n".join(rows))

# %% [markdown]
# The printed kernel gives an error far larger than the answer, $u=1$. Both kernels of unit mass
# find the answer, but only $\xi$ as a width gives the paper's standard errors: read as a variance,
# it gives a standard error ten times smaller than the paper's in the second setting. So the paper's
# program, it seems, used our $K_\xi$. We chose this reading because it fits, so its fit to Table 1
# is no independent confirmation.
#
# ## Bias and variance against the step
#
# To see small biases we need a problem whose scores have a low variance. On $[0,1]$ take $f=1$, a
# flux $g=-\frac12$ at $x=0$, and $u(1)=0$. The solution is $u=x(1-x)$. From $x=\frac12$ the exact
# score has variance $\mathbb E\int u'(X_t)^2dt=5/24$.
#
# Here the *scheme's* mean is known too. Mirror and bridge test give $X_k$ its exact law, and the
# scheme sums $F=f+gK_\xi$ along it. In the modes $\cos\omega x$, with $\omega=(m+\frac12)\pi$,
# that sum is a geometric series, and each run with a kernel below is checked against it.

# %%
rod = paper.Problem(unit, source=1, flux=-0.5, dirichlet=paper.Dirichlet(lambda x: x[0] > 0.999))
REPEATS, EXACT_VARIANCE = 20, 5 / 24


def expected_bias(x, dt, width):
    omega = (np.arange(500) + 0.5) * np.pi
    modes = (2 * np.sin(omega) / omega - np.exp(-((omega * width) ** 2) / 2)) * np.cos(omega * x)
    decay = np.exp(-(omega**2) * dt / 2)
    first_step = 1 - halfnorm.pdf(x, scale=width) / 2
    return dt * (first_step + modes @ (decay / (1 - decay))) - x * (1 - x)


def measure(name, x, schemes, paths):
    """Bias and variance of each scheme, with standard errors from independent repeats."""
    rows, options = [], dict(paths=paths // REPEATS, progress=False, **run.options)
    for k, scheme in enumerate(schemes):
        seeds = run.seed(name) + k * REPEATS + np.arange(REPEATS)
        runs = [paper.solve(rod, [x], scheme=scheme, seed=seed, **options) for seed in seeds]
        bias = np.mean([e.value for e in runs]) - x * (1 - x)
        variances = [e.variance[0] for e in runs]
        stderr = np.sqrt(np.mean(variances) / paths)
        if scheme.width:
            assert abs(bias - expected_bias(x, scheme.dt, scheme.width)) < 4 * stderr
        rows.append((bias, stderr, np.mean(variances), sem(variances)))
    return pd.DataFrame(rows, columns=["bias", "stderr", "variance", "variance_stderr"])


# %%
steps, paths = np.array([0.005, 0.01, 0.02, 0.04]), run.size("paths, step", 500_000, 100_000)
pushes = measure("pushes", 0.5, [paper.Euler(dt) for dt in steps], paths)
tied = measure("tied", 0.5, [paper.Euler(dt, dt) for dt in steps], paths)
fixed = measure("fixed", 0.5, [paper.Euler(dt, 0.002) for dt in steps], paths // 5)

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4))
for name, found, marker in ("no kernel", pushes, "o"), (r"$\xi=\delta$", tied, "s"):
    order, error = draw_power(left, steps, found.bias, found.stderr, name, marker)
    assert abs(order - 1) < 4 * error
    right.errorbar(steps, found.variance, 2 * found.variance_stderr, fmt=f"{marker}-", label=name)
right.errorbar(steps, fixed.variance, 2 * fixed.variance_stderr, fmt="^-", label=r"$\xi=0.002$")
right.axhline(EXACT_VARIANCE, color="k", linestyle="--", label="exact path")
left.set(xlabel=r"step $\delta$", ylabel="bias")
right.set(
    xlabel=r"step $\delta$", ylabel="variance of one path's score", xscale="log", yscale="log"
)
right.set_xticks(steps, map(str, steps))
right.set_xticks([], minor=True)
right.set_yticks([0.2, 0.5, 1, 2], ["0.2", "0.5", "1", "2"])
right.set_yticks([], minor=True)
left.legend()
right.legend()
plt.show()

# %% [markdown]
# The bias is of order 1 in $\delta$, with or without a kernel. The variances differ. A walker that
# lands in the layer scores about $g\delta/\xi$ at once, and when $\xi\ll\sqrt\delta$ such landings
# are rare and nearly independent. Adding up the squares of their scores gives an extra variance of
# about
#
# $$g^2\,\mathbb E[V]\;\delta\int_0^\infty K_\xi^2=\frac{g^2\,\mathbb E[V]}{\sqrt\pi}\,
#   \frac\delta\xi,$$
#
# where $\mathbb E[V]=1$ in our example. With $\xi=\delta$, the paper's usual choice, refining the
# step never removes it: the variance rises towards $5/24+1/(4\sqrt\pi)\approx0.35$. With no kernel
# it falls towards that of the exact path.
#
# ## Bias and variance against the width
#
# Now fix $\delta=0.002$ and vary $\xi$, from the middle of the interval and from the wall itself.

# %%
dt, paths = 0.002, run.size("paths, width", 40_000, 6_000)
wide, narrow = np.array([0.002, 0.005, 0.015, 0.05, 0.1, 0.2]), np.array([1e-5, 3e-5, 1e-4, 3e-4])
widths = np.concatenate([narrow, wide])
middle = measure("middle", 0.5, [paper.Euler(dt, width) for width in widths], paths)
wall = measure("wall", 0, [paper.Euler(dt, width) for width in wide], paths)

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4))
fine = np.geomspace(wide[0], wide[-1])
for x, found, style in (0.5, middle[len(narrow) :], "C0o"), (0, wall, "C1s"):
    left.errorbar(wide, found.bias, 2 * found.stderr, fmt=style, label=f"from $x={x}$")
    left.plot(fine, [expected_bias(x, dt, width) for width in fine], style[:2], linewidth=1)
left.set(xlabel=r"width $\xi$", ylabel="bias (lines: the series)", xscale="log")
left.legend()

fine = np.geomspace(widths[0], widths[-1])
right.errorbar(widths, middle.variance, 2 * middle.variance_stderr, fmt="o", label="from $x=0.5$")
estimate = EXACT_VARIANCE + dt / (4 * np.sqrt(np.pi) * fine)
right.loglog(fine, estimate, "k--", label=r"$5/24+\delta/(4\sqrt{\pi}\,\xi)$")
right.set(xlabel=r"width $\xi$", ylabel="variance of one path's score")
right.legend()
plt.show()

noisy = middle[: len(narrow)]
_, order, error = fit_power(narrow, noisy.variance - EXACT_VARIANCE, noisy.variance_stderr)
assert abs(order + 1) < 4 * error
say(f"Over the four narrowest kernels the extra variance has order {order:.2f} ± {error:.2f} in ξ.")

# %% [markdown]
# From the middle, the width hardly changes the bias: seen from afar, a thin source and a flux are
# the same thing. For a start on the wall, both wide and narrow kernels cause a bias. A wide kernel
# releases the heat at a mean depth $\xi\sqrt{2/\pi}$, a bias of order 1 in $\xi$. A narrow one
# gives the very first step the score $g\,\delta K_\xi(0)$, which grows like $\delta/\xi$. The
# variance obeys the $\delta/\xi$ law, and drops below that of the exact path only when the kernel
# is wide enough to smooth the problem.
#
# So $\xi=\delta$ serves inside the domain, a start on the wall needs $\xi$ nearer to $\sqrt\delta$,
# and leaving `width` out avoids the choice. [Notebook 4](04_walk_on_spheres.ipynb) turns to a walk
# with no time step at all.

# %% [markdown]
# ## Exercises
#
# **1.** The local time can come from the kernel or from the pushes. Compare the variance of the
# score in the mixed problem for `paper.Euler(0.01)` and for a kernel of width $\xi=\delta/10$.
#
# <details><summary>Solution</summary>
#
# With pushes, the variance from landing in the kernel's layer disappears. Compared with
# $\xi=\delta$ the gain is small here, since most of the variance is the path's own. Compared with
# $\xi=\delta/10$, the variance falls by over a quarter.
#
# ```python
# quiet, noisy = (
#     paper.simulate(mixed, [0, 0], scheme=scheme, paths=40_000, seed=1).scores
#     for scheme in (paper.Euler(0.01), paper.Euler(0.01, 0.001))
# )
# assert abs(quiet.mean() - 1) < 4 * sem(quiet) and quiet.var() < 0.75 * noisy.var()
# ```
#
# </details>
#
# **2.** The bias of the mean exit time is $\delta/2$. Combine two step sizes so that it cancels.
#
# <details><summary>Solution</summary>
#
# If the bias is $C\delta$, then $2u_\delta-u_{2\delta}$ has none. This is Richardson's
# extrapolation, which Talay and Tubaro (1990) justified for the Euler scheme.
#
# ```python
# fine, coarse = (
#     paper.solve(leaving, [0], scheme=paper.Euler(dt), paths=200_000, seed=seed)
#     for seed, dt in enumerate([0.04, 0.08])
# )
# noise = np.hypot(2 * fine.stderr[0], coarse.stderr[0])
# assert abs(2 * fine.value[0] - coarse.value[0] - 1) < 4 * noise < fine.value[0] - 1
# ```
#
# </details>

# %% [markdown]
# ## References
#
# - Bossy, M., Gobet, E. and Talay, D. (2004). [A symmetrized Euler scheme for an efficient
#   approximation of reflected diffusions][bossy]. *Journal of Applied Probability* 41(3), 877-889.
# - Gobet, E. (2001). [Euler schemes and half-space approximation for the simulation of diffusion in
#   a domain][gobet]. *ESAIM: Probability and Statistics* 5, 261-297.
# - Jiang, G. J. and Knight, J. L. (1997). A nonparametric approach to the estimation of diffusion
#   processes, with an application to a short-term interest rate model. *Econometric Theory* 13(5),
#   615-645.
# - Milstein, G. N. and Tretyakov, M. V. (2002). A probabilistic approach to the solution of the
#   Neumann problem for nonlinear parabolic equations. *IMA Journal of Numerical Analysis* 22(4),
#   599-622.
# - Talay, D. and Tubaro, L. (1990). [Expansion of the global error for numerical schemes solving
#   stochastic differential equations][talay]. *Stochastic Analysis and Applications* 8(4), 483-509.
#
# [bossy]: https://doi.org/10.1239/jap/1091543431
# [gobet]: https://doi.org/10.1051/ps:2001112
# [talay]: https://doi.org/10.1080/07362999008809220
