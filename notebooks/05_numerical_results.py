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
#
# To experiment, change a parameter below, and run the cells tagged `setup` and then those of a
# table. A further $\alpha$ or step adds a row or a column. The text describes the paper's settings;
# with any others, a table shows our numbers alone. Your results go to `build/`.
#
# *Running this notebook takes about 3 minutes on two cores, half of it for the two figures.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers
paths = None  # from each point; None takes the paper's 50,000, and 50,000,000 for the figures
alphas = [1 / 3, 2 / 3, 1]
mixed_steps = [(0.01, 0.01), (0.001, 1e-6), (0.001, 0.001)]  # (δ, ξ) in Table 1
mixed_jumps = [0.2, 0.1]  # h in Table 2
pure_steps = [(0.01, 0.01), (0.001, 0.001)]  # (δ, ξ) in Tables 3 and 4
pure_jumps = [0.1, 0.05]  # h in Tables 5 and 6
horizon = 10  # T₀ in Tables 3 to 6
grid_order = 3  # the points along each side of their Chebyshev grid
figure_step = 0.001  # δ in Figures 1 and 2

# %% tags=["setup"]
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from neumann_lib import paper
from neumann_lib.paper import examples

sys.path.insert(0, str(Path(paper.__file__).parents[2] / "notebooks"))  # to run from any folder
from paper_tables import scorecard, tables
from paper_tables.settings import Pointwise, note_departures
from support import Run, say

run = Run("05_numerical_results", quick=quick, scheduler=scheduler, seed=seed, paths=paths)
N = run.paths("paths", 50_000, 200)
ALPHAS = {f"alpha{k}": alpha for k, alpha in enumerate(alphas, 1)}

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

# %% tags=["setup"]
MIXED_POINTS = {"M1": (0.8, 0), "M2": (0, 0), "M3": (-0.8, 0)}
PURE_POINTS = {"M4": (0, 0), "M5": (-0.2, 0.2), "M6": (-0.8, 0.8)}
PURE_POINTS |= {"M7": (0, 0.8), "M8": (0.2, 0.6), "M9": (0.4, 0.4)}
GRID = paper.chebyshev_grid(examples.SQUARE, grid_order)  # for 3, the coordinates are 0 and ±√3/2

# %%
square = np.array(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2))
fig, axes = plt.subplots(1, 2, figsize=(8.5, 3.8), sharey=True)
for ax, points in zip(axes, (MIXED_POINTS, PURE_POINTS), strict=True):
    shade = ax.contourf(*square, examples.mixed(1).exact(square), 15)
    for name, point in points.items():
        ax.plot(*point, "wo")
        ax.annotate(tables.heading(name), point, (-16, -14), textcoords="offset points", color="w")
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


# %% tags=["table_1", "table_2"]
def mixed_errors(settings, scheme, seed):
    """For each point and α: the name of the row, the exact value, the error and σ/√N."""
    problems = [examples.mixed(alpha) for alpha in settings.alphas.values()]
    points, count = np.array(list(settings.points.values())), run.size("batches", 10, 2)
    sizes = [(settings.paths + k) // count for k in range(count)]
    options = dict(scheme=scheme, progress=False, **run.options)
    batches = [
        paper.solve_together(problems, points, paths=size, seed=seed + k, **options)
        for k, size in enumerate(sizes)
    ]
    for j, point in enumerate(settings.points):
        for i, alpha in enumerate(settings.alphas):
            exact = problems[i].exact(points[j])
            value = np.average([batch[i].value[j] for batch in batches], weights=sizes)
            variances = np.array([batch[i].variance[j] for batch in batches])
            noise = scorecard.noise_level(variances, settings.paths)  # √(mean variance / N)
            yield f"{alpha}_{point}", exact, scorecard.absolute(value - exact, noise.ours), noise


# %% tags=["table_1"]
schemes = {
    f"delta{k}_xi{k}": paper.Euler(dt, width, corners="paper")
    for k, (dt, width) in enumerate(mixed_steps, 1)
}
settings, table_1 = Pointwise(ALPHAS, schemes, MIXED_POINTS, N), {}
for k, (label, scheme) in enumerate(schemes.items(), 1):
    for row, exact, error, noise in mixed_errors(settings, scheme, run.seed(f"table 1, pair {k}")):
        table_1["1", row, "exact"] = scorecard.signed(exact, 0.0)
        table_1["1", row, f"e_{label}"] = error
        table_1["1", row, f"stderr{k}"] = noise
tables.publish(run, table_1, "1", settings)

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

# %% tags=["table_2"]
schemes = {
    f"{label}_h{k}": paper.WalkOnSpheres(h, rule, corners="paper")
    for label, rule in [("F3", "fd3"), ("K", "kinetic"), ("F2", "fd2")]
    for k, h in enumerate(mixed_jumps, 1)
}
settings, table_2, noises = Pointwise(ALPHAS, schemes, MIXED_POINTS, N), {}, {}
for label, scheme in schemes.items():
    name = f"table 2, {label.replace('_', ', ')}"
    for row, _, error, noise in mixed_errors(settings, scheme, run.seed(name)):
        table_2["2", row, label] = error
        noises.setdefault(row, []).append(noise)
for row, each in noises.items():  # the paper prints one σ/√N for a whole row
    table_2["2", row, "stderr"] = scorecard.any_of(each)
tables.publish(run, table_2, "2", settings)

# %% [markdown]
# The error of $F_2$ stands far above the noise and halves with $h$: a walk meets the wall about
# $1/h$ times and each time leaves out $fh^2$. The other two rules keep that term, and are
# several times more accurate. The errors of $F_3$ are close to the noise, but those of $K$ for
# $h_1$ are not.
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
# For a problem of your own, [`paper.offset`](../neumann_lib/paper/solve.py) computes all three. On
# a disc, its grid fills the largest square inside.


# %% tags=["table_3", "table_4", "table_5", "table_6", "offset_euler", "offset_wos"]
def pure_tables(settings, offsets, first, second):
    """The entries of three tables, and the estimates behind each row."""
    problems = [examples.pure(alpha) for alpha in settings.alphas.values()]
    points, entries, estimates = np.array(list(settings.points.values())), {}, {}
    nodes = paper.chebyshev_grid(examples.SQUARE, settings.grid_order)
    for label, scheme in settings.schemes.items():
        options = dict(scheme=scheme, paths=settings.paths, horizon=settings.horizon, **run.options)
        grids = paper.solve_together(problems, nodes, seed=run.seed(f"grid, {label}"), **options)
        tests = paper.solve_together(problems, points, seed=run.seed(f"points, {label}"), **options)
        for alpha, problem, grid, test in zip(settings.alphas, problems, grids, tests, strict=True):
            row, errors = f"{alpha}_{label}", grid.value - problem.exact(nodes.T)
            a_bar, rho = errors.mean(), errors.std()
            misfits = test.value - problem.exact(points.T) - a_bar
            # ā is a mean of independent errors. So is ρ, to first order, and it is never noisier.
            stderr = np.linalg.norm(grid.stderr) / len(nodes)
            entries[offsets, row, "a_bar"] = scorecard.signed(a_bar, stderr)
            entries[offsets, row, "rho"] = scorecard.absolute(rho, stderr)
            F = map(scorecard.signed, test.value, test.stderr)
            B = map(scorecard.absolute, misfits, np.hypot(test.stderr, stderr))
            for letter, column in ("F", F), ("B", B):
                for i, (point, entry) in enumerate(zip(settings.points, column, strict=True)):
                    entries[first if i < 3 else second, row, f"{letter}_{point}"] = entry
            estimates[row] = grid, test
    return entries, estimates


# %% [markdown]
# ### Tables 3 and 4: the Euler scheme
#
# From here on $(\delta_1,\xi_1)=(10^{-2},10^{-2})$ and $(\delta_2,\xi_2)=(10^{-3},10^{-3})$.

# %% tags=["table_3", "table_4", "offset_euler"]
schemes = {
    f"delta{k}_xi{k}": paper.Euler(dt, width, corners="paper")
    for k, (dt, width) in enumerate(pure_steps, 1)
}
euler_settings = Pointwise(ALPHAS, schemes, PURE_POINTS, N, horizon, grid_order)
euler_tables, euler_runs = pure_tables(euler_settings, "offset_euler", "3", "4")

# %% tags=["offset_euler"]
tables.publish(run, euler_tables, "offset_euler", euler_settings)

# %% tags=["table_3"]
tables.publish(run, euler_tables, "3", euler_settings)

# %% tags=["table_4"]
tables.publish(run, euler_tables, "4", euler_settings)

# %% [markdown]
# The exact solution is the same at $M_4$, $M_5$ and $M_6$, and again at $M_7$, $M_8$ and $M_9$, so
# the three $F$ of a row differ by little more than noise. The constant can be predicted. A kernel
# that sees only the nearest side misses some local time in each corner. Over a time $T_0$ that
# lowers the score by about $T_0\,\xi\,\alpha\sinh(2\alpha)/\sqrt{2\pi}$, and a little more for the
# walks that start next to the corner $(1,1)$.

# %%
width = euler_settings.schemes["delta1_xi1"].width
predicted = [-horizon * width * a * np.sinh(2 * a) / np.sqrt(2 * np.pi) for a in ALPHAS.values()]
measured = [euler_tables["offset_euler", f"{name}_delta1_xi1", "a_bar"] for name in ALPHAS]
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

# %% tags=["table_5", "table_6", "offset_wos"]
schemes = {
    f"h{k}": paper.WalkOnSpheres(h, "fd3", corners="paper") for k, h in enumerate(pure_jumps, 1)
}
sphere_settings = Pointwise(ALPHAS, schemes, PURE_POINTS, N, horizon, grid_order)
sphere_tables, sphere_runs = pure_tables(sphere_settings, "offset_wos", "5", "6")

# %% tags=["offset_wos"]
tables.publish(run, sphere_tables, "offset_wos", sphere_settings)

# %% tags=["table_5"]
tables.publish(run, sphere_tables, "5", sphere_settings)

# %% tags=["table_6"]
tables.publish(run, sphere_tables, "6", sphere_settings)

# %% [markdown]
# Is the error really a constant? Here it is at the nine points of the grid, for the largest
# $\alpha$.

# %%
steepest = max(ALPHAS, key=ALPHAS.get)
titles = {
    label: rf"Euler, $\delta={scheme.dt:g}$, $\xi={scheme.width:g}$"
    for label, scheme in euler_settings.schemes.items()
}
titles |= {label: f"Spheres, $h={s.h:g}$" for label, s in sphere_settings.schemes.items()}
fig, axes = plt.subplots(1, len(titles), figsize=(2.6 * len(titles), 3.4), sharey=True)
for ax, (label, title) in zip(axes, titles.items(), strict=True):
    grid, _ = (euler_runs | sphere_runs)[f"{steepest}_{label}"]
    errors = grid.value - examples.pure(ALPHAS[steepest]).exact(GRID.T)
    ax.errorbar(GRID.sum(axis=1), errors, 2 * grid.stderr, fmt="o")
    ax.axhline(errors.mean(), color="C1", label=r"$\bar a$")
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
# away. The error shrinks with $\xi$ or $h$, though for the spheres not in proportion: halving $h$
# lowers $\bar a$ by only about 40%. Notebooks 3 and 4 show that mending the corner removes most of
# it.
#
# ## What the methods cost
#
# The paper compares running times in passing. Seconds depend on the program and the machine, so we
# count steps instead. A walk of the mixed problem lasts $(1-x)(3+x)$ on average, which is 0.76, 3
# and 3.96 from $M_1$, $M_2$ and $M_3$; one of the pure problem lasts 10.


# %%
def cost(scheme, point=MIXED_POINTS["M3"], horizon=None):
    problem = examples.pure(1) if horizon else examples.mixed(1)
    options = {"scheme": scheme, "horizon": horizon, "seed": run.seed("cost"), "progress": False}
    return paper.solve(problem, point, paths=N // 5, **options).steps


e1, e3, f3 = cost(euler), cost(paper.Euler(0.001, 0.001, "paper")), cost(spheres)
coarse_f3, kinetic = (
    cost(paper.WalkOnSpheres(0.2, r, corners="paper")) for r in ("fd3", "kinetic")
)
ratios = [
    ("Euler: from $M_3$ / from $M_1$", 10 / 2, e1 / cost(euler, MIXED_POINTS["M1"])),
    ("Euler: from $M_3$ / from $M_2$", 10 / 7, e1 / cost(euler, MIXED_POINTS["M2"])),
    (r"Euler: $\delta=0.001$ / $\delta=0.01$", 10, e3 / e1),
    ("$F_3$: $h=0.1$ / $h=0.2$", 2, f3 / coarse_f3),
    ("$K$ / $F_3$, at $h=0.2$", 30 / 21, kinetic / coarse_f3),
    ("Euler: pure / mixed", 2, cost(euler, horizon=10) / e1),
    ("$F_3$: pure / mixed", 2, cost(spheres, horizon=10) / f3),
    (r"$F_3$ at $h=0.2$ / Euler at $\delta=0.01$", 2, coarse_f3 / e1),
    (r"$F_3$ at $h=0.1$ / Euler at $\delta=0.001$", 0.5, f3 / e3),
]
costs = pd.DataFrame(ratios, columns=["ratio", "paper", "ours"])
run.write("costs.csv", costs.to_csv(index=False, float_format="%.4g"))
rows = [(what, f"{theirs:.2f}", f"{ours:.2f}") for what, theirs, ours in ratios]
say(tables.markdown(["Ratio of costs (from $M_3$)", "The paper's time", "Our steps"], rows))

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

# %% tags=["figure_1", "figure_2"]
START, bump = (-0.5, -0.5), examples.bump()

# %%
printed = paper.Problem(examples.SQUARE, lambda x: -bump.source(x))
wrong = paper.solve(
    printed, START, scheme=euler, paths=10 * N, horizon=1, seed=run.seed("misprints")
)
say(
    f"At $(-\\frac12,-\\frac12)$ the solution is {bump.exact(START):.5f}; the printed source gives "
    f"{wrong.value[0]:.3f} ± {wrong.stderr[0]:.3f} (with a coarse step, at $T=1$)."
)

# %% [markdown]
# Now the large run: $5\times10^7$ paths with $\delta=0.001$, each read at every horizon up to
# $T=20$. Under `make` it saves its progress, and resumes if interrupted. These $10^{12}$ steps have
# a loop of their own, [`sum_source`](../neumann_lib/paper/euler.py), which takes the same steps
# as the scheme's and scores $f$ as it goes.
#
# **We never saw the paper's Figures 1 and 2,** since our copy lacked the pictures. Ours follow its
# description, and we check them against exact formulas and the two numbers in its text.

# %% tags=["figure_1", "figure_2"]
T = np.concatenate([np.arange(1, 10) / 10, np.arange(1, 21)])
scheme = paper.Euler(figure_step, width=0.001, corners="paper")
count = run.paths("figure paths", 50_000_000, 10_000)
note_departures(run, "figures", Pointwise({}, {"Euler": scheme}, {"start": START}, count, list(T)))
options = dict(seed=run.seed("figures"), checkpoint=run.checkpoint("figures"), **run.options)
long_run = paper.solve(bump, START, scheme=scheme, paths=count, horizon=T, **options)

# %% [markdown]
# We can compare with more than the limit, because the whole curve is known: $u(\cdot,T)$ is $u$
# less the heat flow of $u$ for a time $T$, and on the square that flow is a cosine series. The
# scheme's bias is known too. Mirrored steps have exactly the law of reflected Brownian motion here,
# and only the rectangle rule errs: it weighs the starting point by $\delta$ where $\delta/2$ is
# due, which adds about $\delta f(x)/2$.


# %% tags=["figure_1", "redraw"]
def euler_curve(start, dt, times):
    """The exact u(x, T), plus the bias of the rectangle rule."""
    return examples.bump_transient(start, times - dt / 2) + dt * examples.bump().source(start) / 2


# %% tags=["figure_1"]
data = {"T": T, "value": long_run.value[0], "stderr": long_run.stderr[0]}
data["exact"] = examples.bump_transient(START, T)
data["exact_with_bias"] = euler_curve(START, figure_step, T)
data |= {"x": START[0], "y": START[1], "dt": figure_step, "paths": long_run.paths[0]}
run.write("figure_1.csv", pd.DataFrame(data).to_csv(index=False, float_format="%.7g"))

# %% tags=["figure_1", "redraw"]
curve = pd.read_csv(run.find("figure_1.csv"))
last = curve.iloc[-1]
start = last["x"], last["y"]
fig, (early, late) = plt.subplots(1, 2, figsize=(9.5, 3.8), width_ratios=[2, 3])
for ax, part in (early, curve.query("T <= 1")), (late, curve.query("T >= 1")):
    t = np.geomspace(part["T"].min(), part["T"].max(), 200)
    low, high = part["value"] - 2 * part["stderr"], part["value"] + 2 * part["stderr"]
    ax.fill_between(part["T"], low, high, alpha=0.25, lw=0, label=r"$\pm2$ standard errors")
    ax.plot(part["T"], part["value"], "C0o", label="Euler scheme")
    ax.plot(t, examples.bump_transient(start, t), "k", label="exact")
    ax.plot(t, euler_curve(start, last["dt"], t), "C1--", label="exact + bias")
    ax.set(xlabel="$T$")
early.set(ylabel=f"$u({start[0]:g},{start[1]:g},T)$")
early.legend(loc="lower right")
late.set(xticks=[1, 5, 10, 15, 20])
run.save_figure(fig, "figure_1")
plt.show()

gaps = curve[["exact", "exact_with_bias"]].sub(curve["value"], axis=0).div(curve["stderr"], axis=0)
worst = gaps.abs().max()
say(
    f"**Figure 1,** from {last['paths']:,.0f} paths with $\\delta={last['dt']:g}$. At "
    f"$T={last['T']:g}$ the estimate is {last['value']:.5f} ± {last['stderr']:.5f}, and the "
    f"solution {last['exact']:.5f}. The bias is {last['exact_with_bias'] - last['exact']:.5f}. "
    f"Over all horizons the estimate is at most {worst['exact']:.1f} standard errors from the "
    f"exact curve, and {worst['exact_with_bias']:.1f} once the bias is allowed for."
)

# %% [markdown]
# The estimate has settled by $T=0.5$. That is far sooner than the general rate $\pi^2/8$ promises,
# because the slow modes are absent from this bump or vanish at this point; notebook 2 has an
# example that shows them. After that, walking on only adds noise, and the band widens like
# $\sqrt T$. The errors at neighbouring horizons are correlated, since they come from the same
# paths.
#
# Like the paper, we fit a line to the variance at $T=9,10,\dots,16$.

# %% tags=["figure_2"]
variance, fitted = long_run.variance[0], (T >= 9) & (T <= 16)
stderr = variance * np.sqrt(2 / long_run.paths[0])  # as for normal scores
weights = np.linalg.pinv(np.vander(T[fitted], 2))
slope, intercept = weights @ variance[fitted]
# The scores are nearly Brownian in T, which gives the covariance of their sample variances.
covariance = np.minimum.outer(stderr[fitted], stderr[fitted]) ** 2
data = {"T": T, "variance": variance, "stderr": stderr, "fit": slope * T + intercept}
data |= {"slope": slope, "slope_stderr": np.sqrt(weights[0] @ covariance @ weights[0])}
run.write("figure_2.csv", pd.DataFrame(data).to_csv(index=False, float_format="%.7g"))

# %% tags=["figure_2", "redraw"]
C3, curve = 32768 / 33075, pd.read_csv(run.find("figure_2.csv"))
slope, doubt = curve.loc[0, ["slope", "slope_stderr"]]
fig, (whole, rest) = plt.subplots(1, 2, figsize=(9.5, 3.8))
whole.plot(curve["T"], curve["variance"], "o", label="Euler scheme")
whole.plot(curve["T"], curve["fit"], "C1", label=f"fitted slope {slope:.4f} ± {doubt:.4f}")
whole.set(xlabel="$T$", ylabel="variance of one path")
excess, band = curve["variance"] - C3 * curve["T"], 2 * curve["stderr"]
low, high = excess - band, excess + band
rest.fill_between(curve["T"], low, high, alpha=0.25, lw=0, label=r"$\pm2$ std. errors")
rest.plot(curve["T"], excess, "o")
rest.set(xlabel="$T$", ylabel="variance $-\\,C_3T$")
whole.legend()
rest.legend()
run.save_figure(fig, "figure_2")
plt.show()
say(
    f"**Figure 2.** The slope is {slope:.4f} ± {doubt:.4f}, which is {abs(slope - C3) / doubt:.1f} "
    f"standard errors from $C_3={C3:.4f}$. The paper reports 0.99."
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
for (table, row, column), entry in sphere_tables.items():
    if column.startswith(("F", "a_bar")):
        alpha, label = row.split("_")
        last_score = sphere_settings.schemes[label].h * np.sinh(ALPHAS[alpha]) ** 2
        without[table, row, column] = scorecard.signed(entry.ours - last_score, entry.stderr)
if run.has_papers_settings:
    count = (scorecard.judge(without)["verdict"] == "differs").sum()
    say(f"Without it, {count} of these {len(without)} values of $F$ and $\\bar a$ would differ.")

# %% [markdown]
# The last score is not the only explanation. Since $\bar a$ grows with $T_0$ and $\rho$ does not, a
# horizon near 7 fits these values as well. We keep the stated horizon, and the
# [appendix](extras/appendix.ipynb) weighs the two explanations.
#
# ### The standard errors of section 5.2.3
#
# The paper gives one $\sigma/\sqrt N$ for each $\alpha$, which stands for any of the points and
# either step: roughly 0.006, 0.013 and 0.03.

# %%
noise_levels = {}
for alpha in ALPHAS:
    levels = np.ravel(
        [euler_runs[f"{alpha}_{label}"][1].stderr for label in euler_settings.schemes]
    )
    errors = levels / np.sqrt(
        2 * euler_settings.paths
    )  # the scores of long walks are nearly normal
    each = list(map(scorecard.signed, levels, errors))
    noise_levels["5.2.3", alpha, "stderr"] = scorecard.any_of(each)
say(f"Ours are {', '.join(f'{entry.ours:.4f}' for entry in noise_levels.values())}.")

# %% [markdown]
# At the paper's settings we do not reproduce them. A horizon of 7 would narrow the gap, but not
# close it: for $\alpha_2$ the Euler scheme would still give 0.015 or more, against the printed
# 0.013.
#
# Last, we keep every number that has a counterpart in the paper, for notebook 7.

# %%
if run.has_papers_settings:
    card = table_1 | table_2 | euler_tables | sphere_tables | noise_levels
    run.write("entries_05.csv", scorecard.to_csv(card))

# %% [markdown]
# ## References
#
# - Maire, S. and Tanré, E. (2013). [Monte Carlo approximations of the Neumann problem][paper].
#   *Monte Carlo Methods and Applications* 19(3), 201-236. [Preprint][preprint].
#
# [paper]: https://doi.org/10.1515/mcma-2013-0010
# [preprint]: https://hal.inria.fr/hal-00677529v2
