# %% [markdown]
# # The paper's open problems
#
# The paper closes with four open problems, all about its pointwise method:
#
# 1. the additive constant in the answer depends on the scheme;
# 2. the horizon $T_0$ is hard to choose;
# 3. stored trajectories cost memory and add an unknown error;
# 4. a penalisation might help, but is untried.
#
# [Notebook 7](../07_conclusion.ipynb) sums up our answers, and here are the experiments behind
# them. The problems, the test case and the schemes marked "paper" are Maire and Tanré's. The
# answers are not theirs: we put them together from the sources credited along the way. Together
# they make the default method of the solver, `nl.solve`, which has nothing to tune.
#
# *Running this notebook takes a few minutes at most on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import cumulative_simpson
from scipy.special import factorial
from scipy.stats import sem

import neumann_lib as nl
from neumann_lib import examples, exit_law

sys.path.insert(0, str(Path(nl.__file__).parents[1] / "notebooks"))  # to run from any folder
from paper_tables.euler_series import euler_bias
from paper_tables.tables import markdown
from support import Run, say

run = Run("open_problems", quick=quick, scheduler=scheduler, seed=seed)

# %% [markdown]
# ## 1. The constant is mostly a corner effect
#
# Throughout, the problem is the paper's hardest: pure Neumann on the square, with
# $u=e^{x+y}-\sinh^2 1$. Its $f$ and $g$ balance exactly. If a scheme scores either of them with a
# small error, the score drifts at a steady rate, wherever the walk started. That drift, times the
# horizon, is the additive constant.
#
# Both of the paper's schemes make such an error in the corners. The kernel counts only the nearest
# side, though a walker in a corner is near two. The spheres shorten a jump that heads into the
# corner but not one that heads out. The cures are to count every side, and to mirror the jump in
# the second wall. Here is the error at the centre, before and after, with independent walks for
# every dot. For the Euler scheme the lines are exact, from a cosine series. For the mended spheres
# the line is the leading term of notebook 4, $\frac13h^2T_0\sinh^21$.

# %%
problem = examples.pure(1)
exact = problem.exact
solve = partial(nl.solve, **run.options)
N = run.size("paths", 200_000, 3000)
families = {
    "Euler, δ = 0.01": ("ξ", [0.01, 0.02, 0.04], lambda x, corners: nl.Euler(0.01, x, corners)),
    "Spheres": ("h", [0.05, 0.1, 0.2], lambda h, corners: nl.WalkOnSpheres(h, corners=corners)),
}


def predicted_bias(scheme):
    if isinstance(scheme, nl.Euler):
        return euler_bias(1, scheme, 10, [0, 0])[0]
    return scheme.h**2 * 10 * np.sinh(1) ** 2 / 3 if scheme.corners == "mended" else np.nan


# %%
fig, axes = plt.subplots(1, 2, figsize=(9.5, 3.7), sharey=True)
rows = []
for ax, (name, (symbol, sizes, scheme)) in zip(axes, families.items(), strict=True):
    for corners, colour in ("paper", "C0"), ("mended", "C1"):
        errors, noise = np.zeros((2, len(sizes)))
        for k, size in enumerate(sizes):
            options = {"horizon": 10, "paths": N, "seed": run.seed(f"{name}, {corners}, {size}")}
            estimate = solve(problem, [0, 0], scheme=scheme(size, corners), **options)
            errors[k], noise[k] = estimate.value[0] - exact([0, 0]), estimate.stderr[0]
        ax.errorbar(sizes, errors, 2 * noise, fmt=f"{colour}o", label=f'corners="{corners}"')
        fine = np.linspace(sizes[0] / 2, sizes[-1], 15)
        ax.plot(fine, [predicted_bias(scheme(size, corners)) for size in fine], colour, lw=1)
        predicted = np.array([predicted_bias(scheme(size, corners)) for size in sizes])
        assert not np.any(abs(errors - predicted) > 4 * noise)
        cells = f"{errors[0]:+.3f} ± {noise[0]:.3f}", f"{predicted[0]:+.3f}".replace("+nan", "")
        rows.append((f"{name}, {symbol} = {sizes[0]}", corners, *cells))
    ax.axhline(0, color="0.6", lw=0.8)
    ax.set(title=name, xlabel=symbol, xticks=[0, *sizes])
axes[0].set(ylabel="error at (0, 0), ± 2 standard errors")
axes[0].legend()
plt.show()
say(markdown(["Scheme", "Corners", "Error at the centre", "Predicted bias"], rows))

# %% [markdown]
# Mending removes the error of first order in $\xi$ or $h$. The mended Euler scheme's bias at
# $\xi=0.01$ is smaller than the noise of these runs, so only the series can measure it. The mended
# spheres keep the bias of their rule along the sides, which is of order $h^2$.
#
# Better still is to need no kernel. When a step overshoots a wall by $y$, mirroring pushes the
# walker back by $2y$, and by Tanaka's formula that is, on average, exactly the push that reflected
# Brownian motion gets. So the pushes *are* a local time, with no $\xi$ to choose, and a step that
# bounces twice in a corner simply scores twice. That is `nl.Euler(dt)` without a width.
#
# ## 2. No horizon
#
# A short horizon biases the answer, and a long one has a variance that grows like $C_3T_0$. The way
# out is to notice that a walk started from the invariant law has mean score zero at all times. So
# run such a *partner* $Y$ beside the walk $X$ from $x$, and score the difference:
#
# $$u(x)=\mathbb E\int_0^\infty\big(f(X_t)-f(Y_t)\big)\,dt+g(X_t)\,dV^X_t-g(Y_t)\,dV^Y_t .$$
#
# Each walker on its own must be a reflected Brownian motion, but the two may depend on each other
# as we like. Once they are at the same point they can move together, and from then on the
# difference is zero: we may stop, and lose nothing. A scheme's small imbalance between $f$ and $g$
# cancels too, which disposes of the constant. The use of such pairs on a Poisson equation follows
# Douc, Jacob, Lee and Vats (2022).
#
# To make them meet soon, give the partner the walker's step, mirrored in the plane halfway between
# them (Lindvall and Rogers, 1986). Their distance is then a one-dimensional Brownian motion, which
# must hit zero. In steps of finite length it would jump past zero, so one more rule is needed. Let
# $q_X$ and $q_Y$ be the normal densities of the two landing points. When the walker lands at $z$,
# send the partner to the very same $z$ with chance $\min(1,q_Y(z)/q_X(z))$, and else take the
# mirrored step. The densities of the two cases add up to exactly $q_Y$, so the partner's step still
# has the right distribution.
#
# Here is the whole method, with local time from the pushes.


# %%
def bounce(proposal, g):
    """Mirror points into the square. Returns them, and the score of the walls that they met."""
    foot = np.clip(proposal, -1, 1)
    overshoots = proposal - foot
    return 2 * foot - proposal, 4 * g(foot, overshoots)  # our g is linear in n


def coupled_scores(f, g, start, pairs, rng, dt=0.005, trail=None):
    x, y = np.tile(start[:, None], pairs), rng.uniform(-1, 1, (2, pairs))
    scores, alive = np.zeros(pairs), np.arange(pairs)
    while len(alive):
        scores[alive] += dt * (f(x) - f(y))
        step, gap = np.sqrt(dt) * rng.normal(size=x.shape), x - y
        along, squared = (step * gap).sum(axis=0), (gap * gap).sum(axis=0)
        meet = np.log(rng.random(len(alive))) < -(along + squared / 2) / dt  # q_Y / q_X
        partner = np.where(meet, x + step, y + step - 2 * gap * along / squared)
        (x, own), (y, partners) = bounce(x + step, g), bounce(partner, g)
        scores[alive] += own - partners
        if trail is not None:
            trail.append((x[:, 0], y[:, 0]))
        x, y, alive = x[:, ~meet], y[:, ~meet], alive[~meet]
    return scores


# %% [markdown]
# We move to the point $(\frac12,\frac12)$, where the slowest mode does not vanish. The picture
# shows one pair: the one with the median lifetime, out of fifteen.

# %%
POINT, rng = np.array([0.5, 0.5]), np.random.default_rng(run.seed("one pair"))
f, g = examples.pure(1).source, examples.pure(1).flux
trails = [[] for _ in range(15)]
for trail in trails:
    coupled_scores(f, g, POINT, 1, rng, 0.001, trail)
trail = sorted(trails, key=len)[7]
walker, partner = np.transpose(trail, (1, 2, 0))

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4))
nl.plot(examples.SQUARE, ax=left)
for path, colour, label in (walker, "C0", "walker"), (partner, "C1", "partner"):
    left.plot(*path, color=colour, linewidth=0.6, label=label)
    left.plot(*path[:, 0], "o", color=colour, markeredgecolor="black", markersize=8)
left.plot(*walker[:, -1], "k*", markersize=14, label="they meet")
left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
right.plot(0.001 * np.arange(len(trail)), np.linalg.norm(walker - partner, axis=0), "k", lw=0.8)
right.set(xlabel="time $t$", ylabel="distance between them", ylim=(0, None))
right.locator_params("x", nbins=5)
plt.show()

# %% [markdown]
# ### Long steps without bias
#
# The rectangle rule $\delta\sum_kf(X_{k\delta})$ has a bias of order $\delta$, even on an exact
# path. The library avoids it, and so can take far longer steps, by letting each step last a random
# time $\tau$. This time is exponential with mean $\delta$, and independent of the path. Its
# survival function is $\mathbb P(\tau\gt t)=e^{-t/\delta}$, and its density is that same function
# divided by $\delta$. Therefore
#
# $$\mathbb E\int_0^\tau f(X_t)\,dt=\int_0^\infty e^{-t/\delta}\,\mathbb E f(X_t)\,dt
# =\delta\int_0^\infty\frac{e^{-t/\delta}}\delta\,\mathbb E f(X_t)\,dt
# =\delta\,\mathbb E f(X_\tau).$$
#
# So $\delta\,f$ at the *end* of a step has exactly the mean of the integral over that step, however
# large $\delta$ is. The next step starts afresh from $X_\tau$, by the Markov property, so the same
# holds for the whole sum. We test this on $[-1,1]$, where mirrored steps are exact. The source
# $f=\sin(\pi x/2)$ has the solution $u=8f/\pi^2$, and we take steps as long as $\delta=\frac12$.

# %%
rng, paths, delta = np.random.default_rng(run.seed("long steps")), 200_000, 0.5
rows, answer = [], 8 / np.pi**2 * np.sin(np.pi / 4)
for name, times in {
    "fixed": np.full((20, paths), delta),
    "exponential": rng.exponential(delta, (20, paths)),
}.items():
    free = 0.5 + np.cumsum(np.sqrt(times) * rng.normal(size=times.shape), axis=0)
    ends = 1 - np.abs((free + 1) % 4 - 2)  # folded back into the interval
    scores = delta * np.sin(np.pi * ends / 2).sum(axis=0)
    assert (abs(scores.mean() - answer) < 4 * sem(scores)) == (name == "exponential")
    rows.append((name, f"{scores.mean():.3f} ± {sem(scores):.3f}"))
say(markdown(["Steps, scored at their ends", rf"$u(\frac12)$, which is {answer:.3f}"], rows))

# %% [markdown]
# This argument needs $X_\tau$ to have its exact distribution. Curved walls, varying coefficients
# and the flux still leave a bias. The library measures that bias by walking at two step sizes, and
# removes it by Richardson's extrapolation (Talay and Tubaro, 1990). It also adds the correction to
# the error bar, which makes the bar about twice as wide as the variance of one pair would suggest.
#
# ### Pairs against a horizon
#
# We now run many pairs, both our plain ones and the library's, and compare them with single walks
# that stop at a horizon.

# %%
horizons = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 10, 15, 20])
paths, truth = run.size("paths, horizons", 50_000, 2000), exact(POINT)
stopped = solve(
    problem, POINT, scheme=nl.Euler(0.002), horizon=horizons, paths=paths, seed=run.seed("stopped")
)
coupled = solve(problem, POINT, paths=paths, control=False, seed=run.seed("coupled"))
plain = coupled_scores(f, g, POINT, paths, np.random.default_rng(run.seed("plain pairs")))
assert abs(coupled.value[0] - truth) < 4 * coupled.stderr[0]
assert abs(plain.mean() - coupled.value[0]) < 4 * np.hypot(sem(plain), coupled.stderr[0])
say(
    f"The plain pairs err by {plain.mean() - truth:+.3f} ± {sem(plain):.3f}, and the library's by "
    f"{coupled.value[0] - truth:+.3f} ± {coupled.stderr[0]:.3f}. One of its pairs has variance "
    f"{coupled.variance[0]:.0f} and takes {coupled.steps / paths:.0f} steps. At the paper's "
    f"$T_0=10$, one path has variance {stopped.variance[0, 9]:.0f}, and with the paper's steps it "
    "takes 1,000 or 10,000."
)


# %%
def horizon_bias(times):
    """Minus the heat flow of u, by the cosine series of exp on [-1, 1]."""
    k = np.arange(1, 200)
    wave = k * np.pi / 2
    modes = (np.e * (-1.0) ** k - 1 / np.e) / (1 + wave**2) * np.cos(wave * (POINT[0] + 1))
    return np.sinh(1) ** 2 - (np.sinh(1) + np.exp(-np.outer(times, wave**2) / 2) @ modes) ** 2


fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.7))
times = np.geomspace(0.25, 20, 200)
left.loglog(times, abs(horizon_bias(times)), "k:", label="exact bias of the horizon")
left.plot(horizons, abs(stopped.value[0] - truth), "C0o", label="horizon: error")
left.plot(horizons, stopped.stderr[0], "C0-", label="horizon: standard error")
left.axhline(coupled.stderr[0], color="C1", label="coupled: standard error")
left.set(xlabel="$T_0$", ylabel=f"error from {paths:,} paths", ylim=(stopped.stderr.min() / 8, 3))
left.legend()
right.plot(horizons, stopped.variance[0], "o-", label="horizon")
right.axhline(coupled.variance[0], color="C1", label="coupled")
right.set(xlabel="$T_0$", ylabel="variance of one path")
right.legend()
plt.show()

# %% [markdown]
# The best horizon is where the dotted line crosses the blue one, and it moves with the number of
# paths and with the domain. The coupled walks come close to the error of that best horizon with no
# tuning, and in a small fraction of the steps.
#
# ### A drift, in a domain with a neck
#
# The paper's worry was not the square, but a general diffusion in a complex domain. So take two
# rooms joined by a corridor, and a drift $b=(0.2,0)$. The function $x$ solves the problem with
# $f=-0.2$ and $g=n_x/2$. The invariant density is proportional to $e^{0.4x}$, so we know the
# constant too; but the library is not told that. It starts each partner at a uniform point and lets
# it walk alone for a *burn-in* time, longer than any of some hundreds of trial pairs took to meet.
# After a finite burn-in the partner has the invariant law only approximately. The bias that this
# leaves decays exponentially with the burn-in time, like that of a horizon, but the burn-in scores
# nothing and so adds no variance.

# %%
edges, heights = np.array([-3, -1, 1, 3]), np.array([1, 0.1, 1])
upper = np.column_stack([np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)])
rooms = nl.Polygon(np.vstack([upper, upper[::-1] * [1, -1]]))
necked = nl.Problem(rooms, -0.2, lambda x, n: n[0] / 2, drift=[0.2, 0])
mass, moment = (heights @ np.diff(np.exp(0.4 * edges) * factor) for factor in (1, edges - 2.5))
start, answer = [-2, 0], -2 - moment / mass

long_horizons, count = np.geomspace(1, 256, 9), run.size("paths, rooms", 4000, 300)
options = {"paths": count, "seed": run.seed("rooms")}
by_horizon = solve(necked, start, scheme=nl.Euler(0.005), horizon=long_horizons, **options)
by_pairs = solve(necked, start, control=False, **options)
assert abs(by_pairs.value[0] - answer) < 4 * by_pairs.stderr[0]

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.7))
nl.plot(rooms, ax=left).plot(*start, "ko")
right.errorbar(
    long_horizons, by_horizon.value[0], 2 * by_horizon.stderr[0], fmt="o", label="horizon"
)
band = by_pairs.value[0] + 2 * by_pairs.stderr[0] * np.array([-1, 1])
right.axhspan(*band, color="C1", alpha=0.3, label="coupled")
right.axhline(answer, color="k", linestyle=":", label="exact")
right.set(xscale="log", xlabel="$T_0$", ylabel="$u(-2, 0)$")
right.legend()
plt.show()
say(
    f"The answer is {answer:.2f}. A horizon of 16, ample on the square, gives "
    f"{by_horizon.value[0, 4]:.2f} ± {by_horizon.stderr[0, 4]:.2f}, and nothing in that bar warns "
    f"that most walkers have yet to find the corridor. The coupled walks give "
    f"{by_pairs.value[0]:.2f} ± {by_pairs.stderr[0]:.2f}: each pair lasts as long as it needs to."
)

# %% [markdown]
# ## 3. The stored trajectories
#
# The paper regrets that its walk on spheres needs stored trajectories for the disc that holds the
# horizon: they cost memory, and add an error that is hard to quantify. The exact exit law does
# quantify it.
#
# Take one disc of radius 1, a source $f=|x|^2$, and a horizon $T$. As $|W_t|^2-2t$ is a martingale,
# the survival function $S(t)=\mathbb P(\tau\gt t)$ gives the exact score:
#
# $$I(T)=\mathbb E\int_0^{\min(T,\tau)}|W_t|^2\,dt
#   =\int_0^T\left(2\int_0^t S(s)\,ds-1+S(t)\right)dt.$$
#
# A walk uses a trajectory only if $\tau\gt T$, and otherwise the table of exits. Its mean score is
# a finite sum over the two tables, so we get their error with no Monte Carlo noise.

# %%
grid = np.linspace(0, 3, 3001)
alive = exit_law.survival(grid)
mean_square = 2 * cumulative_simpson(alive, x=grid, initial=0) - 1 + alive
chosen = np.unique(np.geomspace(10, 3000, 40).astype(int))
disc_horizons, disc_exact = grid[chosen], cumulative_simpson(mean_square, x=grid, initial=0)[chosen]

exits = exit_law.exit_table()
by_time = np.argsort(exits.durations)
exit_times, exit_squares = exits.durations[by_time], np.abs(exits.positions[by_time, 0]) ** 2


def disc_errors(stored):
    """The mean score of one disc less I(T), at each horizon."""
    count, positions = stored.positions.shape
    squares = np.abs(stored.positions) ** 2
    before = np.cumsum(squares, axis=1) - squares
    rows = np.minimum(np.searchsorted(stored.durations, exit_times), count - 1)
    scores = []
    for horizon in disc_horizons:
        k = np.searchsorted(exit_times, horizon)  # the first k exits come before the horizon
        row, reached = rows[k:], horizon / exit_times[k:] * positions
        last = np.minimum(reached.astype(int), positions - 1)
        cut = (before[row, last] + (reached - last) * squares[row, last]) / positions
        scores.append(exit_times[:k] @ exit_squares[:k] + exit_times[k:] @ cut)
    return np.array(scores) / len(exit_times) - disc_exact


# %%
rows, worst = [], {}
for size in (10**5, 100), (10**5, 10), (10**4, 10), (10**4, 3), (100, 100):
    stored = exit_law.trajectory_table(*size)
    errors = np.abs(disc_errors(stored))
    worst[size] = errors.max()
    megabytes = (stored.durations.nbytes + stored.positions.nbytes) / 1e6
    rows.append((f"{size[0]:,}", size[1], f"{megabytes:.2f} MB", f"{worst[size]:.1e}"))
    plt.loglog(disc_horizons, errors, label=f"{size[0]:,} × {size[1]}")
plt.loglog(disc_horizons, disc_exact, "k--", label="$I(T)$ itself")
plt.gca().set(xlabel="time $T$ left on entering the disc", ylabel="error of the mean score")
plt.legend(title="trajectories × positions", loc="center left", bbox_to_anchor=(1, 0.5))
plt.show()
say(markdown(["Trajectories", "Positions", "Memory", "Largest error"], rows))

# A path's integral of |W|² has a standard deviation below 0.15: the large table is within noise.
assert worst[10**5, 100] < 4 * 0.15 / np.sqrt(10**5) < worst[10**4, 3]
say(
    "Too few positions cause an error at short times, and too few trajectories at intermediate "
    "times. At long times only the error of the table of exits is left. Our table of the paper's "
    "size errs by at most "
    f"{worst[10**5, 100]:.0e}, and one about a hundredth as large by {worst[10**4, 10]:.0e}. Ours "
    "have their durations corrected, as notebook 4 explains. The paper's was a plain sample, "
    "whose noise adds to this."
)

# %% [markdown]
# For a smooth source and a disc of radius $r$, these errors are multiplied by $r^4\Delta f/4$. The
# two tables contribute differently. The error of the trajectories is made only in the last disc of
# a walk. The error of the table of exits, which all the curves approach at long times, is made in
# *every* disc. A disc lasts $r^2/2$ on average, so up to $T_0$ those errors add up to at most
# $2T_0\max|r^2\Delta f/4|$ times the error of one unit disc. For the paper's hardest problem both
# $|r^4\Delta f/4|$ and $|r^2\Delta f/4|$ are at most $\frac12$.

# %%
per_disc = abs(np.mean(exit_times * exit_squares) - 1 / 8)  # I(T) tends to 1/8
say(
    f"The table of exits errs by {per_disc:.1e} in a unit disc, and so by at most "
    f"{10 * per_disc:.1e} over a walk with $T_0=10$. The last disc adds at most "
    f"{worst[10**5, 100] / 2:.1e}, or {worst[10**4, 10] / 2:.1e} with 10,000 trajectories of ten "
    "positions. The paper's standard error for this problem is 0.03."
)
assert 10 * per_disc + worst[10**4, 10] / 2 < 0.03 / 10

# %% [markdown]
# So both errors can be quantified, and both are small beside the noise. The memory can be spared:
# `nl.WalkOnSpheres(h, trajectories=10_000, positions=10)` is accurate enough for the paper's
# tables. The default method needs no table at all.

# %% [markdown]
# ## 4. Penalisation
#
# The paper suggests making the problem well posed with a small extra term, so that walks die out by
# themselves: an absorption $c$ inside, or a Robin coefficient $r$ on the wall,
#
# $$\tfrac12\Delta u_c-c\,u_c=-f,\qquad\text{or}\qquad\tfrac12\partial_nu_r+r\,u_r=g .$$
#
# When either equation is integrated over the domain, the data cancel, because they balance. That
# leaves $\int_Du_c=0$, but $\int_{\partial D}u_r=0$. So as the penalty vanishes, absorption gives
# the solution of zero mean, while Robin gives another one, of zero mean *on the boundary*. We
# measure each one's bias against its own limit, with the default method, and its variance with
# plain walks.

# %%
data = examples.SQUARE, examples.pure(1).source, examples.pure(1).flux
limits = {"absorption": truth, "robin": np.exp(POINT.sum()) - np.sinh(1) * np.cosh(1)}
strengths = run.size("penalties", np.geomspace(1, 0.01, 5), np.array([1, 0.3]))
options = {"paths": run.size("paths, penalties", 12_000, 300), "control": False}

rows = []
for kind, limit in limits.items():
    biases, variances = [], []
    for strength in strengths:
        penalised = nl.Problem(*data, **{kind: strength})
        seed = run.seed(f"{kind} {strength:.2g}")
        biases.append(solve(penalised, POINT, tol=1e-4, seed=seed).value[0] - limit)
        variances.append(solve(penalised, POINT, seed=seed, **options).variance[0])
    plt.loglog(variances, np.abs(biases), "o-", label=f"{kind}, from 1 to {strengths[-1]:g}")
    rows.append([kind, f"{biases[-1]:+.3f}", f"{variances[-1]:.0f}"])
plt.loglog(stopped.variance[0], abs(horizon_bias(horizons)), "s-", label="horizon")
plt.axvline(coupled.variance[0], color="k", ls="--", label="coupled: no such bias")
plt.gca().set(xlabel="variance of one path", ylabel="bias", ylim=(1e-4, 3))
plt.legend()
plt.show()
say(markdown([f"Penalty {strengths[-1]:g}", "Bias", "Variance"], rows))

# %% [markdown]
# Penalisation works, but it is a poor bargain. Its bias falls only in proportion to the penalty,
# while the variance and the length of a walk both grow like its inverse. For the same variance, a
# horizon has an exponentially small bias, and the coupling has no such bias.
#
# ## Everything together
#
# One ingredient remains. The variance of a path is $\mathbb E\int|\nabla u|^2dt$, so walks for
# $u-v$, with a known $v$ close to $u$, have a far lower variance, and a far smaller bias too. Such
# a $v$ is a *control variate*. The idea is that of the paper's section 6, and of Gobet and Maire
# (2005). The walks need no change: they are given the data of $u-v$, and $v$ is added back. Let us
# try the Taylor polynomials of $e^s$, with $s=x+y$.


# %%
def controlled_scores(v, pairs, rng):
    """Scores of mean u(POINT), given a polynomial v in s = x + y."""
    slope, bend, twice_integrated = v.deriv(), v.deriv(2), v.integ(2)

    def residual_source(x):  # f + ½Δv
        return f(x) + bend(x[0] + x[1])

    def residual_flux(x, n):  # g − ½ ∂v/∂n
        return g(x, n) - (n[0] + n[1]) * slope(x[0] + x[1]) / 2

    # The walks give u − v with mean zero, so v must come back with mean zero too.
    mean = twice_integrated(np.array([-2, 0, 2])) @ [1, -2, 1] / 4
    return v(POINT.sum()) - mean + coupled_scores(residual_source, residual_flux, POINT, pairs, rng)


rows, rng = [], np.random.default_rng(run.seed("controls"))
for degree in 0, 2, 4, 8:
    scores = controlled_scores(Polynomial(1 / factorial(np.arange(degree + 1))), 2000, rng)
    assert abs(scores.mean() - truth) < 4 * sem(scores)
    rows.append((degree, f"{scores.mean() - truth:+.1e} ± {sem(scores):.1e}"))
say(markdown(["Degree of $v$", "Error from 2,000 pairs"], rows))

# %% [markdown]
# We could write those down because we know $u$. The library fits $v$ to the equations instead, with
# no walks, as a polynomial or else as splines on boxes that it refines where the residual is large.
# It keeps $v$ only if trial walks show that it saves work. All of this is the default:

# %%
POINTS = np.array([[0, 0], [-0.2, 0.2], [-0.8, 0.8], [0, 0.8], [0.2, 0.6], [0.4, 0.4]])
estimate = solve(problem, POINTS, tol=1e-3, seed=run.seed("default"))
assert np.all(abs(estimate.value - exact(POINTS.T)) < 4 * estimate.stderr)
estimate

# %% [markdown]
# Last, every method on one picture: the root mean square error at the paper's six points $M_4$ to
# $M_9$, against the steps taken. The default method counts its fits too, in steps of like cost. A
# sphere or a default step takes a few times as long as an Euler step, which matters little on this
# scale; the [benchmarks](benchmarks.ipynb) have the times.

# %%
race = {"seed": run.seed("race"), "progress": False}
counts = run.size("paths, race", [300, 3000, 30_000], [30, 100])


def walks(problem=problem, **options):
    return lambda n: nl.solve(problem, POINTS, paths=n, **options, **race)


def fields(**options):
    return lambda degree: nl.spectral(problem, degree, **options, **race)


papers_euler, papers_spheres = nl.Euler(0.01, 0.01, "paper"), nl.WalkOnSpheres(0.1, corners="paper")
absorbing, degrees = nl.Problem(*data, absorption=0.05), run.size("degrees", [2, 4, 8, 12], [2, 4])
methods = [
    ("paper: Euler, δ = ξ = 0.01", "C0o--", walks(scheme=papers_euler, horizon=10), counts),
    ("paper: spheres, h = 0.1", "C1o--", walks(scheme=papers_spheres, horizon=10), counts),
    ("paper: spectral", "C2s--", fields(scheme=papers_euler, horizon=10, paths=counts[0]), degrees),
    ("Euler, no kernel", "C0o-", walks(scheme=nl.Euler(0.01), horizon=10), counts),
    ("spheres, mended", "C1o-", walks(scheme=nl.WalkOnSpheres(0.1), horizon=10), counts),
    ("absorption 0.05", "C3^-", walks(absorbing, control=False), counts),
    ("coupled walks", "C4D-", lambda n: walks(control=False)(30 * n), counts),
    (
        "default: with control variate",
        "k*-",
        lambda tol: nl.solve(problem, POINTS, tol=tol, **race),
        [1e-2, 1e-4, 1e-8],
    ),
    ("default spectral", "C2s-", fields(), degrees),
]

# %%
fig, (whole, top) = plt.subplots(1, 2, figsize=(10.5, 5.6))
for label, style, method, efforts in methods:
    results = [method(effort) for effort in efforts]
    values = [found(POINTS) if isinstance(found, nl.Field) else found.value for found in results]
    errors = np.sqrt(np.mean((values - exact(POINTS.T)) ** 2, axis=1))
    costs = [found.steps for found in results]
    whole.loglog(costs, errors, style, label=label)
    if efforts is counts:
        top.loglog(costs, errors, style)
whole.set(title="All methods", xlabel="steps", ylabel="error")
top.set(title="The plain walks, enlarged", xlabel="steps")
fig.legend(loc="outside lower center", ncols=3)
plt.show()

# %% [markdown]
# The paper's pointwise schemes (dashed, on the right) stop improving once the noise falls below
# their additive constant. Mending the corners lowers that floor, to about 0.05 for these spheres,
# whose rule has a bias of its own. The coupled walks have no floor and reach a given error much
# sooner, but all plain walks gain only one digit for a hundred times the work.
#
# The steep curves belong to the methods that use a polynomial. **On smooth data most of their gain
# comes from the fitted approximation**, a polynomial that is already right to many digits. The
# walks correct it, and certify it with an error bar. On rough data splines take the polynomial's
# place. Above three dimensions they cannot, and the default falls back towards the coupled walks.
# The [tutorial](tutorial.ipynb) takes the method to problems of your own, and the
# [gallery](gallery.ipynb) to materials, point sources, transients and solids.

# %% [markdown]
# ## Exercises
#
# **1.** Why mirror the partner's step? Suppose that it took the same step as the walker. What
# would become of their distance, and what does the mirror make of it?
#
# <details><summary>Solution</summary>
#
# With equal steps the distance changes only at the walls, so the two meet very late. Mirrored, it
# is a Brownian motion of variance 4, and the walls only shorten it. From a distance $r$, that has
# hit zero by time $t$ with chance at least $2\Phi(-r/2\sqrt t)$. Since $r\le2.2$ here, over a
# quarter of the pairs have met by $t=1$.
#
# ```python
# rng, lifetimes = np.random.default_rng(1), []
# for _ in range(100):
#     coupled_scores(f, g, POINT, 1, rng, 0.01, trail := [])
#     lifetimes.append(0.01 * len(trail))
# assert np.mean(np.array(lifetimes) < 1) > 0.25
# ```
#
# </details>
#
# **2.** A control variate that is far off should cost time, but never give a wrong answer. Try
# $v=-3s$.
#
# <details><summary>Solution</summary>
#
# The walks estimate $u-v$ whatever $v$ is. Only their variance grows.
#
# ```python
# poor, none = (
#     controlled_scores(Polynomial([0, slope]), 4000, np.random.default_rng(1)) for slope in (-3, 0)
# )
# assert abs(poor.mean() - truth) < 4 * sem(poor) and poor.var() > 3 * none.var()
# ```
#
# </details>

# %% [markdown]
# ## References
#
# - Douc, R., Jacob, P. E., Lee, A. and Vats, D. (2022). [Solving the Poisson equation using coupled
#   Markov chains][douc]. arXiv:2206.05691.
# - Gobet, E. and Maire, S. (2005). [Sequential control variates for functionals of Markov
#   processes][sequential]. *SIAM Journal on Numerical Analysis* 43(3), 1256-1275.
# - Lindvall, T. and Rogers, L. C. G. (1986). Coupling of multidimensional diffusions by reflection.
#   *Annals of Probability* 14(3), 860-872.
# - Talay, D. and Tubaro, L. (1990). [Expansion of the global error for numerical schemes solving
#   stochastic differential equations][talay]. *Stochastic Analysis and Applications* 8(4), 483-509.
#
# [douc]: https://arxiv.org/abs/2206.05691
# [sequential]: https://doi.org/10.1137/040609124
# [talay]: https://doi.org/10.1080/07362999008809220
