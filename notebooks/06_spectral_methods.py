# %% [markdown]
# # 6. Stochastic spectral methods
#
# Fifty thousand walks gave us two digits at one point. This notebook gets four or five digits on
# the whole square, from fewer walks. The idea, from Maire and Tanré (2008, 2009), is to use the
# walks to estimate the *error* of a polynomial, and to choose the polynomial that makes this
# estimate vanish.
#
# We reproduce Tables 7 to 9, and compare them with the paper's in the last section. To experiment,
# change a parameter below, and run the cells tagged `setup` and then those of a table. With other
# settings than the paper's there are no verdicts. Your results go to `build/`.
#
# *Running this notebook takes about 2 minutes on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers
paths = None  # M₁ from each node, and M₂ is five times that; None takes the paper's 1000
steps = [0.01, 0.001]  # δ
width = 0.001  # ξ
horizon = 10  # T₀
degrees = [2, 4]  # N, which must be even
sample_sizes = [100, 10_000]  # Q in Tables 8 and 9
alpha = 1 / 3  # in Tables 7 and 8
drifted_alpha = 0.3  # in Table 9
beta = [0.2, 0.1]  # the drift of Table 9

# %% tags=["setup"]
import inspect
import itertools
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial import polynomial
from scipy import stats

from neumann_lib import paper
from neumann_lib.paper import examples

sys.path.insert(0, str(Path(paper.__file__).parents[2] / "notebooks"))  # to run from any folder
from paper_tables import columns, replicates, scorecard, tables
from paper_tables.settings import Spectral
from support import Run, say, show_source

run = Run("06_spectral_methods", quick=quick, scheduler=scheduler, seed=seed, paths=paths)
if any(degree % 2 for degree in degrees):
    raise ValueError(f"degrees must be even, so that the grid holds the centre, not {degrees}.")
SCHEMES = {
    f"delta{k}": paper.Euler(dt, width, corners="paper")
    for k, dt in enumerate(run.size("steps", steps, [0.04, 0.02]), 1)
}
FEWEST = run.paths("paths per node", 1000, 50)
PATHS, REPLICATES = {"M1": FEWEST, "M2": 5 * FEWEST}, run.size("replicates", 5, 2)
DEGREES = {f"N{k}": degree for k, degree in enumerate(degrees, 1)}
SAMPLES = {f"Q{k}": q for k, q in enumerate(run.size("samples", sample_sizes, [100, 500]), 1)}
POISSON = Spectral(alpha, SCHEMES, PATHS, DEGREES, horizon, REPLICATES)

# %% [markdown]
# ## A walk is a quadrature rule
#
# The walks from a point $x_i$ do not depend on the data. They only supply places and weights at
# which $f$ and $g$ are summed, so they are a linear rule $R_i$ with $R_i(f,g)\approx u(x_i)$, and
# we may apply that rule to any data we like.
#
# Write the unknown as a polynomial $Pu=\sum_ku_k\Psi_k$, where $u_k$ is its value at the node
# $x_k$. The remainder $u-Pu$ solves a Neumann problem with the data $f+LPu$ and
# $g-\frac12\partial_nPu$, where $L$ is the operator, here $\frac12\Delta$. Requiring that the
# walks' estimate of this remainder be zero at every node gives a linear system:
#
# $$Cu=d,\qquad c_{ik}=R_i\big({-L\Psi_k},\tfrac12\partial_n\Psi_k\big),\qquad d_i=R_i(f,g).$$
#
# If $u$ is itself a polynomial of the basis, it solves this system exactly, however noisy or biased
# the walks. In general their noise multiplies only the part of $u$ that the basis misses.
#
# Walks return solutions of zero mean under the invariant density $p$, so the basis must have zero
# mean too. Start from the Lagrange polynomials $\varphi_k$ of degree $N$ in each variable on the
# Chebyshev grid, and let $w_k=\int_D\varphi_k\,p$. The polynomial $\sum_ku_k\varphi_k$ has mean
# zero when $\sum_kw_ku_k=0$. That fixes the value at one node $x_0$ from all the others.
# Substituting that value into the sum removes the unknown $u_0$. Each remaining unknown then
# multiplies a polynomial of mean zero, and these polynomials form the *centered* basis:
#
# $$\Psi_k=\varphi_k-\frac{w_k}{w_0}\,\varphi_0 .$$
#
# Any node with $w_0\ne0$ would do. The paper calls its index $i_0$, and takes the node of largest
# $|w_k|$, so that no ratio exceeds 1 and the noise of the walks is not magnified. On the square,
# with $N$ even, that is the centre. (Finite elements remove the constant in a similar way; see
# Bochev and Lehoucq, 2005.) Note that in this notebook, as in the paper's section 6, $N$ is the
# degree and $M$ the number of walks from each node.
#
# ## The whole method
#
# The library's [`spectral`](../neumann_lib/paper/spectral.py) holds a polynomial as its
# coefficients in products of Chebyshev polynomials. It walks from every node, and applies each rule
# $R_i$ to the data and to each of those products. These are the derivatives that a walk scores of
# them:

# %%
spectral_module = inspect.getmodule(paper.spectral)
show_source(spectral_module.operator_terms)

# %% [markdown]
# The means of those scores are the array `rules` below. As $R_i$ is linear, $C$ follows for any
# basis by a matrix product. So the basis is centered only now, and then $Cu=d$ is solved.

# %%
show_source(paper.SpectralField.__init__)

# %% [markdown]
# We try the method on the pure Neumann problem of notebook 5, for $\alpha=\frac13$, with $N=4$ and
# so 24 unknowns.

# %%
problem = examples.pure(1 / 3)
exact = problem.exact
scheme = paper.Euler(dt=0.001, width=0.001, corners="paper")
options = dict(scheme=scheme, horizon=10, **run.options)

u = paper.spectral(problem, degree=4, paths=PATHS["M1"], seed=run.seed("first"), **options)

# %%
x, y = np.meshgrid(*[np.linspace(-1, 1, 81)] * 2)
values = u(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
error = values - exact(np.array([x, y]))
largest = abs(error).max()

fig, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8))
fig.colorbar(left.contourf(x, y, values, 15))
fig.colorbar(right.contourf(x, y, error, 20, vmin=-largest, vmax=largest, cmap="RdBu_r"))
for ax, title in (left, "Solution, and the nodes"), (right, "Error"):
    ax.plot(*u.nodes.T, "ko", ms=3)
    ax.set(title=title, aspect="equal", xlabel="$x$", ylabel="$y$")
plt.show()
say(f"From {len(u.nodes) * PATHS['M1']:,} walks, the error is at most {largest:.1e} on the square.")

# %% [markdown]
# ## The matrix tends to the identity
#
# The entry $c_{ik}$ is the walks' estimate, at $x_i$, of the solution whose data are those of
# $\Psi_k$. That solution is $\Psi_k$, which is 1 at $x_k$ and 0 at the other nodes. So perfect
# walks give $C=I$, while the matrix of a classical spectral method grows ever worse conditioned
# with the degree. Here is $C$ for $N=2$, as the number $M$ of walks from each node grows.

# %%
counts = run.size("paths for the matrix", [8, 40, 200, 1000, 5000], [4, 8, 16, 32, 64])
fields = [
    paper.spectral(problem, 2, paths=m, seed=run.seed(f"matrix {m}"), **options) for m in counts
]
distances = [np.sqrt(np.mean((field.matrix - np.eye(8)) ** 2)) for field in fields]

fig, axes = plt.subplots(1, len(counts), figsize=(10, 2.5))
for ax, m, field, distance in zip(axes, counts, fields, distances, strict=True):
    image = ax.imshow(field.matrix, cmap="RdBu_r", vmin=-1.5, vmax=1.5)
    ax.set(title=f"$M={m}$", xlabel=f"rms of $C-I$: {distance:.2f}", xticks=[], yticks=[])
fig.colorbar(image, ax=axes, shrink=0.8)
plt.show()
say(
    f"The distance to $I$ goes as $M^{{{np.polyfit(np.log(counts), np.log(distances), 1)[0]:.2f}}}$"
    "; pure Monte Carlo noise would go as $M^{-1/2}$."
)

# %% [markdown]
# ## Table 7: exact centering
#
# The paper varies the step ($\delta_1=0.01$, $\delta_2=0.001$), the walks per node ($M_1=1000$,
# $M_2=5000$) and the degree ($N_1=2$, $N_2=4$), with $\xi=0.001$ and $T_0=10$. It reports the
# largest error on the grid, $\mathrm{err}_1$, and the condition number $\kappa$ of $C$.
#
# Both involve the inverse of a noisy matrix, which now and then is nearly singular. Two runs can
# differ tenfold, and each published value is one run. So we make five independent runs of every
# setting and show their geometric mean. The last section measures how much one run varies.


# %% tags=["table_7", "table_8", "table_9"]
def repeated(problem, settings, name, centering=None):
    """Independent fields for each row of the table and each degree."""
    fields, options = {}, {"horizon": settings.horizon, "centering": centering, **run.options}
    for delta, m, n in itertools.product(settings.schemes, settings.paths, settings.degrees):
        options |= {"scheme": settings.schemes[delta], "paths": settings.paths[m]}
        first = run.seed(f"{name}, {delta}, {m}, {n}")
        fields[delta, m, n] = [
            paper.spectral(problem, settings.degrees[n], seed=first + k, **options)
            for k in range(settings.runs)
        ]
    return fields


def grid_error(u, exact, shift=0.0):
    """The largest error at the nodes and the centre, against the exact solution plus a shift."""
    grid = np.vstack([u.nodes, [0, 0]])
    return abs(u(grid) - exact(grid.T) - shift).max()


# %% tags=["table_7", "table_8"]
pure = examples.pure(POISSON.alpha)
poisson = repeated(pure, POISSON, "Poisson")

# %% tags=["table_7"]
draws = {
    (f"{delta}_{m}", n): [
        {"err1": grid_error(u, pure.exact), "kappa": u.condition_number} for u in fields
    ]
    for (delta, m, n), fields in poisson.items()
}
table_7 = scorecard.spectral_entries("7", draws)
tables.publish(run, table_7, "7", POISSON, compare=False)

# %% [markdown]
# Going from degree 2 to degree 4 gains about two digits. More walks and a smaller step help too,
# and bring $\kappa$ down; for $N=4$ it is still far from 1, since steeper basis functions make
# noisier entries. The paper does not name the norm of $\kappa$, and we use the $\infty$-norm.

# %% [markdown]
# ## Approximate centering
#
# Usually $p$ is unknown, and the weights $w_k$ must be replaced by averages $q_k$ of $\varphi_k$
# over $Q$ sample points. Then $\Psi_k$ keeps a small mean $m_k=w_k-w_0\,q_k/q_0$, and perfect walks
# return $\Psi_k-m_k$. The matrix therefore tends to
#
# $$c_{ik}=\delta_{ik}-m_k .$$
#
# The mean $m_k$ has the index of the column, where the paper prints that of the row (misprint 7).
# Either way $C$ differs from $I$ by a matrix of rank one, so the claim of section 6.2.2 stands:
# every eigenvalue is 1 except $\lambda=1-\sum_km_k$. As the $w_k$ and the $q_k$ each add up to 1,
# this is simply $\lambda=w_0/q_0$, which tends to 1 as $Q$ grows.
#
# To see this limit we need large $m_k$ and little noise. So we take only ten samples, and many
# short walks of the scheme without a kernel, which has a lower variance.

# %%
samples = np.random.default_rng(run.seed("ten samples")).uniform(-1, 1, (10, 2))
many = run.size("paths for the eigenvalues", 80_000, 1000)
options = dict(scheme=paper.Euler(dt=0.004), paths=many, horizon=4, **run.options)
u = paper.spectral(problem, 2, centering=samples, seed=run.seed("eigenvalues"), **options)

# The theory, with the Lagrange polynomials in terms of monomials and the centre node last.
lagrange = np.linalg.inv(polynomial.polyvander2d(*np.vstack([u.nodes, [0, 0]]).T, [2, 2]))
w = np.kron([1, 0, 1 / 3], [1, 0, 1 / 3]) @ lagrange
q = polynomial.polyvander2d(*samples.T, [2, 2]).mean(axis=0) @ lagrange
derived = -np.tile((w - w[-1] * q / q[-1])[:-1], (8, 1))
measured, eigenvalues = u.matrix - np.eye(8), np.linalg.eigvals(u.matrix)

# %%
fig, axes = plt.subplots(1, 4, figsize=(10.5, 2.8))
panels = {
    "$C-I$ from the walks": measured,
    "$-m_k$, derived": derived,
    "$-m_i$, printed": derived.T,
}
for ax, (title, matrix) in zip(axes, panels.items(), strict=False):
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-abs(derived).max(), vmax=abs(derived).max())
    ax.set(title=title, xticks=[], yticks=[])
fig.colorbar(image, ax=axes[:3], shrink=0.7, location="left")
axes[3].plot(eigenvalues.real, eigenvalues.imag, "o", label="walks")
axes[3].plot([1, w[-1] / q[-1]], [0, 0], "C1+", ms=14, label="1 and $w_0/q_0$")
axes[3].set(title="Eigenvalues of $C$", xlabel="real part")
axes[3].axis("equal")
axes[3].legend()
plt.show()
row_sums = u.matrix.sum(axis=1)
*others, lone = sorted(eigenvalues, key=lambda z: abs(z - 1))
say(
    f"The walks' matrix is within {abs(measured - derived).max():.3f} of the derived limit, and "
    f"{abs(measured - derived.T).max():.3f} from the printed one. Seven eigenvalues lie within "
    f"{abs(others[-1] - 1):.3f} of 1. The eighth is {lone.real:.3f}, and "
    f"$w_0/q_0={w[-1] / q[-1]:.3f}$. Every row of the limit sums to $\\lambda$, which gives a "
    f"steadier estimate: {row_sums.mean():.3f} ± {stats.sem(row_sums):.3f}."
)

# %% [markdown]
# The stripes run down the columns, and one eigenvalue stands apart. What is left over is the noise
# of the walks and the bias of their step.
#
# ### Table 8
#
# Every $\Psi_k$ now averages to zero over the samples $X_l$, and so does the computed solution. It
# approximates $u$ *less its sample mean*, and the error that allows for this is
#
# $$\mathrm{err}_2=\max_k\Big|\,u(x_k)-\frac1Q\sum_lu(X_l)-u_k\Big| .$$
#
# The samples are uniform, with $Q_1=100$ and $Q_2=10\,000$. Centering changes the basis but not the
# walks, so `u.centered(samples)` reuses those of Table 7, with fresh samples for every run.

# %% tags=["table_8"]
SAMPLED = replace(POISSON, samples=SAMPLES)
rng = np.random.default_rng(run.seed("uniform samples"))
draws, as_printed = {}, {}
for ((delta, m, n), fields), (size, q) in itertools.product(poisson.items(), SAMPLES.items()):
    key = f"{delta}_{m}_{size}", n
    for field in fields:
        samples = rng.uniform(-1, 1, (q, 2))
        u, mean = field.centered(samples), pure.exact(samples.T).mean()
        errors = {"err1": grid_error(u, pure.exact), "err2": grid_error(u, pure.exact, -mean)}
        draws.setdefault(key, []).append(errors | {"kappa": u.condition_number})
        as_printed.setdefault(key, []).append(grid_error(u, pure.exact, mean / 4))
table_8 = scorecard.spectral_entries("8", draws)
tables.publish(run, table_8, "8", SAMPLED, compare=False)

# %% [markdown]
# For $N=4$, $\mathrm{err}_1$ is just the error of a mean of $Q$ samples, and falls like
# $1/\sqrt Q$. That error is the same at every point, so $\mathrm{err}_2$, which removes it, is as
# small as the error with exact centering. The paper also says that $\kappa$ falls as $Q$ grows. Our
# table barely shows that, and the last section measures how small the effect is.
#
# The paper's formula for $\mathrm{err}_2$ adds a quarter of the sample mean instead of subtracting
# the whole (misprint 8), which would make it $\frac54\,\mathrm{err}_1$. Its table was evidently
# computed the right way:

# %%
published = scorecard.published().set_index(scorecard.KEY)["paper"]
row, n = f"{list(SCHEMES)[-1]}_M2_Q1", list(DEGREES)[-1]
say(
    f"For {tables.heading(row)} and $N={DEGREES[n]}$ the printed formula gives "
    f"{stats.gmean(as_printed[row, n]):.1e} and ours {table_8['8', row, f'err2_{n}'].ours:.1e}. "
    f"The paper's table has {published['8', 'delta2_M2_Q1', 'err2_N2']:.1e}, at its own settings."
)

# %% [markdown]
# ## Convection and diffusion
#
# The last example adds a drift away from the centre,
#
# $$L=\tfrac12\Delta+\beta_xx\,\partial_x+\beta_yy\,\partial_y,\qquad
# \beta_x=0.2,\quad\beta_y=0.1,$$
#
# and keeps the solution $e^{\alpha(x+y)}$, with $\alpha=0.3$. The source is
# $f=-Lu=-\alpha(\alpha+\beta_xx+\beta_yy)\,e^{\alpha(x+y)}$. The paper leaves out the minus sign
# (misprint 9). Its data then do not balance, and the score grows with the horizon for ever:

# %%
convection = examples.convection(0.3, (0.2, 0.1))
printed = paper.Problem(
    examples.SQUARE,
    source=lambda x: -convection.source(x),
    flux=convection.flux,
    drift=lambda x: (0.2 * x[0], 0.1 * x[1]),
    imbalance="keep",
)
options = {"scheme": paper.Euler(dt=0.01), "paths": 10 * PATHS["M2"], "horizon": [5, 10, 20]}
rows = []
for name, data in ("$f=-Lu$", convection), ("As printed", printed):
    estimate = paper.solve(data, [0, 0], seed=run.seed("misprint"), **options)
    rows.append([name, *map("{:.3f} ± {:.3f}".format, estimate.value[0], estimate.stderr[0])])
say(tables.markdown(["$u(0,0,T)$", "$T=5$", "$T=10$", "$T=20$"], rows))

# %% [markdown]
# The paper treats the invariant density as unknown, and takes as its samples the $Q$ positions of a
# single path from the centre. But this drift is a gradient, so we do know the density,
# $p\propto\exp(\beta_xx^2+\beta_yy^2)$, and can see how good those samples are.

# %%
duration = 0.01 * run.size("steps of the long path", 400_000, 20_000)
options = {"scheme": paper.Euler(0.01), "horizon": duration, "seed": run.seed("path")}
motion = paper.Problem(examples.SQUARE, drift=lambda x: (0.2 * x[0], 0.1 * x[1]))
path = paper.trace(motion, [0, 0], **options).points
s = np.linspace(-1, 1, 401)
fig, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), sharey=True)
rows = []
for ax, name, rate, positions in zip(axes, "xy", (0.2, 0.1), path.T, strict=True):
    density = np.exp(rate * s**2) / np.trapezoid(np.exp(rate * s**2), s)
    heights, edges = np.histogram(positions[:10_000], 10, (-1, 1), density=True)
    ax.stairs(heights, edges, baseline=None, lw=1.5, label="$Q$ = 10,000")
    pieces = np.array_split(positions, 50)  # nearly independent
    heights = [np.histogram(piece, edges, density=True)[0] for piece in pieces]
    bars = np.mean(heights, axis=0), 2 * stats.sem(heights)
    ax.errorbar(edges[1:] - 0.1, *bars, fmt="C1o", label=f"$Q$ = {len(path):,}")
    ax.plot(s, density, "k", label="exact")
    ax.set(xlabel=f"${name}$", xticks=[-1, 0, 1])
    blocks = [np.mean(piece**2) for piece in pieces]
    seen = f"{np.mean(blocks):.4f} ± {stats.sem(blocks):.4f}"
    rows.append([f"${name}^2$", seen, f"{np.trapezoid(s**2 * density, s):.4f}", f"{1 / 3:.4f}"])
axes[0].set(ylabel="marginal density")
axes[1].legend()
plt.show()
say(tables.markdown(["Mean of", "Along the long path", "Under $p$", "If uniform"], rows))

# %% [markdown]
# A path is a poor sample, because its positions are strongly correlated. Even for the long path,
# the error bars are about as large as the variation of $p$. In $y$, where the drift is weak, its
# histogram cannot tell $p$ from a uniform law. The paper's longest path, $Q_2$ steps of $\delta_1$,
# is forty times shorter, and $Q_1$ steps do not even cover the square.
#
# ### Table 9
#
# Poor samples hardly matter to $\mathrm{err}_2$, which ignores the constant. Each run gets its own
# path. The paper leaves out $(\delta_2,Q_1)$, a path that would last only 0.1.

# %% tags=["table_9"]
DRIFTED = replace(POISSON, alpha=drifted_alpha, beta=tuple(beta), samples=SAMPLES)
convection = examples.convection(DRIFTED.alpha, DRIFTED.beta)
motion = paper.Problem(examples.SQUARE, drift=lambda x: (beta[0] * x[0], beta[1] * x[1]))


def sample_paths(dt, count, paths, seed):
    """For each of some paths from the centre, its first `count` positions."""
    options = {"scheme": paper.Euler(dt), "horizon": dt * np.arange(1, count), "seed": seed}
    return np.insert(paper.simulate(motion, [0, 0], paths=paths, **options).positions, 0, 0, axis=1)


SETS = run.size("sets of samples", 100, 3)  # more paths, which the last section uses
count = len(PATHS) * len(DEGREES) * REPLICATES + SETS
unused_paths = {
    (delta, size): list(sample_paths(scheme.dt, q, count, run.seed(f"paths, {delta}, {size}")))
    for (delta, scheme), (size, q) in itertools.product(SCHEMES.items(), SAMPLES.items())
}

# %% tags=["table_9"]
CENTRE = [0, 0]  # any sample will do at first, since each field is centered again
draws, drifted = {}, repeated(convection, DRIFTED, "convection", centering=CENTRE)
for ((delta, m, n), fields), size in itertools.product(drifted.items(), SAMPLES):
    if (delta, size) == ("delta2", "Q1"):
        continue
    row = f"{delta}_{m}_{size}"
    for field in fields:
        samples = unused_paths[delta, size].pop()
        u = field.centered(samples)
        error = grid_error(u, convection.exact, -convection.exact(samples.T).mean())
        draws.setdefault((row, n), []).append({"err2": error, "kappa": u.condition_number})
table_9 = scorecard.spectral_entries("9", draws)
tables.publish(run, table_9, "9", DRIFTED, compare=False)

# %% [markdown]
# The errors are of the size we saw for the Poisson equation, though nothing was assumed about $p$.
# Again $\kappa$ varies most from run to run, in the paper's table as in ours.
#
# The method owes its accuracy to the smoothness of $u$: the polynomial does most of the work, and
# the walks only have to measure what it leaves. Gobet and Maire (2005) use such a polynomial as a
# control variate, and the [open problems](extras/open_problems.ipynb) build on that idea.

# %% [markdown]
# ## Exercises
#
# **1.** If $u$ is a polynomial of the basis, the method is exact however few the walks. Show it
# with three walks a node, and $u=x^2y+x$.
#
# <details><summary>Solution</summary>
#
# Then $d=Cu$ holds walk by walk, since the rule is linear. Only rounding is left.
#
# ```python
# def flux(x, n):
#     return (n[0] * (2 * x[0] * x[1] + 1) + n[1] * x[0] ** 2) / 2
#
#
# cubic = paper.Problem(examples.SQUARE, lambda x: -x[1], flux)
# found = paper.spectral(cubic, 2, scheme=paper.Euler(0.01), horizon=10, paths=3, seed=1)
# assert abs(found([0.5, 0.8])[0] - (0.5**2 * 0.8 + 0.5)) < 1e-8
# ```
#
# </details>
#
# **2.** Why the centre? Work out the $w_k$ for $N=2$, and the largest ratio $w_k/w_0$ if a corner
# of the grid were left out in its place.
#
# <details><summary>Solution</summary>
#
# Along one axis the weights are $\frac29,\frac59,\frac29$. So the centre has $\frac{25}{81}$ and a
# corner $\frac4{81}$. The largest ratio is $\frac25$ for the centre, and would be $\frac{25}4$ for
# a corner.
#
# ```python
# line = np.cos(np.pi * np.array([1, 3, 5]) / 6)
# along = np.linalg.solve(polynomial.polyvander(line, 2).T, [1, 0, 1 / 3])
# assert np.allclose(along, [2 / 9, 5 / 9, 2 / 9])
# ```
#
# </details>

# %% [markdown]
# ## Checking Tables 7 to 9 against the paper
#
# Nothing in this section is needed to learn the method. It asks how closely the paper's tables
# agree with ours, when each of its values comes from a single run.
#
# ### How much does one run vary?
#
# To judge one run we need the distribution of many. Each row of the system $Cu=d$ comes from walks
# of its own, so rows drawn from different runs make a valid new run, which we call a *replicate*.
# It costs one small linear solve, and no walks.
#
# For each step and degree we have ten runs, five with $M_1$ walks and five with $M_2$. A row's
# noise is nearly normal, with a variance proportional to $1/M$. So we can rescale that noise, and
# let all ten runs serve either $M$. At $\delta_1$, where walks are cheap, we add a pool of further
# runs.


# %%
def pool_of(problem, name, degree, runs, centering=None):
    first = run.seed(f"{name}, degree {degree}")
    options = dict(scheme=SCHEMES["delta1"], paths=PATHS["M1"], horizon=horizon, **run.options)
    return [
        paper.spectral(problem, degree, centering=centering, seed=first + k, **options)
        for k in range(runs)
    ]


def replicates_of(fields, delta, m, n, pool=(), without=None):
    """Systems for m walks a node, from the rows of the table's runs and of a pool's.

    The runs fall into five groups, and `without` is the number of a group to leave out.
    """
    runs = [(u, PATHS[size]) for size in PATHS for u in fields[delta, size, n]]
    runs += [(u, PATHS["M1"]) for u in pool]
    runs = [each for k, each in enumerate(runs) if k % REPLICATES != without]
    rows = np.array([replicates.rows_of(u) for u, _ in runs])
    rows = replicates.rescaled(rows, [paths for _, paths in runs], PATHS[m])
    return replicates.recombined(rows, 1, DRAWS, shuffler)


POOL, DRAWS = run.size("runs in a pool", 25, 4), run.size("replicates of a run", 4000, 750)
shuffler = np.random.default_rng(run.seed("rows"))
pools = {n: pool_of(pure, "pool", DEGREES[n], 4 * POOL if n == "N1" else POOL) for n in DEGREES}
drifted_pools = {n: pool_of(convection, "drifted pool", DEGREES[n], POOL, CENTRE) for n in DEGREES}

# %% [markdown]
# For $(\delta_1,M_1,N_1)$ we can compare the replicates with the pool's whole runs. We also show
# the replicates that the table's ten runs give alone, since at $\delta_2$ we have no more than
# those.

# %%
exact_centering = {n: [replicates.centering(DEGREES[n], pure.exact)] for n in DEGREES}
replicated, from_ten = (
    replicates.measures(
        replicates_of(poisson, "delta1", "M1", "N1", pool), exact_centering["N1"], pure.exact
    )
    for pool in (pools["N1"], ())
)
walked = {
    "err1": [grid_error(u, pure.exact) for u in pools["N1"]],
    "kappa": [u.condition_number for u in pools["N1"]],
}

fig, axes = plt.subplots(1, 2, figsize=(9.5, 3.6), sharey=True)
for ax, (name, found) in zip(axes, walked.items(), strict=True):
    for values, style, label in [
        (found, "o", "whole runs"),
        (replicated[name], "-", "replicates"),
        (from_ten[name], "--", "replicates from ten runs"),
    ]:
        tail = np.arange(len(values), 0, -1) / len(values)
        ax.loglog(np.sort(values), tail, style, ms=3, label=label)
    logs = np.log(np.sort(replicated[name]))
    bulk = stats.norm(np.median(logs), stats.iqr(logs, scale="normal"))
    ax.plot(np.exp(logs), bulk.sf(logs), "k:", label="log-normal, same quartiles")
    ax.set(xlabel=tables.heading(f"{name}_N1"), ylim=(2e-4, 1.5))
axes[0].set(ylabel="fraction at least as large")
axes[1].legend()
plt.show()

# %%
rows = []
for name, found in walked.items():
    assert stats.ks_2samp(found, replicated[name]).pvalue > 1e-4
    medians = (f"{np.median(x):.3g}" for x in (found, replicated[name], from_ten[name]))
    rows.append((tables.heading(f"{name}_N1"), *medians))
say(tables.markdown(["Median", "Whole runs", "Replicates", "Replicates from ten runs"], rows))

# %% [markdown]
# The replicates follow the whole runs, of which there are too few to show the far tail. The
# replicates from ten runs have about the right shape, but they share the noise of those runs, and
# here their median $\kappa$ is a tenth too high. The test of whole columns below
# allows for such an error. The upper tail is heavy, even on a log scale. The chance that noise
# brings a matrix within $\varepsilon$ of being singular is proportional to $\varepsilon$, so the
# tail of $\kappa$ falls only like $1/\kappa$.
#
# Now we make replicates for every entry of the three tables. In Tables 8 and 9 the samples for
# centering vary between replicates too.


# %%
def centerings(exact, sets):
    """For each degree, the centerings by these sets of samples."""
    return {n: [replicates.centering(DEGREES[n], exact, s) for s in sets] for n in DEGREES}


uniform = {
    size: centerings(pure.exact, rng.uniform(-1, 1, (5 * SETS, q, 2)))
    for size, q in SAMPLES.items()
}
along_paths = {key: centerings(convection.exact, sets) for key, sets in unused_paths.items()}


# %%
def replicates_of_entries(without=None):
    """The replicates of each entry, by its table, row and column."""
    laws = {}
    for delta, m, n in poisson:
        plain, drift = (
            replicates_of(fields, delta, m, n, pool[n] if delta == "delta1" else (), without)
            for fields, pool in [(poisson, pools), (drifted, drifted_pools)]
        )
        cases = [("7", f"{delta}_{m}", plain, exact_centering, pure)]
        for size in SAMPLES:
            cases.append(("8", f"{delta}_{m}_{size}", plain, uniform[size], pure))
            cases.append(("9", f"{delta}_{m}_{size}", drift, along_paths[delta, size], convection))
        for table, row, systems, centered, example in cases:
            for name, values in replicates.measures(systems, centered[n], example.exact).items():
                if (key := (table, row, f"{name}_{n}")) in card:
                    laws[key] = values
    return laws


card = table_7 | table_8 | table_9
laws = replicates_of_entries()

# %% [markdown]
# ### Single values
#
# The paper's values are in brackets, and bold marks a pair that disagrees by the rule of notebook
# 7. That rule, as we fixed it beforehand, takes every value to be log-normal. After seeing the
# results we revised it: at $\delta_1$, where the pool gives us the tail of $\kappa$, it uses the
# rank of the paper's $\kappa$ among the replicates. The tables show the revised rule, and the count
# below them gives both.

# %%
ranked = {
    (table, row, column): scorecard.by_rank(card[table, row, column], law)
    for (table, row, column), law in laws.items()
    if row.startswith("delta1_") and column.startswith("kappa")
}
if run.has_papers_settings:
    for table, settings in ("7", POISSON), ("8", SAMPLED), ("9", DRIFTED):
        tables.publish(run, card | ranked, table, settings)
    run.write("entries_06.csv", scorecard.to_csv(card | ranked))
    run.write("entries_06_first_rule.csv", scorecard.to_csv(card))

    first, revised = scorecard.judge(card), scorecard.judge(card | ranked)
    say(
        f"Of these {len(card)} values, {sum(first['verdict'] == 'agrees')} agree by the first rule "
        f"and {sum(revised['verdict'] == 'agrees')} by the revised one, {revised['sharp'].sum()} "
        "of them sharply. These are the values that the first rule rejects:"
    )
    rows = [
        (key[0], *map(tables.heading, key[1:]), f"{np.mean(laws[key] > published[key]):.1%}")
        for key in first[first["verdict"] == "differs"].set_index(scorecard.KEY).index
    ]
    say(tables.markdown(["Table", "Row", "Column", "Replicates above the paper's value"], rows))

# %% [markdown]
# A value should fail only if fewer than 0.135% of runs exceed it. The log-normal distribution has
# too light a tail, so the first rule rejects values that are not that rare. At $\delta_2$ we have
# too few runs to know the far tail, and keep the first rule's verdict.
#
# ### Whole columns
#
# One run varies too much to test anything to a factor of two, but a whole column can. The paper's
# rows appear to come from independent runs: its values of $\mathrm{err}_2$ for $Q_1$ and $Q_2$
# differ widely, where ours, which share their walks, nearly coincide. So we turn the rank of each
# published value among its replicates into a standard normal score, and add the $r$ scores of a
# column:
#
# $$z=\frac1{\sqrt r}\sum_{i=1}^r\Phi^{-1}(\text{rank}_i),$$
#
# where $\Phi$ is the normal distribution function and a rank lies between 0 and 1. If the paper's
# program is equivalent to ours, $z$ is standard normal, whatever the distribution of the values.
# The replicates' own error adds to its variance, so we estimate that error by the jackknife,
# leaving out a fifth of our runs at a time, and scale $z$ down to match. A column agrees if
# $|z|\le3$. We also divide the whole column by a common factor, and find the range of factors that
# would agree. The agreement is *sharp* if that range holds neither $\frac12$ nor 2.

# %%
jackknife = [replicates_of_entries(without) for without in range(REPLICATES)]
if run.has_papers_settings:
    tables.publish_columns(run, columns.judge_columns(laws, jackknife))

# %% [markdown]
# No column disagrees. Four of the fourteen columns agree sharply on their own, and over the three
# tables together, four of the six quantities do. The test is weakest at $N_2$, where one run varies
# most. The paper's $\kappa(N_2)$ is about 1.6 times ours, which is near the limit. Most of
# that comes from Table 9, and the [appendix](extras/appendix.ipynb) looks for a cause.

# %% [markdown]
# ### Does $\kappa$ fall with $Q$?
#
# Section 6.3.3 says that it does. The replicates of Table 8 use the same walks for $Q_1$ and $Q_2$,
# so their ratio isolates the effect of the samples.

# %%
rows = []
for delta, m, n in poisson:
    few, many = (("8", f"{delta}_{m}_Q{k}", f"kappa_{n}") for k in (1, len(SAMPLES)))
    paired, unpaired = laws[few] / laws[many], laws[few] / np.roll(laws[many], 1)
    theirs = f"{published[few] / published[many]:.2f}" if run.has_papers_settings else ""
    low, high = np.quantile(unpaired, [0.025, 0.975])
    cells = theirs, f"{np.median(paired):.2f}", f"{low:.2f} to {high:.2f}"
    rows.append((tables.heading(f"{delta}_{m}_{n}"), *cells))
header = ["The paper", "Our median, same walks", "95% of ours, independent walks"]
say(tables.markdown([rf"$\kappa(Q_1)/\kappa(Q_{len(SAMPLES)})$", *header], rows))

# %% [markdown]
# The claim has the right sign, but the effect is tiny. A hundred times more samples lower our
# median $\kappa$ by only 1 to 6%, since nearly all of $\kappa$ comes from the noise of the walks.
# The paper's $\kappa$ falls in six of its eight pairs, by far more than that. But two independent
# runs differ by about as much: six of its eight ratios are within the last column's range, and the
# other two are just above it. So its table
# cannot show the effect of $Q$.

# %% [markdown]
# ### The norm of $\kappa$
#
# We chose the $\infty$-norm because it fits Table 7, so the agreement of $\kappa$ is not an
# independent confirmation.

# %%
if run.has_papers_settings:
    pairs = [
        (u.matrix, published["7", f"{delta}_{m}", f"kappa_{n}"])
        for (delta, m, n), fields in poisson.items()
        for u in fields
    ]
    chosen, other = (
        stats.gmean([np.linalg.cond(matrix, norm) / theirs for matrix, theirs in pairs])
        for norm in (np.inf, 2)
    )
    say(
        f"Over the table, our $\\kappa$ is on average {chosen:.2f} times the paper's in the "
        f"$\\infty$-norm, and {other:.2f} times in the 2-norm."
    )

# %% [markdown]
# ## References
#
# - Bochev, P. and Lehoucq, R. B. (2005). [On the finite element solution of the pure Neumann
#   problem][bochev]. *SIAM Review* 47(1), 50-66.
# - Gobet, E. and Maire, S. (2005). [Sequential control variates for functionals of Markov
#   processes][sequential]. *SIAM Journal on Numerical Analysis* 43(3), 1256-1275.
# - Maire, S. and Tanré, E. (2008). Some new simulations schemes for the evaluation of Feynman-Kac
#   representations. *Monte Carlo Methods and Applications* 14(1), 29-51.
# - Maire, S. and Tanré, E. (2009). [Stochastic spectral formulations for elliptic problems][mt09].
#   In P. L'Ecuyer and A. B. Owen (eds.), *Monte Carlo and Quasi-Monte Carlo Methods 2008*,
#   Springer, 513-528.
#
# [bochev]: https://doi.org/10.1137/S0036144503426074
# [sequential]: https://doi.org/10.1137/040609124
# [mt09]: https://doi.org/10.1007/978-3-642-04107-5_33
