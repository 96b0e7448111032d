# %% [markdown]
# # 3. The Euler scheme
#
# A computer cannot follow a Brownian path, only visit it at times $0,\delta,2\delta,\dots$ The
# Euler scheme does so for any drift $b$ and diffusion $a=\sigma\sigma^T$. It proposes
#
# $$\tilde X_{k+1}=X_k+b(X_k)\,\delta+\sigma(X_k)\sqrt\delta\,Z_k,\qquad Z_k\sim\mathcal N(0,I),$$
#
# and scores the source by the rectangle rule, $\delta\sum_kf(X_k)$. That is all, away from the
# walls. This notebook is about the three things that happen at them: the walker is reflected, it
# is stopped, and it collects local time.

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most; figures/ is left alone
scheduler = ""  # address of a Dask scheduler; empty runs on this machine

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import curve_fit
from scipy.stats import halfnorm, sem

import neumann_lib as nl
from neumann_lib import examples
from paper_tables import scorecard
from support import Run, say

run = Run("03_euler_scheme", quick=quick, scheduler=scheduler)

# %% [markdown]
# ## Reflection: a mirror, not a stop
#
# A proposal may land outside. The obvious repair is to *project* it onto the wall. The paper,
# after Bossy, Gobet and Talay, *symmetrises* it: the walker ends as far inside as the proposal was
# outside. It moves along the *conormal* $a\,n$, which for Brownian motion is just the normal. At a
# flat wall that is exact, because reflected Brownian motion on $x\ge0$ has the law of $|W|$. Take
# ten steps from the wall with each rule:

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
# ## Stopping: the bridge test
#
# On a Dirichlet wall the walk must end at the first touch. But a path can touch and come back
# between two visits. Given its ends, at distances $r_0$ and $r_1$ from a flat wall, the path is a
# Brownian bridge, and the reflection principle gives
#
# $$\mathbb P(\text{it touched})=e^{-2r_0r_1/\delta}.$$
#
# So after each step, toss a coin with that probability (Gobet's half-space test). To see what it
# buys, take $f=1$ on $[-1,1]$ with $u=0$ at both ends: $u(0)=1$ is the mean time to leave. The
# library always makes the test, so we write the walk without it by hand.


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
leaving = nl.Problem(nl.Box([-1], [1]), source=1, dirichlet=nl.Dirichlet())
steps, paths = np.array([0.01, 0.02, 0.04, 0.08, 0.16]), run.size("paths, bridge", 500_000, 100_000)
seed, rng = run.seed("bridge"), np.random.default_rng(run.seed("no bridge"))
untested = [exit_times_without_test(dt, paths // 10, rng) for dt in steps]
tested = [
    nl.solve(leaving, [0], scheme=nl.Euler(dt), paths=paths, seed=seed + k, **run.options)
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
# order tends to ½ as $\delta\to0$, and is a little more at these steps. With it the order is 1.
# What is left is $\delta/2$, since the last step is counted whole. (The paper also names Milstein
# and Tretyakov's *layer method*, which swaps the normal steps for a Markov chain that cannot
# overshoot. It is accurate too, but harder to simulate.)
#
# ## Local time: a kernel at the wall
#
# The local time is the time spent within $\xi$ of the wall, divided by $\xi$, in the limit
# $\xi\to0$. The paper keeps $\xi$ finite and softens the edge of the layer. With $r$ the distance
# to the wall and $\pi(X)$ the nearest point on it,
#
# $$\int_0^Tg(X_t)\,dV_t\approx\delta\sum_kg\big(\pi(X_k)\big)\,K_\xi(r_k),\qquad
#   K_\xi(r)=\frac{2}{\xi\sqrt{2\pi}}\,e^{-r^2/2\xi^2}.$$
#
# In effect the flux becomes a source in a thin layer. For that source to release the same heat,
# the kernel needs **unit mass on $r\ge0$**. This is `nl.Euler(dt, width=ξ)`.
#
# There is also a way with no kernel, which is not the paper's. The wall pushes by $\frac12dV$,
# and mirroring an overshoot $y$ pushes by $2y$, so each bounce adds $4y$ to $V$. This is
# `nl.Euler(dt)`. Here are both, on one path.

# %%
unit, dt = nl.Box([0], [1]), 1e-4
path = nl.trace(nl.Problem(unit), [0.1], scheme=nl.Euler(dt), horizon=1, seed=run.seed("path"))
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
# A wide kernel ticks while the walker is merely near a wall, and too slowly when it is there. A
# narrow one misses most visits and makes up for them with rare large jumps. The first is a bias
# and the second a variance; we measure both below.
#
# ## The whole scheme
#
# That is all of it. Here it is in full, for the paper's mixed problem: Brownian motion in the
# square, with $u$ given on the side $x=1$ and a flux on the other three. Each column of `x` is one
# walker.


# %%
def euler_scores(f, g, value, start, dt, width, paths, rng):
    x = np.tile(np.array(start, float)[:, None], paths)
    scores, alive = np.zeros(paths), np.arange(paths)
    while len(alive):
        scores[alive] += dt * f(x)  # the rectangle rule
        for axis, side in (0, -1), (1, -1), (1, 1):  # the kernel, at each reflecting side
            foot, normal = x.copy(), np.zeros_like(x)
            foot[axis] = normal[axis] = side
            distance = 1 - side * x[axis]
            scores[alive] += dt * g(foot, normal) * halfnorm.pdf(distance, scale=width)

        proposal = x + np.sqrt(dt) * rng.normal(size=x.shape)
        r0, r1 = 1 - x[0], np.maximum(1 - proposal[0], 0)
        ends = rng.random(len(alive)) < np.exp(-2 * r0 * r1 / dt)  # the bridge test
        x = np.where(np.abs(proposal) > 1, 2 * np.sign(proposal) - proposal, proposal)  # the mirror

        scores[alive[ends]] += value([1, x[1, ends]])
        x, alive = x[:, ~ends], alive[~ends]
    return scores


# %% [markdown]
# The library takes the same steps in compiled code, on any domain. The two should agree in their
# mean and in their variance. The solution is $u=e^{x+y}$, so the mean should be near 1.

# %%
mixed = examples.mixed(1)
f, g, u = mixed.source, mixed.flux, mixed.exact
paths, rng = run.size("paths, plain", 40_000, 5_000), np.random.default_rng(run.seed("plain"))
scores = euler_scores(f, g, u, [0, 0], 0.01, 0.01, paths, rng)
options = dict(scheme=nl.Euler(0.01, 0.01), paths=paths, seed=run.seed("library"), **run.options)
library = nl.solve(mixed, [0, 0], **options)

squares = (scores - scores.mean()) ** 2
assert abs(scores.mean() - library.value[0]) < 4 * np.hypot(sem(scores), library.stderr[0])
assert abs(squares.mean() - library.variance[0]) < 4 * np.sqrt(2) * sem(squares)
say(
    f"The plain version gives {scores.mean():.3f} ± {sem(scores):.3f}, with variance "
    f"{squares.mean():.1f}. The library gives {library.value[0]:.3f} ± {library.stderr[0]:.3f}, "
    f"with variance {library.variance[0]:.1f}."
)

# %% [markdown]
# ## A misprint: the kernel's mass
#
# The paper prints a $d$-dimensional Gaussian, in the plane $e^{-r^2/\xi^2}/(2\pi\xi^2)$. Its mass
# on $r\ge0$ is $1/(4\sqrt\pi\,\xi)$, not 1, so it multiplies the flux by 14 at $\xi=0.01$, and by
# more as $\xi$ shrinks. It is our kernel of width $\xi/\sqrt2$ times that mass, so we can run it.
# One might also suspect that $\xi$ is meant as a variance. The paper's Table 1 decides, since it
# gives standard errors as well as errors. We take its mixed problem for $\alpha=1$, at the centre.

# %%
published = scorecard.published().set_index(["table", "row", "column"])["paper"]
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
        estimate = nl.solve(problem, [0, 0], scheme=nl.Euler(dt, width, "paper"), **options)
        error, noise = abs(estimate.value[0] - 1), np.sqrt(estimate.variance[0] / 50_000)
        assert error < 4 * estimate.stderr[0] if mass == 1 else error > 1
        rows.append(f"| {dt:g}, {xi:g} | {name} | {error:.2g} | {noise:.2g} |")
    error, noise = (published["1", "alpha3_M2", c] for c in (f"e_delta{k}_xi{k}", f"stderr{k}"))
    rows.append(f"| {dt:g}, {xi:g} | **the paper's Table 1** | **{error}** | **{noise}** |")
say("\n".join(rows))

# %% [markdown]
# The printed kernel is wrong by far more than the answer, $u=1$. Both kernels of unit mass find
# the answer, but only $\xi$ as a width gives the paper's standard errors: as a variance, it is ten
# times too quiet in the second setting. So the paper's program, it seems, used our $K_\xi$.
# We chose this reading because it fits, so its fit to Table 1 is no independent confirmation.
#
# ## Bias and variance against the step
#
# To see small biases we need a quiet problem. On $[0,1]$ take $f=1$, a flux $g=-\frac12$ at $x=0$,
# and $u(1)=0$. The solution is $u=x(1-x)$. From $x=\frac12$ the exact score has variance
# $\mathbb E\int u'(X_t)^2dt=5/24$.
#
# Here the *scheme's* mean is known too. Mirror and bridge test give $X_k$ its exact law, and the
# scheme sums $F=f+gK_\xi$ along it. In the modes $\cos\omega x$, with $\omega=(m+\frac12)\pi$,
# that sum is a geometric series, and each run with a kernel below is checked against it.

# %%
rod = nl.Problem(unit, source=1, flux=-0.5, dirichlet=nl.Dirichlet(lambda x: x[0] > 0.999))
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
        runs = [nl.solve(rod, [x], scheme=scheme, seed=seed, **options) for seed in seeds]
        bias = np.mean([e.value for e in runs]) - x * (1 - x)
        variances = [e.variance[0] for e in runs]
        stderr = np.sqrt(np.mean(variances) / paths)
        if scheme.width:
            assert abs(bias - expected_bias(x, scheme.dt, scheme.width)) < 4 * stderr
        rows.append((bias, stderr, np.mean(variances), sem(variances)))
    return pd.DataFrame(rows, columns=["bias", "stderr", "variance", "variance_stderr"])


# %%
steps, paths = np.array([0.005, 0.01, 0.02, 0.04]), run.size("paths, step", 500_000, 100_000)
pushes = measure("pushes", 0.5, [nl.Euler(dt) for dt in steps], paths)
tied = measure("tied", 0.5, [nl.Euler(dt, dt) for dt in steps], paths)
fixed = measure("fixed", 0.5, [nl.Euler(dt, 0.002) for dt in steps], paths // 5)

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
# The bias is of order 1 in $\delta$, with or without a kernel. The variance tells them apart. A
# walker that lands in the layer scores about $g\delta/\xi$ at once, and when $\xi\ll\sqrt\delta$
# such landings are a matter of luck. Adding up their squares gives an extra variance of about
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
middle = measure("middle", 0.5, [nl.Euler(dt, width) for width in widths], paths)
wall = measure("wall", 0, [nl.Euler(dt, width) for width in wide], paths)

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
# the same thing. On the wall it matters both ways. A wide kernel releases the heat at a mean depth
# $\xi\sqrt{2/\pi}$, a bias of order 1 in $\xi$. A narrow one gives the very first step the score
# $g\,\delta K_\xi(0)$, which grows like $\delta/\xi$. The variance obeys the $\delta/\xi$ law, and
# drops below that of the exact path only when the kernel is wide enough to smooth the problem.
#
# So $\xi=\delta$ serves inside the domain, a start on the wall needs $\xi$ nearer to $\sqrt\delta$,
# and leaving `width` out avoids the choice. On a square the kernel has one more weakness, in the
# corners, which [notebook 7](07_conclusion.ipynb) takes up.
# [Notebook 4](04_walk_on_spheres.ipynb) turns to a walk with no time step at all.

# %% [markdown]
# ## Exercises
#
# **1.** Change `euler_scores` so that it needs no kernel, by scoring $4y\,g$ for each overshoot
# $y$. What becomes of the variance?
#
# <details><summary>Solution</summary>
#
# The luck of landing in the kernel is gone. Against $\xi=\delta$ that gains little here, since most
# of the variance is the path's own; against $\xi=\delta/10$ it gains over a quarter. This is the
# library's `nl.Euler(dt)`.
#
# ```python
# def bounce_scores(start, dt, paths, rng):
#     x = np.tile(np.array(start, float)[:, None], paths)
#     scores, alive = np.zeros(paths), np.arange(paths)
#     while len(alive):
#         scores[alive] += dt * f(x)
#         proposal = x + np.sqrt(dt) * rng.normal(size=x.shape)
#         r0, r1 = 1 - x[0], np.maximum(1 - proposal[0], 0)
#         ends = rng.random(len(alive)) < np.exp(-2 * r0 * r1 / dt)
#         foot = np.clip(proposal, -1, 1)
#         overshoots, x = proposal - foot, 2 * foot - proposal
#         overshoots[0, ends] = 0  # the side x = 1 does not reflect
#         scores[alive] += 4 * g(foot, overshoots)  # as g is linear in n, this is 4 y g
#         scores[alive[ends]] += u([1, x[1, ends]])
#         x, alive = x[:, ~ends], alive[~ends]
#     return scores
#
#
# quiet = bounce_scores([0, 0], 0.01, 40_000, np.random.default_rng(1))
# noisy = euler_scores(f, g, u, [0, 0], 0.01, 0.001, 40_000, np.random.default_rng(2))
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
# extrapolation.
#
# ```python
# fine, coarse = (
#     nl.solve(leaving, [0], scheme=nl.Euler(dt), paths=200_000, seed=seed)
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
# - Bossy, Gobet and Talay (2004), [A symmetrized Euler scheme for an efficient approximation of
#   reflected diffusions][bossy].
# - Gobet (2001), [Euler schemes and half-space approximation for the simulation of diffusion in a
#   domain][gobet].
# - Talay and Tubaro (1990), [Expansion of the global error for numerical schemes solving stochastic
#   differential equations][talay].
#
# [bossy]: https://doi.org/10.1239/jap/1091543431
# [gobet]: http://www.numdam.org/item/PS_2001__5__261_0/
# [talay]: https://doi.org/10.1080/07362999008809220
