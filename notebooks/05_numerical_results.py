# %% [markdown]
# # 5. Numerical results
#
# How well do the Euler scheme and the walk on spheres work? The paper tries both on the square
# $D=[-1,1]^2$, on problems whose solution is known. We repeat every experiment at its published
# size: first a mixed problem, where walks end by themselves, then the pure Neumann problem, where
# we must stop them, and last a run of $10^{12}$ steps that tests the theory of section 2.
#
# Each table shows our number, then the paper's in brackets. Both are random, so they should be
# close but not equal; bold marks a pair too far apart by the rule that notebook 7 states. The
# schemes treat corners as the paper does (`corners="paper"`), not as the library does by default.

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most; figures/ is left alone
scheduler = ""  # address of a Dask scheduler; empty runs on this machine

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from neumann_lib import paper
from neumann_lib.paper import examples
from paper_tables import entries, scorecard, tables
from paper_tables.entries import ALPHAS
from support import Run, say

run = Run("05_numerical_results", quick=quick, scheduler=scheduler)
N = run.size("paths", entries.PATHS, 200)
card = {}  # every number that has a counterpart in the paper

# %% [markdown]
# ## A mixed problem
#
# Pick the answer first, $u=e^{\alpha(x+y)}$, and read off its data:
#
# $$f=-\tfrac12\Delta u=-\alpha^2u,\qquad
# g=\tfrac12\frac{\partial u}{\partial n}=\tfrac\alpha2\,(n_x+n_y)\,u .$$
#
# The value of $u$ is given on the side $x=1$, where walks end, and the flux $g$ on the other three,
# where they are reflected. The three values $\alpha_1,\alpha_2,\alpha_3=\frac13,\frac23,1$ give
# ever steeper solutions, and so ever noisier walks. The points $M_1$ to $M_3$ serve the mixed
# problem; $M_4$ to $M_9$ and the grid come later.

# %%
MIXED_POINTS = np.array([[0.8, 0], [0, 0], [-0.8, 0]])
PURE_POINTS = np.array([[0, 0], [-0.2, 0.2], [-0.8, 0.8], [0, 0.8], [0.2, 0.6], [0.4, 0.4]])
GRID = paper.chebyshev_grid(examples.SQUARE, 3)  # each coordinate is 0 or ±√3/2

square = np.array(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2))
fig, axes = plt.subplots(1, 2, figsize=(8.5, 3.8), sharey=True)
for ax, points, first in zip(axes, (MIXED_POINTS, PURE_POINTS), (1, 4), strict=True):
    shade = ax.contourf(*square, examples.mixed(1).exact(square), 15)
    ax.plot(*points.T, "wo")
    for k, point in enumerate(points, first):
        ax.annotate(f"$M_{k}$", point, (-16, -14), textcoords="offset points", color="w")
    ax.set(aspect="equal", xlabel="$x$")
axes[0].plot([1, 1], [-1, 1], "C1", lw=5, clip_on=False)
axes[1].plot(*GRID.T, "w+", ms=9)
axes[0].set(title="Mixed: walks end on the orange side", ylabel="$y$")
axes[1].set(title="Pure Neumann, with the Chebyshev grid")
fig.colorbar(shade, ax=axes, label="$e^{x+y}$")
plt.show()

# %% [markdown]
# ### The sign of the flux
#
# Our $n$ points outward. The paper takes the inward normal, so its $g$ has the opposite sign
# (misprint 1). Itô's formula settles the matter: reflection pushes a walk along $-n$, which changes
# $u$ by $-\frac12\partial_n u\,dV$, and the score $+g\,dV$ cancels that only if $n$ is outward.
# Here are both signs at $M_2$, where $u=1$.


# %%
def at_centre(problem, scheme):
    estimate = paper.solve(problem, [0, 0], scheme=scheme, paths=N, seed=run.seed("misprints"))
    return f"{estimate.value[0]:.3f} ± {estimate.stderr[0]:.3f}"


euler = paper.Euler(dt=0.01, width=0.01, corners="paper")
say(
    f"For $\\alpha=1$ the outward normal gives {at_centre(examples.mixed(1), euler)}, "
    f"and the printed sign {at_centre(examples.mixed(1, flux_factor=-1), euler)}."
)

# %% [markdown]
# The paper's errors are a few hundredths, so its program had the right sign.
#
# ### Table 1: the Euler scheme
#
# The time step $\delta$ and the kernel's width $\xi$ take the values
# $(\delta_1,\xi_1)=(10^{-2},10^{-2})$, $(\delta_2,\xi_2)=(10^{-3},10^{-6})$ and
# $(\delta_3,\xi_3)=(10^{-3},10^{-3})$. The table gives the absolute error $e$ and the standard
# error $\sigma/\sqrt N$ of $N=50\,000$ paths. We run the paths in ten batches, to estimate the
# uncertainty of $\sigma$ itself.
#
# A walk does not depend on $f$ and $g$, so, as in the paper, one set of paths scores all three
# values of $\alpha$. [`solve_together`](../neumann_lib/paper/solve.py) gives what three calls of
# `solve` with one seed would. The scheme is [`Euler`](../neumann_lib/paper/euler.py).

# %%
BATCHES = run.size("batches", 10, 2)


def in_batches(scheme, column, seed):
    """One column of a table: the estimates of every batch, for each α."""
    problems = [examples.mixed(alpha) for alpha in ALPHAS.values()]
    options = dict(scheme=scheme, paths=N // BATCHES, progress=False, **run.options)
    batches = [
        paper.solve_together(problems, MIXED_POINTS, seed=seed + k, **options)
        for k in range(BATCHES)
    ]
    return {(name, column): [batch[i] for batch in batches] for i, name in enumerate(ALPHAS)}


runs = {}
for k, (dt, width) in enumerate([(1e-2, 1e-2), (1e-3, 1e-6), (1e-3, 1e-3)], 1):
    runs |= in_batches(paper.Euler(dt, width, corners="paper"), k, run.seed(f"table 1, pair {k}"))
card |= entries.table_1(runs)
tables.publish(run, card, "1")

# %% [markdown]
# Read each error beside its $\sigma/\sqrt N$: nearly all of the errors are sampling noise. The
# noise is least at $M_1$, whose walks end soonest. It is ten times larger for the second pair
# $(\delta,\xi)$, because few walks ever land in a layer of width $10^{-6}$, and those that do get a
# huge score. That part of the variance goes as $\delta/\xi$, so the width should shrink no faster
# than the step.
#
# ### Table 2: the walk on spheres
#
# A walk that reaches a reflecting wall scores, and jumps back inside by about $h$, with $h_1=0.2$
# and $h_2=0.1$. Notebook 4 derives the three rules compared here: $F_3$ scores $2gh+fh^2$, $F_2$
# makes the same jump but scores only $2gh$, and the kinetic rule $K$ jumps a random distance. The
# scheme is [`WalkOnSpheres`](../neumann_lib/paper/spheres.py).

# %%
runs = {}
for label, rule in ("F3", "fd3"), ("K", "kinetic"), ("F2", "fd2"):
    for k, h in enumerate([0.2, 0.1], 1):
        scheme = paper.WalkOnSpheres(h, rule, corners="paper")
        runs |= in_batches(scheme, f"{label}_h{k}", run.seed(f"table 2, {label}, h{k}"))
card |= entries.table_2(runs)
tables.publish(run, card, "2")

# %% [markdown]
# The error of $F_2$ stands far above the noise and halves with $h$: a walk meets the wall about
# $1/h$ times and each time leaves out $fh^2$. The other two rules keep that term, and are
# several times more accurate; the errors of $F_3$ are close to the noise.
#
# Three published values disagree with ours. Notebook 7 runs them again with more paths, and finds
# that two look like misprints and one is chance.
#
# The paper describes this table with the scores $gh+fh^2$ and $gh$, and its caption puts them on
# the Dirichlet side (misprint 5). But a jump of $h$ inward lowers $u$ by $h\,\partial_nu=2gh$, and
# the score must make up that amount. Scoring $gh$ amounts to halving the flux:

# %%
spheres = paper.WalkOnSpheres(h=0.1, rule="fd3", corners="paper")
halved = examples.mixed(1, flux_factor=0.5)
say(
    f"At $M_2$, for $\\alpha=1$, the score $2gh+fh^2$ gives {at_centre(examples.mixed(1), spheres)}"
    f", and the printed one {at_centre(halved, spheres)}."
)

# %% [markdown]
# Nor does the paper say where $F_2$ jumps. Its numbers are those of the diagonal jump of $F_3$, and
# not of the classical jump straight inward:

# %%
straight, diagonal = (paper.WalkOnSpheres(0.2, rule, corners="paper") for rule in ("fd1", "fd2"))
say(
    f"With $h_1$, the straight jump gives {at_centre(examples.mixed(1), straight)} and the "
    f"diagonal one {at_centre(examples.mixed(1), diagonal)}. The paper is 0.42 away from $u=1$."
)

# %% [markdown]
# ## The pure Neumann problem
#
# Now the flux is given on all four sides. A solution exists only if the data balance,
# $\int_Df+\int_{\partial D}g=0$. Here $\int_Df=-4\sinh^2\alpha$ and
# $\int_{\partial D}g=+4\sinh^2\alpha$. With the printed sign the two would add up, and the library
# refuses the problem:

# %%
try:
    paper.solve(
        examples.pure(1, flux_factor=-1), [0, 0], scheme=euler, paths=100, horizon=10, seed=0
    )
    raise AssertionError("The printed data were accepted.")
except ValueError as error:
    say(f"> {error}")

# %% [markdown]
# Exact walks, stopped at a late time $T_0$, give the solution of zero mean,
# $u=e^{\alpha(x+y)}-(\sinh\alpha/\alpha)^2$. We take $T_0=10$, which leaves a bias of order
# $e^{-\pi^2T_0/8}\approx4\times10^{-6}$. But a scheme scores $f$ and $g$ with small errors, so that
# they no longer balance exactly. The error then accumulates at a steady rate, wherever the walk
# began. So the estimate $\bar u$ should be $u$ plus a constant. The paper takes the constant $c$
# that minimises a weighted misfit, which it calls $J(a)$:
#
# $$J(c)=\frac1{\pi^2}\int_D\frac{(\bar u-u-c)^2}{\sqrt{(1-x^2)(1-y^2)}}\,dx\,dy .$$
#
# The weight is Chebyshev's, chosen with the polynomials of notebook 6 in mind. Gauss's rule for it
# is a plain mean over the Chebyshev grid, here of nine points $z_i$. So the best constant $\bar a$
# is a mean, and the least misfit $\rho^2$ is a variance:
#
# $$\bar a=\frac19\sum_i\big(\bar u(z_i)-u(z_i)\big),\qquad
# \rho^2=\frac19\sum_i\big(\bar u(z_i)-u(z_i)-\bar a\big)^2.$$
#
# The paper then tests the constant at six more points $M$. It reports the estimate,
# $F(M)=\bar u(M)$, and the error that is left, $B(M)=|\bar u(M)-u(M)-\bar a|$.
# An [`Offset`](../neumann_lib/paper/offset.py) holds these formulas; for a problem of your own,
# `paper.offset` walks and makes one.


# %%
def pure_runs(schemes):
    """For each α and scheme, the offset on the grid and the estimate at the six points."""
    problems, runs = [examples.pure(alpha) for alpha in ALPHAS.values()], {}
    for label, scheme in schemes.items():
        options = dict(scheme=scheme, paths=N, horizon=10, **run.options)
        grid = paper.solve_together(problems, GRID, seed=run.seed(f"grid, {label}"), **options)
        six = paper.solve_together(
            problems, PURE_POINTS, seed=run.seed(f"points, {label}"), **options
        )
        for i, (name, alpha) in enumerate(ALPHAS.items()):
            runs[f"{name}_{label}"] = paper.Offset(grid[i], examples.pure(alpha).exact), six[i]
    return runs


# %% [markdown]
# ### Tables 3 and 4: the Euler scheme
#
# From here on $(\delta_1,\xi_1)=(10^{-2},10^{-2})$ and $(\delta_2,\xi_2)=(10^{-3},10^{-3})$.

# %%
fine_euler = paper.Euler(dt=0.001, width=0.001, corners="paper")
euler_runs = pure_runs({"delta1_xi1": euler, "delta2_xi2": fine_euler})
card |= entries.pure_tables(euler_runs, "offset_euler", "3", "4") | entries.pure_noise(euler_runs)
for table in "offset_euler", "3", "4":
    tables.publish(run, card, table)

# %% [markdown]
# The exact solution is the same at $M_4$, $M_5$ and $M_6$, and again at $M_7$, $M_8$ and $M_9$, so
# the three $F$ of a row differ by little more than noise. The constant can be predicted. A kernel
# that sees only the nearest side misses some local time in each corner. Over a time $T_0$ that
# lowers the score by about $T_0\,\xi\,\alpha\sinh(2\alpha)/\sqrt{2\pi}$, and a little more for the
# walks that start next to the corner $(1,1)$.

# %%
predicted = [-10 * 0.01 * a * np.sinh(2 * a) / np.sqrt(2 * np.pi) for a in ALPHAS.values()]
measured = [card["offset_euler", f"{name}_delta1_xi1", "a_bar"] for name in ALPHAS]
say(
    f"For $\\xi_1$ that puts $\\bar a$ near {', '.join(f'{a:.3f}' for a in predicted)}; we find "
    f"{', '.join(f'{a.ours:.3f} ± {a.stderr:.3f}' for a in measured)}."
)

# %% [markdown]
# ### Tables 5 and 6: the walk on spheres
#
# The rule is $F_3$, now with $h_1=0.1$ and $h_2=0.05$. The paper does not say just how a walk ends.
# We let the excursion under way at $T_0$ run on to the wall and score there once more, a reading
# that we chose *because* it fits the published $\bar a$. So these tables are no independent
# confirmation; the last section says how much depends on that choice.

# %%
fine_spheres = paper.WalkOnSpheres(h=0.05, rule="fd3", corners="paper")
sphere_runs = pure_runs({"h1": spheres, "h2": fine_spheres})
card |= entries.pure_tables(sphere_runs, "offset_wos", "5", "6")
for table in "offset_wos", "5", "6":
    tables.publish(run, card, table)
run.write("entries_05.csv", scorecard.to_csv(card))

# %% [markdown]
# Is the error really a constant? Here it is at the nine points of the grid, for $\alpha=1$.

# %%
fig, axes = plt.subplots(1, 4, figsize=(10, 3.4), sharey=True)
titles = {
    "delta1_xi1": r"Euler, $\delta=\xi=0.01$",
    "delta2_xi2": r"Euler, $\delta=\xi=0.001$",
    "h1": "Spheres, $h=0.1$",
    "h2": "Spheres, $h=0.05$",
}
for ax, (label, title) in zip(axes, titles.items(), strict=True):
    offset, _ = (euler_runs | sphere_runs)[f"alpha3_{label}"]
    along = offset.estimate.points.sum(axis=1)
    ax.errorbar(along, np.ravel(offset.errors), 2 * offset.estimate.stderr, fmt="o")
    ax.axhline(offset.a_bar, color="C1", label=r"$\bar a$")
    ax.axhline(0, color="0.6", lw=0.8)
    ax.set(title=title, xlabel="$x+y$")
axes[0].set(ylabel=r"$\bar u-u$, $\pm2$ standard errors")
axes[0].legend()
plt.show()

# %% [markdown]
# The error is nearly a constant, except at the node next to the corner $(1,1)$, which is what lifts
# $\rho$ above the noise. (Two dots above one another should be equal by symmetry.)
# The error is made in that corner, where $u$ is largest:
# the kernel loses local time there, and the spheres shorten a jump toward the corner but not a jump
# away. The error shrinks with $\xi$ or $h$, and notebooks 3 and 4 show that mending the corner
# removes most of it.
#
# ## What the methods cost
#
# The paper compares running times in passing. Seconds depend on the program and the machine, so we
# count steps instead. A walk of the mixed problem lasts $(1-x)(3+x)$ on average, which is 0.76, 3
# and 3.96 from $M_1$, $M_2$ and $M_3$; one of the pure problem lasts 10.


# %%
def cost(scheme, point=MIXED_POINTS[2], horizon=None):
    problem = examples.pure(1) if horizon else examples.mixed(1)
    options = {"scheme": scheme, "horizon": horizon, "seed": run.seed("cost"), "progress": False}
    return paper.solve(problem, point, paths=N // 5, **options).steps


e1, e3, f3 = cost(euler), cost(fine_euler), cost(spheres)
coarse_f3, kinetic = (
    cost(paper.WalkOnSpheres(0.2, r, corners="paper")) for r in ("fd3", "kinetic")
)
ratios = [
    ("Euler: from $M_3$ / from $M_1$", 10 / 2, e1 / cost(euler, MIXED_POINTS[0])),
    ("Euler: from $M_3$ / from $M_2$", 10 / 7, e1 / cost(euler, MIXED_POINTS[1])),
    (r"Euler: $\delta=0.001$ / $\delta=0.01$", 10, e3 / e1),
    ("$F_3$: $h=0.1$ / $h=0.2$", 2, f3 / coarse_f3),
    ("$K$ / $F_3$, at $h=0.2$", 30 / 21, kinetic / coarse_f3),
    ("Euler: pure / mixed", 2, cost(euler, horizon=10) / e1),
    ("$F_3$: pure / mixed", 2, cost(spheres, horizon=10) / f3),
    (r"$F_3$ at $h=0.2$ / Euler at $\delta=0.01$", 2, coarse_f3 / e1),
    (r"$F_3$ at $h=0.1$ / Euler at $\delta=0.001$", 0.5, f3 / e3),
]
say(
    tables.markdown(
        ["Ratio of costs (from $M_3$)", "The paper's time", "Our steps"],
        [(what, f"{theirs:.2f}", f"{ours:.2f}") for what, theirs, ours in ratios],
    )
)

# %% [markdown]
# Within one method, the paper's ratios of times are close to our ratios of steps: the cost is
# proportional to the length of the walk, and to $1/\delta$ or $1/h$. Only its factor of 2 for the
# pure problem is lower than ours. Its ratios between methods imply that one sphere took its program
# as long as two or three Euler steps. The paper's conclusion holds: spheres do not win by orders of
# magnitude, as they do on a Dirichlet problem, because every jump off the wall needs a new sequence
# of spheres to come back.
#
# ## Figures 1 and 2: a long look at the horizon
#
# Section 2 made two predictions: $u(x,T)$ settles on the solution of zero mean, and the variance of
# one path grows like $C_3T$, where $C_3$ is the mean of $|\nabla u|^2$. The paper tests them on a
# bump with no flux, so that local time plays no part:
#
# $$u=(x^2-1)^2(y^2-1)^2-\frac{64}{225},\qquad C_3=\frac{32768}{33075}.$$
#
# As $\partial_x^2(x^2-1)^2=4(3x^2-1)$, the source is
# $f=-\frac12\Delta u=-2(3x^2-1)(y^2-1)^2-2(3y^2-1)(x^2-1)^2$. The paper prints the opposite sign
# (misprint 6), and walks then find $-u$:

# %%
START = np.array([-0.5, -0.5])
bump = examples.bump()
limit = bump.exact(START)

printed = paper.Problem(examples.SQUARE, lambda x: -bump.source(x))
wrong = paper.solve(
    printed, START, scheme=euler, paths=10 * N, horizon=1, seed=run.seed("misprints")
)
say(
    f"At $(-\\frac12,-\\frac12)$ the solution is {limit:.5f}; the printed source gives "
    f"{wrong.value[0]:.3f} ± {wrong.stderr[0]:.3f} (with a coarse step, at $T=1$)."
)

# %% [markdown]
# Now the large run: $5\times10^7$ paths with $\delta=0.001$, each read at every horizon up to
# $T=20$. It saves its progress, and resumes if interrupted. These $10^{12}$ steps have a loop of
# their own, [`sum_source`](../neumann_lib/paper/long_runs.py), which takes the same steps as
# the scheme's and scores $f$ as it goes.

# %%
paths, dt = run.size("figure paths", 50_000_000, 10_000), 0.001
T = np.concatenate([np.arange(1, 10) / 10, np.arange(1, 21)])
long_run = paper.solve(
    bump,
    START,
    scheme=fine_euler,
    paths=paths,
    horizon=T,
    seed=run.seed("figures"),
    checkpoint=run.checkpoint("figures"),
    **run.options,
)
value, stderr, variance = long_run.value[0], long_run.stderr[0], long_run.variance[0]

# %% [markdown]
# We can compare with more than the limit, because the whole curve is known: $u(\cdot,T)$ is $u$
# less the heat flow of $u$ for a time $T$, and on the square that flow is a cosine series. The
# scheme's bias is known too. Mirrored steps have exactly the law of reflected Brownian motion here,
# and only the rectangle rule errs: it weighs the starting point by $\delta$ where $\delta/2$ is
# due, which adds about $\delta f(x)/2$.

# %%
exact = examples.bump_transient(START, T)
bias = dt * bump.source(START) / 2
expected = examples.bump_transient(START, T - dt / 2) + bias

# %%
fig, (early, late) = plt.subplots(1, 2, figsize=(9.5, 3.8), width_ratios=[2, 3])
times = np.geomspace(0.1, 20, 400)
for ax, shown in (early, T <= 1), (late, T >= 1):
    t = times[(times >= T[shown][0]) & (times <= T[shown][-1])]
    low, high = (value - 2 * stderr)[shown], (value + 2 * stderr)[shown]
    ax.fill_between(T[shown], low, high, alpha=0.25, lw=0, label=r"$\pm2$ standard errors")
    ax.plot(T[shown], value[shown], "C0o", label="Euler scheme")
    ax.plot(t, examples.bump_transient(START, t), "k", label="exact")
    ax.plot(t, examples.bump_transient(START, t - dt / 2) + bias, "C1--", label="exact + bias")
    ax.set(xlabel="$T$")
early.set(ylabel=r"$u(-\frac{1}{2},-\frac{1}{2},T)$")
early.legend(loc="lower right")
late.set(xticks=[1, 5, 10, 15, 20])
run.save_figure(fig, "figure_1")
data = {"T": T, "value": value, "stderr": stderr, "exact": exact, "exact_with_bias": expected}
run.write("figure_1.csv", pd.DataFrame(data).to_csv(index=False, float_format="%.7g"))
plt.show()
say(
    f"**Figure 1.** At $T=20$ the estimate is {value[-1]:.5f} ± {stderr[-1]:.5f}, and the solution "
    f"{limit:.5f}. The bias is {bias:.5f}. Over all horizons the estimate is at most "
    f"{np.max(abs(value - exact) / stderr):.1f} standard errors from the exact curve, and "
    f"{np.max(abs(value - expected) / stderr):.1f} once the bias is allowed for."
)

# %% [markdown]
# The estimate has settled by $T=0.5$. That is far sooner than the general rate $\pi^2/8$ promises,
# because the slow modes are absent from this bump or vanish at this point; notebook 2 has an
# example that shows them. After that, walking on only adds noise, and the band widens like
# $\sqrt T$. The errors at neighbouring horizons are correlated, since they come from the same
# paths.
#
# Like the paper, we fit a line to the variance at $T=9,10,\dots,16$.

# %%
C3, fitted = 32768 / 33075, (T >= 9) & (T <= 16)
weights = np.linalg.pinv(np.vander(T[fitted], 2))
slope, intercept = weights @ variance[fitted]
# The scores are nearly Brownian in T, which gives the covariance of their sample variances.
covariance = 2 * np.minimum.outer(variance[fitted], variance[fitted]) ** 2 / paths
slope_stderr = np.sqrt(weights[0] @ covariance @ weights[0])

fig, (whole, rest) = plt.subplots(1, 2, figsize=(9.5, 3.8))
band = 2 * variance * np.sqrt(2 / paths)  # as for normal scores
whole.plot(T, variance, "o", label="Euler scheme")
whole.plot(T, slope * T + intercept, "C1", label=f"fitted slope {slope:.4f} ± {slope_stderr:.4f}")
whole.set(xlabel="$T$", ylabel="variance of one path")
excess = variance - C3 * T
rest.fill_between(T, excess - band, excess + band, alpha=0.25, lw=0, label=r"$\pm2$ std. errors")
rest.plot(T, excess, "o")
rest.set(xlabel="$T$", ylabel="variance $-\\,C_3T$")
whole.legend()
rest.legend()
run.save_figure(fig, "figure_2")
data = {"T": T, "variance": variance, "stderr": band / 2, "fit": slope * T + intercept}
run.write("figure_2.csv", pd.DataFrame(data).to_csv(index=False, float_format="%.7g"))
plt.show()
say(
    f"**Figure 2.** The slope is {slope:.4f} ± {slope_stderr:.4f}, which is "
    f"{abs(slope - C3) / slope_stderr:.1f} standard errors from $C_3={C3:.4f}$. "
    "The paper reports 0.99."
)

# %% [markdown]
# Panel (b) shows the variance less $C_3T$, which levels off: the term in $\sqrt T$ that the bound
# of section 2 allows for does not appear. Together the figures show the dilemma of the horizon. A
# short horizon biases the answer. Once that bias has gone, every further unit of time only costs
# steps and adds variance. The next notebook gets many more digits from the same walks.

# %% [markdown]
# ## Exercises
#
# **1.** A walk of the mixed problem lasts $(1-x)(3+x)$ on average. Derive this, and check it from
# $M_2$.
#
# <details><summary>Solution</summary>
#
# The mean time is the solution for $f=1$ and $g=0$ that vanishes at $x=1$. It does not depend on
# $y$, so $\frac12u''=-1$ and $u'(-1)=0$. The Euler scheme adds half a step.
#
# ```python
# timer = paper.Problem(examples.SQUARE, 1, dirichlet=paper.Dirichlet(lambda x: x[0] > 0.999))
# time = paper.solve(timer, [0, 0], scheme=paper.Euler(0.01), paths=20_000, seed=1)
# assert abs(time.value[0] - 3.005) < 4 * time.stderr[0]
# ```
#
# </details>
#
# **2.** Predict $\sigma/\sqrt N$ of the pure problem for $\alpha=1$ and $T_0=10$ from $C_3$, and
# compare it with a run.
#
# <details><summary>Solution</summary>
#
# Here $|\nabla u|^2=2e^{2(x+y)}$, whose mean is $C_3=\frac12\sinh^22\approx6.6$. So
# $\sigma^2\approx66$, and $\sigma/\sqrt N\approx0.036$. A kernel can only add to that.
#
# ```python
# exact_paths = paper.solve(examples.pure(1), [0, 0], scheme=paper.Euler(0.005), horizon=10, seed=1)
# assert abs(exact_paths.variance[0] / (5 * np.sinh(2) ** 2) - 1) < 0.15
# ```
#
# </details>

# %% [markdown]
# ## Checks on the pure Neumann tables
#
# Nothing in this section is needed to learn the methods.
#
# ### The last score of a walk on spheres
#
# Without the wall score that we add after $T_0$, every $F$ and $\bar a$ of the spheres would be
# lower by about $h\sinh^2\alpha$, while $\rho$ and $B$ would not change. We subtract that amount,
# and compare with the paper again.

# %%
without = {}
for (table, row, column), entry in card.items():
    if table in ("offset_wos", "5", "6") and column.startswith(("F", "a_bar")):
        name, h = row.split("_")
        last_score = {"h1": 0.1, "h2": 0.05}[h] * np.sinh(ALPHAS[name]) ** 2
        without[table, row, column] = scorecard.signed(entry.ours - last_score, entry.stderr)
differing = (scorecard.judge(without)["verdict"] == "differs").sum()
say(f"Without it, {differing} of these {len(without)} values of $F$ and $\\bar a$ would differ.")

# %% [markdown]
# The last score is not the only explanation. Since $\bar a$ grows with $T_0$ and $\rho$ does not, a
# horizon near 7 fits these values as well. We keep the stated horizon, and the
# [appendix](extras/appendix.ipynb) weighs the two explanations.
#
# ### The standard errors of section 5.2.3

# %%
noise = ", ".join(f"{card['5.2.3', name, 'stderr'].ours:.4f}" for name in ALPHAS)
say(
    f"For the three values of $\\alpha$, the Euler scheme's $\\sigma/\\sqrt N$ at one point is "
    f"{noise}. The paper quotes roughly 0.006, 0.013 and 0.03, which we do not reproduce."
)

# %% [markdown]
# A horizon of 7 would narrow this gap, but not close it: for $\alpha_2$ the Euler scheme would
# still give 0.015 or more, against the printed 0.013.

# %% [markdown]
# ## References
#
# - Maire, S. and Tanré, E. (2013). [Monte Carlo approximations of the Neumann problem][paper].
#   *Monte Carlo Methods and Applications* 19(3), 201-236. [Preprint][preprint].
#
# [paper]: https://doi.org/10.1515/mcma-2013-0010
# [preprint]: https://hal.inria.fr/hal-00677529v2
