# %% [markdown]
# # 2. What the representation computes
#
# [Notebook 1](01_introduction.ipynb) wrote a solution of the pure Neumann problem as the limit of
# a walker's mean score,
#
# $$u(x)=\lim_{T\to\infty}u(x,T),\qquad
#   u(x,T)=\mathbb E_x\Big[\int_0^T f(X_t)\,dt+\int_0^T g(X_t)\,dV_t\Big].$$
#
# Solutions differ by constants: which one is this? And a computer must stop at some $T$: what is
# lost by stopping early, and what by stopping late? All three answers come from Itô's formula,
# which for any solution $u$ says of each single path that
#
# $$\text{score}=u(x)-u(X_T)+\int_0^T\nabla u(X_t)\cdot dW_t.\qquad(1)$$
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
from scipy.optimize import curve_fit
from scipy.stats import sem

from neumann_lib import paper
from neumann_lib.paper import examples

sys.path.insert(0, str(Path(paper.__file__).parents[2] / "notebooks"))  # to run from any folder
from support import Run, say

run = Run("02_representation", quick=quick, scheduler=scheduler, seed=seed)

# %% [markdown]
# ## The solution of mean zero
#
# After a long time the walker's position has a density $p$ that no longer depends on the start,
# the *invariant* density. The mean of (1) is
#
# $$u(x,T)=u(x)-\mathbb E_x\,u(X_T)\;\longrightarrow\;u(x)-\int_D u\,p.$$
#
# So the limit is the solution of **mean zero under $p$**. More is true: a walker drawn from $p$
# keeps that law, so $\int u(x,T)\,p(x)\,dx=0$ at every $T$.
#
# For Brownian motion $p$ is uniform. To see that it is $p$ that counts, add a unit drift to the
# right on $[-1,1]$, which makes $p\propto e^{2x}$. The problem $\frac12u''+u'=1$, with $u'=1$ at
# both ends, is solved by $x+c$ for any $c$. The plain mean is zero for $c=0$, and the mean under
# $p$ for $c=\frac12-\coth 2\approx-0.537$. One call of [`solve`](../neumann_lib/paper/solve.py)
# reads several horizons off the same paths.

# %%
interval = paper.Box([-1], [1])
drifting = paper.Problem(interval, source=-1, flux=lambda x, n: n[0] / 2, drift=[1])
nodes, weights = np.polynomial.legendre.leggauss(9)
horizons = [0.1, 0.5, 4]
estimate = paper.solve(
    drifting,
    nodes[:, None],
    scheme=paper.Euler(0.002),
    horizon=horizons,
    paths=run.size("paths, mean", 10_000, 1_000),
    seed=run.seed("mean"),
    **run.options,
)

limit = nodes + 1 / 2 - 1 / np.tanh(2)
density = np.exp(2 * nodes) / np.sinh(2)
_, ax = plt.subplots()
for T, value, stderr in zip(horizons, estimate.value.T, estimate.stderr.T, strict=True):
    ax.errorbar(nodes, value, 2 * stderr, fmt="o-", linewidth=0.8, label=f"$T={T}$")
ax.plot(nodes, limit, "k--", label="mean zero under $p$")
ax.plot(nodes, nodes, ":", color="0.4", label="plain mean zero")
ax.set(xlabel="$x$", ylabel="$u(x, T)$")
ax.legend()
plt.show()

rows = ["| $T$ | mean under $p$ | plain mean |", "|---|---|---|"]
for T, value, stderr in zip(horizons, estimate.value.T, estimate.stderr.T, strict=True):
    means = [(w @ value, np.linalg.norm(w * stderr)) for w in (weights * density, weights / 2)]
    assert abs(means[0][0]) < 4 * means[0][1]
    rows.append(f"| {T} | " + " | ".join(f"{m:.4f} ± {error:.4f}" for m, error in means) + " |")
assert np.all(np.abs(estimate.value[:, -1] - limit) < 4 * estimate.stderr[:, -1])
say("\n".join(rows))

# %% [markdown]
# The estimates converge to the dashed line. Their mean under $p$ is zero at every horizon, while
# their plain mean moves away from zero.
#
# ### Why the limit exists
#
# We took a solution $u$ for granted. The paper's section 2.1 argues from the data alone, in two
# steps.
#
# **The flux can be replaced by a source.** Take any smooth $v$ whose flux is $g$. Itô's formula for
# $v(X_t)$ turns the wall's integral into an ordinary one:
#
# $$u(x,T)=v(x)-\mathbb E_x\,v(X_T)+\int_0^Tw(x,t)\,dt,\qquad
#   w(x,t)=\mathbb E_x\,f_1(X_t),\quad f_1=f+Lv.$$
#
# The first two terms stay bounded, so the limit exists if the integral converges. And since
# $\int Lv\,p=\oint g\,p$, the data balance exactly when $f_1$ has mean zero under $p$.
#
# **The walker forgets at an exponential rate.** The function $w$ solves the heat equation from the
# initial state $f_1$, with an insulated wall, and keeps its mean of zero. Its energy decays:
#
# $$\frac d{dt}\int w^2p=-\int(a\nabla w\cdot\nabla w)\,p\le-r\int w^2p .$$
#
# The inequality is Poincaré's: in a connected domain, a function of mean zero cannot be large
# without having a slope. So $w$ falls like $e^{-rt/2}$, which is called *exponential ergodicity*.
# Its integral converges, and as each $u(\cdot,T)$ has mean zero under $p$, so has the limit. The
# argument is from Benchérif-Madani and Pardoux (2009). For Brownian motion, Bass and Hsu (1991)
# show that the convergence is uniform in $x$.
#
# ## Stopping early: a bias that decays at the rate $\lambda_1$
#
# From now on there is no drift, and $u$ has mean zero. Stopping at $T$ misses
# $\mathbb E_x\,u(X_T)$, which solves the heat equation with an insulated wall. Expand it in the
# eigenfunctions $\phi_k$ of $-\frac12\Delta$, with eigenvalues $0=\lambda_0\lt\lambda_1\le\dots$:
#
# $$u(x)-u(x,T)=\sum_{k\ge1}e^{-\lambda_kT}\,\langle u,\phi_k\rangle\,\phi_k(x).$$
#
# The term that decays most slowly dominates, *unless its coefficient is zero*. On the square
# $[-1,1]^2$ that term belongs to $\sin(\pi x/2)$ or $\sin(\pi y/2)$, with $\lambda_1=\pi^2/8$. So
# we take data that are odd in $x$: $f=x$ and $g=0$, whose solution is $u=x-x^3/3$.
#
# We fit $u-Ae^{-\lambda T}$ to the estimates, with all three constants free. One set of paths
# serves every $T$, so the errors along the curve are correlated; the uncertainty of $\lambda$
# comes from repeating the whole experiment.

# %%
REPEATS = 20


def repeated(name, problem, point, **options):
    seed = run.seed(name)
    return [
        paper.solve(problem, point, seed=seed + k, progress=False, **options, **run.options)
        for k in range(REPEATS)
    ]


def approach(T, limit, gap, rate):
    return limit - gap * np.exp(-rate * T)


leaning, start = paper.Problem(examples.SQUARE, source=lambda x: x[0]), 0.7
horizons, paths = np.arange(2, 13) / 4, run.size("paths, bias", 25_000, 2_500)
runs = repeated(
    "bias", leaning, [start, 0], scheme=paper.Euler(0.002), horizon=horizons, paths=paths
)
values = np.array([estimate.value[0] for estimate in runs])
rates = [curve_fit(approach, horizons, value, p0=[1, 1, 1])[0][2] for value in values]

lambda_1 = np.pi**2 / 8
assert abs(np.mean(rates) - lambda_1) < 4 * sem(rates)
say(
    f"The fitted rate is {np.mean(rates):.3f} ± {sem(rates):.3f}, against "
    f"$\\lambda_1={lambda_1:.3f}$."
)

# %% [markdown]
# The paper's own experiment (its Figure 1, in [notebook 5](05_numerical_results.ipynb)) cannot
# show this rate. Its solution is even in $x$ and in $y$, so it has no sine terms; and it is
# watched at $(-\frac12,-\frac12)$, where $\cos\pi x$ and $\cos\pi y$ vanish. The first term left
# is $\cos2\pi x$, which decays at $2\pi^2=16\lambda_1$. We draw its exact bias beside ours.

# %%
gap = 64 / np.pi**4 * np.sin(np.pi * start / 2)  # the first term of the series for x - x³/3
bias = start - start**3 / 3 - values.mean(axis=0)
times, early, point = np.linspace(0, 3.1), np.linspace(0.01, 0.3), np.array([-0.5, -0.5])
paper_bias = np.abs(examples.bump().exact(point) - examples.bump_transient(point, early))

_, ax = plt.subplots()
ax.errorbar(horizons, bias, 2 * sem(values), fmt="o", label=f"$f=x$ at $({start}, 0)$, measured")
ax.plot(times, gap * np.exp(-lambda_1 * times), "k--", label=r"first term, $e^{-\lambda_1T}$")
ax.plot(early, paper_bias, label="the paper's example, exact")
ax.set(xlabel="horizon $T$", ylabel="$|u(x) - u(x, T)|$", yscale="log", ylim=(1e-4, 1))
ax.legend(loc="lower right")
plt.show()

# %% [markdown]
# A horizon that is ample for the paper's example would be far too short for ours, on the same
# domain. Unless you know that the slow terms are absent, only $\lambda_1$ is a safe guide.
#
# ## Stopping late: a variance that grows like $C_3T$
#
# Why not take $T$ huge? In (1) the first two terms are bounded, but the stochastic integral is
# not. By Itô's isometry its variance is $\mathbb E\int_0^T|\nabla u(X_t)|^2dt$, and a long time
# average is an average over $D$. So
#
# $$\mathrm{Var}(\text{score})\sim C_3\,T,\qquad C_3=\frac1{|D|}\int_D|\nabla u|^2.$$
#
# The paper proves this in one dimension, with a remainder of order $\sqrt T$ at most. For $f=x$ on
# $[-1,1]$ we have $u'=1-x^2$ and $C_3=8/15$. We fit a line from $T=5$ on, when the start is
# forgotten.

# %%
leaning, C3 = paper.Problem(interval, source=lambda x: x[0]), 8 / 15
horizons, paths = np.arange(1, 21), run.size("paths, variance", 10_000, 1_000)
runs = repeated(
    "variance", leaning, [start], scheme=paper.Euler(0.01), horizon=horizons, paths=paths
)
variances, late = np.array([estimate.variance[0] for estimate in runs]), horizons >= 5
slopes, intercepts = np.polyfit(horizons[late], variances[:, late].T, 1)

_, ax = plt.subplots()
ax.errorbar(horizons, variances.mean(axis=0), 2 * sem(variances), fmt="o", label="measured")
ax.plot(horizons, slopes.mean() * horizons + intercepts.mean(), linewidth=1, label="fitted line")
ax.plot([0, 20], [0, 20 * C3], "k--", label="$C_3T$")
ax.set(xlabel="horizon $T$", ylabel="variance of one path's score", xticks=range(0, 21, 5))
ax.legend()
plt.show()

assert abs(slopes.mean() - C3) < 4 * sem(slopes)
say(
    f"The fitted slope is {slopes.mean():.4f} ± {sem(slopes):.4f}, against $C_3={C3:.4f}$. The "
    "mean has long stopped moving, and each further unit of time adds only noise."
)

# %% [markdown]
# ## The best horizon
#
# With $N$ paths the two effects add up to a mean square error of about
#
# $$A^2e^{-2\lambda_1T}+\frac{C_3T}{N},\quad\text{least at}\quad
#   T=\frac1{2\lambda_1}\ln\frac{2\lambda_1A^2N}{C_3},$$
#
# where $A$ is the size of the slowest term. Here is that formula for our example.

# %%
times, counts = np.linspace(0.5, 20, 200), {"10^3": 1e3, "10^5": 1e5, "10^7": 1e7}
_, ax = plt.subplots()
for name, N in counts.items():
    error = np.sqrt(gap**2 * np.exp(-2 * lambda_1 * times) + C3 * times / N)
    ax.semilogy(times, error, "o-", markevery=[error.argmin()], label=f"$N={name}$")
ax.set(xlabel="horizon $T$", ylabel="root mean square error", xticks=range(0, 21, 5))
ax.legend()
plt.show()

# %% [markdown]
# The best horizon (dots) grows only like $\ln N$, and the minimum is asymmetric. The error grows
# exponentially as the horizon gets shorter, but only like $\sqrt T$ as it gets longer. So a horizon
# that is too long is the safer mistake. The trouble is that $\lambda_1$ and $A$ are rarely known;
# [notebook 7](07_conclusion.ipynb) says how to do without a horizon. First, [notebook
# 3](03_euler_scheme.ipynb) shows how the paths are simulated.

# %% [markdown]
# ## Exercises
#
# **1.** Replace the flux of the drifting problem by a source, with $v=x$. What is $f_1$, and what
# does that say of $u(x,T)$? Check it at $x=0$ and $T=0.1$.
#
# <details><summary>Solution</summary>
#
# $Lv=1$, so $f_1=-1+1=0$, and $u(x,T)=x-\mathbb E_xX_T$. In so short a time the walls are hardly
# felt, and the drift gives $\mathbb E_0X_T\approx T$.
#
# ```python
# brief = paper.solve(drifting, [0], scheme=paper.Euler(0.002), horizon=0.1, paths=20_000, seed=1)
# assert abs(brief.value[0] + 0.1) < 4 * brief.stderr[0] + 1e-3
# ```
#
# </details>
#
# **2.** Stretch the interval to $[-2,2]$, and keep $f=x$. By what factors do $\lambda_1$ and $C_3$
# change? Measure the new $C_3$.
#
# <details><summary>Solution</summary>
#
# $\lambda_1$ falls by 4. Now $u'=4-x^2$, so $C_3$ grows by 16. A domain twice as large needs four
# times the horizon, and its paths then have 64 times the variance.
#
# ```python
# longer = paper.Problem(paper.Box([-2], [2]), source=lambda x: x[0])
# late = paper.solve(longer, [0], scheme=paper.Euler(0.02), horizon=[20, 80], paths=20_000, seed=1)
# noise = late.variance[0, 1] * np.sqrt(2 / 20_000) / 60  # as for normal scores
# assert abs(np.diff(late.variance[0])[0] / 60 - 16 * C3) < 4 * noise
# ```
#
# </details>

# %% [markdown]
# ## References
#
# - Bass, R. F. and Hsu, P. (1991). [Some potential theory for reflecting Brownian motion in Hölder
#   and Lipschitz domains][bass]. *Annals of Probability* 19(2), 486-508.
# - Benchérif-Madani, A. and Pardoux, É. (2009). A probabilistic formula for a Poisson equation with
#   Neumann boundary condition. *Stochastic Analysis and Applications* 27(4), 739-746.
#
# [bass]: https://doi.org/10.1214/aop/1176990437
