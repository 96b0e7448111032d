# %% [markdown]
# # 1. The Neumann problem as an average over paths
#
# Heat is released inside a body $D$ and flows in or out through its wall at a known rate. What is
# the steady temperature at one point? This is the Neumann problem,
#
# $$\tfrac12\Delta u=-f \text{ in } D,\qquad
#   \tfrac12\,\frac{\partial u}{\partial n}=g \text{ on } \partial D,$$
#
# with $n$ the outward normal. It can be solved with no mesh: release random walkers at the point,
# let each keep a score, and average the scores.
#
# These notebooks follow S. Maire and E. Tanré, *Monte Carlo approximations of the Neumann problem*,
# Monte Carlo Methods and Applications 19(3), 2013
# ([doi:10.1515/mcma-2013-0010](https://doi.org/10.1515/mcma-2013-0010)), one for each section. They
# assume that you have met Brownian motion and Itô's formula, but not the paper. We worked from the
# authors' preprint of 21 August 2013, [hal-00677529v2](https://hal.inria.fr/hal-00677529v2), and
# have not seen the journal's version. The misprints that we point out are the preprint's, and the
# journal may have corrected them. Our copy had neither the pictures of Figures 1 and 2 nor the
# bibliography. So we drew those figures from the text's description, and our references may not be
# the works that the paper cites.
#
# *Running this notebook takes about 10 seconds on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from neumann_lib import paper
from neumann_lib.paper import examples

sys.path.insert(0, str(Path(paper.__file__).parents[2] / "notebooks"))  # to run from any folder
from support import Run, say

run = Run("01_introduction", quick=quick, scheduler=scheduler, seed=seed)

# %% [markdown]
# ## A reflected path and its local time
#
# The walker is a Brownian motion $W$ that the wall pushes back, just enough to keep it inside:
#
# $$dX_t=dW_t-\tfrac12\,n(X_t)\,dV_t.$$
#
# So up to time $t$ the wall has pushed by $\frac12V_t$ in all, and $V$ is called the *local time*.
# The time that the walker spends on the wall has measure zero, so it cannot measure contact with
# the wall. The local time can: it increases only while the walker is on the wall. Here is one path
# in the square $[-1,1]^2$, the domain of all the paper's experiments. It is drawn by
# [`trace`](../neumann_lib/paper/solve.py), from the small library `neumann_lib.paper` that all
# seven notebooks use.

# %%
square = paper.Box([-1, -1], [1, 1])
path = paper.trace(
    paper.Problem(square), [0, 0], scheme=paper.Euler(2e-4), horizon=3, seed=run.seed("path")
)
pushed = np.flatnonzero(np.diff(path.local_time))

_, axes = plt.subplot_mosaic("AB;AC", figsize=(9.5, 4.4))
paper.plot(path, ax=axes["A"])
axes["A"].plot(*path.points[pushed].T, ".", color="C1", zorder=4)
axes["B"].plot(path.times, 1 - np.abs(path.points).max(axis=1), linewidth=0.6)
axes["B"].set(ylabel="distance to the wall", ylim=(0, 1))
axes["C"].plot(path.times, path.local_time, color="C1")
axes["C"].set(xlabel="time $t$", ylabel="local time $V_t$")
plt.show()

say(
    f"The wall pushed (orange) in {len(pushed)} of the {len(path.times):,} steps. The local time "
    "is flat while the walker is away, and climbs in bursts: a Brownian path that touches a wall "
    "touches it again many times before it gets clear."
)

# %% [markdown]
# ## The score of a path
#
# Watch the solution along the path. Itô's formula has one term for each thing that moves $X$:
#
# $$du(X_t)=\nabla u\cdot dW_t+\underbrace{\tfrac12\Delta u}_{-f}\,dt
#   -\underbrace{\tfrac12\,\nabla u\cdot n}_{g}\,dV_t.$$
#
# The last two terms are given by the data. The first term is unknown, but has mean zero. Integrate
# up to a time $T$, for a walker that starts at $x$, and take the mean:
#
# $$u(x)=\mathbb E_x\Big[\int_0^T f(X_t)\,dt+\int_0^T g(X_t)\,dV_t\Big]+\mathbb E_x\,u(X_T).$$
#
# This is a **Feynman–Kac representation**. The bracket is the walker's score: the integral of $f$
# over time, plus that of $g$ over local time. Call its mean $u(x,T)$. There are two ways to remove
# the last term, which holds the unknown $u$.
#
# - If $u$ is given on part of the wall (a *mixed* problem), stop the walker when it gets there,
#   and add the given value to its score.
# - If not (a *pure* Neumann problem), nothing stops the walker. But it forgets where it started,
#   so $\mathbb E_x\,u(X_T)$ tends to a constant, and $u$ is only defined up to a constant anyway.
#   So $u(x)=\lim_{T\to\infty}u(x,T)$ is a solution.
#
# The limit is due to Brosamler (1976) for $f=0$, and its general form to Benchérif-Madani and
# Pardoux (2009). There $\frac12\Delta$ becomes $\frac12a:\nabla^2+b\cdot\nabla$, the wall
# condition $\frac12(a\nabla u)\cdot n=g$, and the walker $dX=b\,dt+\sigma\,dW-\frac12a\,n\,dV$ with
# $\sigma\sigma^T=a$. The score stays the same.
#
# ## A first solve
#
# To test a solver, pick the answer and work out the data. For $u=e^{x+y}$ they are $f=-e^{x+y}$
# and $g=\frac12(n_x+n_y)\,e^{x+y}$. We use the paper's first method: time steps of 0.005, and a
# *horizon* $T=6$ in place of the limit. It should give the solution of mean zero,
# $e^{x+y}-\sinh^2 1$. The calls are [`Problem`](../neumann_lib/paper/problem.py) and
# [`solve`](../neumann_lib/paper/solve.py).


# %%
def source(x):
    return -np.exp(x[0] + x[1])


def flux(x, n):
    return (n[0] + n[1]) / 2 * np.exp(x[0] + x[1])


problem = paper.Problem(square, source, flux)
points = np.array([[-0.5, -0.5], [0, 0], [0.5, 0.5]])
walks = dict(scheme=paper.Euler(0.005), paths=run.size("paths", 40_000, 4_000), **run.options)
plain = paper.solve(problem, points, horizon=6, seed=run.seed("first solve"), **walks)
plain

# %%
exact = np.exp(points.sum(axis=1)) - np.sinh(1) ** 2
assert np.all(np.abs(plain.value - exact) < 4 * plain.stderr)
say(
    f"The exact values are {exact[0]:.4f}, {exact[1]:.4f} and {exact[2]:.4f}. The method works, "
    f"but it is noisy: one path's score has a standard deviation of about "
    f"{np.sqrt(plain.variance.mean()):.0f}, and every further digit costs a hundred times more "
    "paths. The later notebooks ask what else such an estimate gets wrong."
)

# %% [markdown]
# To see that noise, [`simulate`](../neumann_lib/paper/solve.py) returns the walks themselves:
# each one's score, final position and local time. Here are those from the centre.

# %%
each = paper.simulate(problem, [0, 0], horizon=6, seed=run.seed("histograms"), **walks)
assert abs(each.scores.mean() - exact[1]) < 4 * plain.stderr[1]

_, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.6))
left.hist(each.scores, 80, density=True, color="C5")
left.axvline(exact[1], color="k", linestyle="--", label="$u(0, 0)$")
left.set(xlabel="score of one path", ylabel="density")
left.legend()
right.hist(each.local_time, 80, density=True, color="C1")
right.set(xlabel="local time $V_6$")
plt.show()

# %% [markdown]
# The answer is the mean of a distribution that is more than ten times as wide as the answer itself.
# Every path collects a large negative score from $f$ and a large positive one from $g$, and only
# their difference counts.

# %% [markdown]
# ## The data must balance
#
# A steady temperature needs as much heat to leave as enters. Integrate the equation over $D$ and
# use the divergence theorem to get the **compatibility condition**
#
# $$\int_D f+\oint_{\partial D}g=0.$$
#
# The same condition appears in the score. In the long run the walker is distributed uniformly over
# $D$, and its score grows at the mean rate $\big(\int f+\oint g\big)/|D|$. Unless that is zero,
# $u(x,T)$ has no limit. Let us spoil our data in two ways: add 1 to $f$, which makes the rate 1;
# and flip the sign of $g$, which makes it $-2\sinh^2 1$, since $\oint g=-\int f=4\sinh^2 1$. The
# option `imbalance="keep"` lets us walk on such data.

# %%
cases = {
    "balanced": (source, flux, 0),
    "$f+1$": (lambda x: source(x) + 1, flux, 1),
    "$-g$": (source, lambda x, n: -flux(x, n), -2 * np.sinh(1) ** 2),
}
horizons, late = np.arange(1, 17) / 2, 7  # by horizons[late] the start is forgotten

_, ax = plt.subplots()
for colour, (name, (f, g, rate)) in enumerate(cases.items()):
    spoilt = paper.Problem(square, f, g, imbalance="keep")
    estimate = paper.solve(spoilt, [0, 0], horizon=horizons, seed=run.seed("balance"), **walks)
    value, stderr = estimate.value[0], estimate.stderr[0]
    line = value[late] + rate * (horizons - horizons[late])
    assert abs(value[-1] - line[-1]) < 4 * stderr[-1]
    ax.plot(horizons, value, "o", color=f"C{colour}", label=f"{name}: predicted slope {rate:.3g}")
    ax.plot(horizons, line, color=f"C{colour}", linewidth=1)
ax.set(xlabel="horizon $T$", ylabel="$u(0, 0, T)$")
ax.legend()
plt.show()

# %% [markdown]
# Only the balanced problem settles. The others warm up or cool down for ever, at the predicted
# rates (lines; the error bars are smaller than the dots). Any one horizon would still give a
# plausible number with a small standard error, so by default the library
# [checks the balance](../neumann_lib/paper/problem.py) first and refuses:

# %%
try:
    paper.solve(paper.Problem(square, source, lambda x, n: -flux(x, n)), [0, 0], horizon=6, **walks)
except ValueError as error:
    say(f"> **ValueError:** {error}")
else:
    raise AssertionError("unbalanced data were accepted")

# %% [markdown]
# ## A misprint: which way the normal points
#
# The paper calls $n$ the *incoming* normal, and gives its test data the matching signs. Our use of
# Itô's formula shows that this cannot go with a score of $+g\,dV$. The wall pushes the walker
# inwards, which changes $u(X)$ by $-\frac12\nabla u\cdot n_{\rm out}\,dV$, and the score must
# cancel that change. So $g=\frac12\,\partial u/\partial n$ with $n$ **outward**; the compatibility
# condition, as the paper itself prints it, needs the same.
#
# Taken literally, the paper's pure Neumann test is the falling line above. Its mixed test
# (section 5.1: $u=e^{\alpha(x+y)}$, given on the side $x=1$) needs no balance, so nothing would
# warn us. Here is what each reading gives at the centre, where $u=1$.

# %%
rows = ["| α | outward normal | incoming normal, as printed |", "|---|---|---|"]
for name, alpha in {"1/3": 1 / 3, "2/3": 2 / 3, "1": 1}.items():
    example = examples.mixed(alpha)
    f, g = example.source, example.flux
    right_side = paper.Dirichlet(lambda x: x[0] > 0.999, example.exact)
    outward, incoming = (
        paper.solve(
            paper.Problem(square, f, data, dirichlet=right_side),
            [0, 0],
            seed=run.seed("normal"),
            **walks,
        )
        for data in (g, lambda x, n, g=g: g(x, -n))
    )
    assert abs(outward.value[0] - 1) < 4 * outward.stderr[0]
    assert abs(incoming.value[0] - 1) > 8 * incoming.stderr[0]
    cells = [f"{e.value[0]:.3f} ± {e.stderr[0]:.3f}" for e in (outward, incoming)]
    rows.append(f"| {name} | {cells[0]} | {cells[1]} |")
say("\n".join(rows))

# %% [markdown]
# The paper's own results are close to 1, so the slip is in its text and not in its program. We use
# the outward normal throughout.
#
# ## Other ways to solve it
#
# The paper names two other methods. Finite elements give a singular matrix, since constants solve
# the problem with no data; one either pins $u$ at a node or makes the discrete data balance exactly
# (Bochev and Lehoucq, 2005). The *walk on the boundary* (Sabelfeld and Simonov, 1994) writes $u$ as
# the potential of a charge on the wall, and sums the series for that charge by hopping from one
# point of the wall to the next along random rays. It needs no local time. But its series must be
# cut off, much as our walks must, and its variance grows for points near the wall.
#
# ## Notation
#
# These symbols keep their meaning in all the notebooks. A value is written with one standard error
# after ±, and error bars in pictures are two standard errors.
#
# | Symbol | Meaning |
# |---|---|
# | $f$, $g$, $n$ | The source, the flux, and the outward normal |
# | $a$, $b$, $L$ | The diffusion, the drift, and the operator $\frac12a:\nabla^2+b\cdot\nabla$ |
# | $W$, $X$, $V$ | Free Brownian motion, the reflected walker, and its local time |
# | $T$, $u(x,T)$ | The horizon, and the mean score up to it. The paper's chosen horizon is $T_0$ |
# | $p$ | The walker's density after a long time: the *invariant* density |
# | $\delta$, $\xi$, $h$ | A time step, a kernel's width, and the length of a jump off the wall |
#
# The paper gives four letters two meanings each, and we follow it so that our tables match its own.
# In section 5, $N$ counts paths and $M_1$ to $M_9$ are points; in section 6, $N$ is a degree and
# $M$ counts paths. Its $\bar a$ is an additive constant, and has nothing to do with the diffusion.
# It also calls the ends of an interval $a$ and $b$, which we do not.
#
# ## Where to go from here
#
# | Notebook | The question it answers |
# |---|---|
# | [2. Representation](02_representation.ipynb) | Which solution is it? What does $T$ cost? |
# | [3. Euler scheme](03_euler_scheme.ipynb) | How are the path and its local time simulated? |
# | [4. Walk on spheres](04_walk_on_spheres.ipynb) | Can the walker take longer strides? |
# | [5. Numerical results](05_numerical_results.ipynb) | Do Tables 1–6 and Figures 1–2 come out? |
# | [6. Spectral methods](06_spectral_methods.ipynb) | Can a few walks give all of $u$? |
# | [7. Conclusion](07_conclusion.ipynb) | What reproduced? What of the open problems? |
# | [Open problems](extras/open_problems.ipynb) | Can the horizon and the constant be avoided? |
# | [Appendix](extras/appendix.ipynb) | What did the paper's program do where its text is silent? |
# | [Tutorial](extras/tutorial.ipynb) | How do I solve a problem of my own? |
# | [Gallery](extras/gallery.ipynb) | What else can it solve? |
# | [Benchmarks](extras/paper_benchmarks.ipynb) | How fast are these methods? |

# %% [markdown]
# ## Exercises
#
# **1.** Heat is released at the rate $f=1$ in the unit disc. What constant flux balances it, and
# what is the solution of mean zero? Check it at the centre.
#
# <details><summary>Solution</summary>
#
# The area is $\pi$ and the rim is $2\pi$ long, so $g=-\frac12$. Then $u=\frac14-\frac12|x|^2$.
#
# ```python
# disc = paper.Problem(paper.Ball([0, 0], 1), source=1, flux=-0.5)
# centre = paper.solve(disc, [0, 0], scheme=paper.Euler(0.001), horizon=1, tol=0.005, seed=1)
# assert abs(centre.value[0] - 1 / 4) < 4 * centre.stderr[0]
# ```
#
# </details>
#
# **2.** How fast does the local time grow in the square, in the long run? Use the compatibility
# condition, and check by scoring $g=1$.
#
# <details><summary>Solution</summary>
#
# The score of $g=1$ is $V_T$ itself, and it grows at the rate $\oint1/|D|=8/4=2$.
#
# ```python
# clock = paper.Problem(square, flux=1, imbalance="keep")
# local = paper.solve(clock, [0, 0], scheme=paper.Euler(0.01), horizon=[5, 15], paths=4000, seed=1)
# assert abs(np.diff(local.value[0])[0] / 10 - 2) < 4 * local.stderr[0, 1] / 10
# ```
#
# </details>

# %% [markdown]
# ## References
#
# - Benchérif-Madani, A. and Pardoux, É. (2009). A probabilistic formula for a Poisson equation with
#   Neumann boundary condition. *Stochastic Analysis and Applications* 27(4), 739-746.
# - Bochev, P. and Lehoucq, R. B. (2005). [On the finite element solution of the pure Neumann
#   problem][bochev]. *SIAM Review* 47(1), 50-66.
# - Brosamler, G. A. (1976). A probabilistic solution of the Neumann problem. *Mathematica
#   Scandinavica* 38, 137-147.
# - Maire, S. and Tanré, E. (2013). [Monte Carlo approximations of the Neumann problem][paper].
#   *Monte Carlo Methods and Applications* 19(3), 201-236. [Preprint][preprint].
# - Sabelfeld, K. K. and Simonov, N. A. (1994). *Random Walks on Boundary for Solving PDEs*. VSP,
#   Utrecht.
#
# [bochev]: https://doi.org/10.1137/S0036144503426074
# [paper]: https://doi.org/10.1515/mcma-2013-0010
# [preprint]: https://hal.inria.fr/hal-00677529v2
