# %% [markdown]
# # 4. Walk on spheres
#
# The Euler scheme takes short steps even far from the walls. For the Laplacian there is a faster
# way, due to Muller (1956): cross a whole disc in one exact step. This notebook builds that walk
# for
#
# $$\tfrac12\Delta u=-f \text{ in } D,\quad \tfrac12\,\partial u/\partial n=g \text{ on the wall},$$
#
# with $n$ the outward normal. It needs three things: the time spent in each disc, a way to stop
# at a horizon, and a rule for leaving a reflecting wall. Nearly all of the bias is in that rule.
# The library has the walk in [`spheres.py`](../neumann_lib/paper/spheres.py).
#
# *Running this notebook takes about a minute on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import sem

from neumann_lib import paper
from neumann_lib.paper import examples, exit_law, spheres

sys.path.insert(0, str(Path(paper.__file__).parents[2] / "notebooks"))  # to run from any folder
from paper_tables import scorecard
from paper_tables.tables import markdown
from support import Run, say, show_source

run = Run("04_walk_on_spheres", quick=quick, scheduler=scheduler, seed=seed)

# %% [markdown]
# ## From circle to circle
#
# Brownian motion started at the centre of a disc leaves it at a uniform point of the rim. So draw
# the largest disc that fits, pick a point on its rim, and repeat. The walk never quite touches the
# wall, but comes close geometrically fast. Within an *absorption layer* of thickness
# $\varepsilon=10^{-6}$ we say that it has arrived. On a Dirichlet wall it then ends; on a
# reflecting wall it jumps back in by a small length $h$. (Rectangles can serve in place of discs,
# and suit polygons; see Deaconu and Lejay, 2006.)

# %%
problem, scheme = examples.mixed(1), paper.WalkOnSpheres(h=0.2)
path = paper.trace(problem, [-0.4, 0.1], scheme=scheme, seed=run.seed("walk"))
radii = 1 - np.abs(path.points).max(axis=1)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2))
paper.plot(problem, ax=left)
right.semilogy(np.maximum(radii, 1e-7), ".-", color="0.6", linewidth=0.6, markersize=3)
arrivals = np.flatnonzero(np.diff(path.local_time)) + 1  # at the wall, before each jump
for colour, first, last in ("C0", 0, arrivals[0]), ("C2", arrivals[0] + 1, arrivals[1]):
    excursion = np.arange(first, last + 1)
    left.plot(*path.points[excursion].T, ".-", color=colour)
    left.plot(*path.points[first], "o", color=colour, markeredgecolor="black", markersize=8)
    for centre, radius in zip(path.points[excursion], radii[excursion], strict=True):
        left.add_patch(plt.Circle(centre, radius, fill=False, color=colour, alpha=0.4))
    right.semilogy(excursion, np.maximum(radii[excursion], 1e-7), ".-", color=colour)
right.axhspan(5e-8, scheme.layer, color="0.88", label="absorption layer")
right.set(xlabel="step", ylabel="distance to the wall", ylim=(5e-8, 2))
right.legend(loc="lower right", bbox_to_anchor=(1, 1))
plt.show()

jumps = np.count_nonzero(np.diff(path.local_time))
say(
    f"This walk was sent back from a wall {jumps} times before it left on the right. The picture "
    "shows its first two excursions, each from a large dot. Most of their circles are too small "
    "to see: they are spent on the last approach to a wall."
)

# %% [markdown]
# ## The time in a disc, and the source
#
# A disc of radius $r$ takes the time $r^2\tau$, where $\tau$ is the exit time of the unit disc.
# With $j_k$ the zeros of the Bessel function $J_0$,
#
# $$\mathbb P(\tau\gt t)=\sum_k \frac{2}{j_k J_1(j_k)}\,e^{-j_k^2 t/2},\qquad
#   \mathbb E\,\tau=\tfrac12 .$$
#
# The score also needs the integral of $f$ along the way. In the unit disc, a walker from the centre
# spends the mean time $G(y)\,dy$ near $y$, where $G(y)=-\frac1\pi\ln|y|$ is Green's function. If we
# know that it leaves at $z$, that time is weighted by how much likelier this exit is from $y$ than
# from the centre. The result is the *conditional Green function* of the paper's section 4.1:
#
# $$\mathbb E\Big[\int_0^\tau f(W_s)\,ds\;\Big|\;W_\tau=z\Big]
#   =\int f(y)\,G(y)\,\frac{1-|y|^2}{|z-y|^2}\,dy .$$
#
# That formula suffices for a mixed problem (Hwang, Mascagni and Given, 2003). But it gives only the
# mean of $\tau$, and a walk with a horizon must know how much time has passed. So the paper uses
# the *one random point* method of Maire and Tanré (2008). For $U$ uniform on $[0,1]$,
#
# $$\int_0^\tau f(W_s)\,ds=\tau\;\mathbb E_U\,f(W_{U\tau}),$$
#
# so *one random point* of the path, weighted by $\tau$, has the right mean. The joint law of
# $\tau$, that point and the exit point has no handy formula. The paper therefore simulates it once,
# turns each path so that it exits at $(1,0)$, and keeps $10^6$ pairs $(\tau, W_{U\tau})$. A step of
# the walk takes a pair from this table, scales it by $r$, and turns it by a uniform angle. The
# library makes its table with the Euler scheme and the bridge test of notebook 3, in
# [`leave_disc`](../neumann_lib/paper/exit_law.py). Points are complex numbers, so that turning is a
# product.

# %%
show_source(exit_law.leave_disc)

# %% [markdown]
# Here is a fresh sample of such pairs, from
# [`exit_law.simulate`](../neumann_lib/paper/exit_law.py).

# %%
samples = run.size("exit samples", 10**6, 10**5)
rng = np.random.default_rng(run.seed("exit law"))
tau, points = exit_law.simulate(rng.random((samples, 1)), rng)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8))
edges = np.linspace(0, 2, 81)
counts = np.histogram(tau, edges)[0]
chances = -np.diff(exit_law.survival(edges))
left.stairs(counts / samples / edges[1], edges, fill=True, color="C5", label="simulated")
left.plot(edges[1:] - edges[1] / 2, chances / edges[1], color="C6", label="series")
left.set(xlabel=r"exit time $\tau$", ylabel="density")
left.legend()
z = points[:, 0]
right.hexbin(z.real, z.imag, gridsize=40, extent=(-1, 1, -1, 1), bins="log", mincnt=1)
right.plot(1, 0, "o", color="C1", markersize=8)
right.set(aspect="equal", title=r"density of $W_{U\tau}$ (log scale), for an exit at the dot")
plt.show()

filled = chances * samples > 20
misfit = ((counts - chances * samples) ** 2 / (chances * samples + 1e-300))[filled]
assert abs(misfit.mean() - 1) < 4 * np.sqrt(2 / filled.sum())
say(f"The histogram fits the series: $\\chi^2={misfit.sum():.0f}$ on {filled.sum()} bins.")

# %%
rows = []
for name, sample, exact in [
    (r"$\tau$", tau, 1 / 2),
    (r"$\tau\,\lVert W_{U\tau}\rVert^2$", tau * np.abs(z) ** 2, 1 / 8),
]:
    assert abs(sample.mean() - exact) < 4 * sem(sample)
    rows.append((name, f"{sample.mean():.4f} ± {sem(sample):.4f}", exact))
say(markdown(["Mean of", "This sample", "By Green's function"], rows))

# %% [markdown]
# ### The table's sampling error biases every walk
#
# Every walk reads the same table, so its sampling error never averages out. Suppose its mean time
# is too long by the fraction $\eta$. Up to a horizon $T$ a walk collects as much $f$ as before, but
# meets the wall less often by that fraction. The scores of $f$ and $g$ should cancel in the long
# run, and now differ by $\eta\,T\,\bar f$, with $\bar f$ the mean of $f$.
#
# The library avoids this: it replaces the $k$-th smallest simulated time by the matching quantile
# of the series.

# %%
lever = 10 * np.sinh(1) ** 2  # T |mean of f| for the paper's hardest pure Neumann problem
errors = {
    "plain sample of $10^6$, typically": np.sqrt(1 / 8 / 10**6) / 0.5,
    f"the plain sample of {samples:,} above": tau.mean() / 0.5 - 1,
    "the library's table": exit_law.exit_table().durations.mean() / 0.5 - 1,
}
rows = [(name, f"{abs(eta):.1e}", f"{lever * abs(eta):.1e}") for name, eta in errors.items()]
say(markdown(["Table", r"size of $\eta$", r"bias for $u=e^{x+y}$, $T=10$"], rows))

# %% [markdown]
# The bias in the first line is a third of the paper's standard error for that problem, and it would
# not shrink with more walks.

# %% [markdown]
# ## Leaving the wall
#
# Put the wall at $x=0$, with the domain on its right, so that $u_x=-2g$ there. Let the walker jump
# inward by a random $\mu$, and along the wall by a random $\nu$ that is as likely positive as
# negative. Taylor's formula gives
#
# $$u(0,y)=\mathbb E\,u(\mu,y+\nu)+2g\,\mathbb E\,\mu
#   -\tfrac12\left(u_{xx}\,\mathbb E\,\mu^2+u_{yy}\,\mathbb E\,\nu^2\right)+O(h^3).$$
#
# The first term is estimated by continuing the walk from the landing point. The second term is
# known, and is added to the score. The third term is unknown, **unless**
# $\mathbb E\,\mu^2=\mathbb E\,\nu^2=t$: then it is $-\tfrac t2\Delta u=tf$, a second score, and $t$
# is the time that the jump takes. Every rule of the paper is a choice of $(\mu,\nu)$:
#
# | `rule` | Jump $(\mu,\nu)$ | $\mathbb E\,\mu$ | $t$ | Score | Error a jump |
# |---|---|---|---|---|---|
# | `"fd1"`, the classical one | $(h,0)$ | $h$ | | $2hg$ | $h^2$ |
# | `"fd2"`, the paper's $F_2$ | $(h,\pm h)$ | $h$ | ignored | $2hg$ | $h^2$ |
# | `"diamond"` | $(h,0)$ or $(0,\pm h)$, even odds | $h/2$ | $h^2/2$ | $hg+h^2f/2$ | $h^3$ |
# | `"fd3"`, the paper's $F_3$ | $(h,\pm h)$ | $h$ | $h^2$ | $2hg+h^2f(h,y)$ | $h^3$ |
# | `"kinetic"` | $h\,t_c(\cos\theta,\sin\theta)$ | $2h/\pi$ | $h^2$ | $4hg/\pi+h^2f$ | $h^3$ |
#
# The classical rule is a one-sided difference for the normal derivative; Mascagni and Simonov
# (2004) use such differences on the surfaces of molecules. The *diamond* is the five-point
# difference formula for the Laplacian, whose four neighbours form that shape. One of them lies
# behind the wall; the flux gives its value from that of its mirror image, which therefore counts
# twice. *Kinetic* refers to the transport of neutrons, which fly straight between collisions and
# only look like a diffusion from afar (Lejay and Maire, 2010). The jump is one such flight, with a
# direction $\theta$ uniform on $(-\pi/2,\pi/2)$, and a time to the collision $t_c$ that is
# exponential of mean 1.

# %%
rng = np.random.default_rng(run.seed("flights"))
flights = rng.exponential(size=40) * np.exp(1j * np.pi * (rng.random(40) - 0.5))
targets = {  # in units of h, each with its chance
    "fd1": {1: "1"},
    "fd2": {1 + 1j: "½", 1 - 1j: "½"},
    "diamond": {1: "½", 1j: "¼", -1j: "¼"},
    "fd3": {1 + 1j: "½", 1 - 1j: "½"},
    "kinetic": dict.fromkeys(flights, ""),
}
_, axes = plt.subplots(1, 5, figsize=(10, 3), sharey=True)
for ax, (rule, landings) in zip(axes, targets.items(), strict=True):
    ax.axvspan(-0.4, 0, color="0.85")
    for z, chance in landings.items():
        ax.plot([0, z.real], [0, z.imag], "o-", color="C0", markevery=[1], lw=1 if chance else 0.3)
        ax.annotate(chance, (z.real, z.imag), (7, -3), textcoords="offset points")
    if rule in ("diamond", "fd3", "kinetic"):
        ax.plot(1 if rule == "fd3" else 0, 0, "*", color="C1", markersize=13)
    ax.set(title=rule, aspect="equal", xlim=(-0.4, 2.2), ylim=(-1.7, 1.7), xlabel=r"$\mu/h$")
axes[0].set(ylabel=r"$\nu/h$", yticks=[-1, 0, 1])
plt.show()

# %% [markdown]
# The wall is grey, and a star marks where $f$ is scored. $F_2$ and $F_3$ differ only in that. In
# the library a rule is a function that draws jumps in units of $h$, and you may write your own.

# %%
show_source(spheres.fd3, spheres.diamond, spheres.kinetic)

# %% [markdown]
# ## The whole walk
#
# Here is the walk that makes Tables 2, 5 and 6,
# [`walk_on_spheres`](../neumann_lib/paper/spheres.py). Its inner loop goes from circle to circle.
# When that loop stops, the walker is at the wall, or its circle holds a horizon, to which we come
# below. As in the Euler scheme, the walk only writes down where $f$ and $g$ are to be scored, and
# with what weights.

# %%
show_source(spheres.walk_on_spheres)

# %% [markdown]
# We try it with the rule $F_3$ on the paper's mixed problem: $u=e^{x+y}$ in the square, given on
# the side $x=1$. From the centre, where $u=1$, a walk should last 3 on average.

# %%
paths = run.size("paths, mixed", 100_000, 20_000)
options = dict(paths=paths, seed=run.seed("library"), **run.options)
scheme = paper.WalkOnSpheres(0.1, corners="paper")
walks = paper.simulate(problem, [0, 0], scheme=scheme, **options)
assert abs(walks.scores.mean() - 1) < 4 * sem(walks.scores)
say(
    f"The mean score is {walks.scores.mean():.3f} ± {sem(walks.scores):.3f}, and the mean exit "
    f"time {walks.exit_time.mean():.3f} ± {sem(walks.exit_time):.3f}."
)

# %% [markdown]
# ## The walk with a horizon
#
# A pure Neumann walk stops at a horizon $T$, so it must add up its time: $r^2\tau$ for each disc,
# and $h^2$ for each jump. The horizon nearly always falls inside some disc, and then only the first
# part of that crossing counts. If the time $t$ is left, the score is $t\,f(W_{Ut})$. That point is
# not in the table of exits, which is why the paper's section 4.2 also stores whole trajectories,
# $10^5$ of them with 100 positions each. The library reads them in
# [`read_trajectory`](../neumann_lib/paper/spheres.py).
#
# From the middle of the square the first disc lasts 0.5 on average, so at short horizons most walks
# stop inside it. We test that on the problem of the paper's Figure 1, which has no flux, and whose
# $u(x,T)$ is a known cosine series. The library reads every horizon of a list off the same walks.

# %%
horizons, paths = np.geomspace(0.05, 2, 12), run.size("horizon paths", 20_000, 2000)
options = dict(horizon=horizons, paths=paths, seed=run.seed("horizons"), **run.options)
estimate = paper.solve(examples.bump(), [0, 0], scheme=paper.WalkOnSpheres(h=0.02), **options)

times, value, stderr = np.geomspace(0.05, 2, 200), estimate.value[0], estimate.stderr[0]
plt.semilogx(times, examples.bump_transient([0, 0], times), color="C6", label="series")
plt.errorbar(horizons, value, 2 * stderr, fmt="o", label="walk on spheres")
plt.gca().set(xlabel="horizon $T$", ylabel="$u(0, 0, T)$")
plt.legend()
plt.show()
gap = np.max(np.abs(value - examples.bump_transient([0, 0], horizons)) / stderr)
assert gap < 4
say(f"The walks are at most {gap:.1f} standard errors from the series.")

# %% [markdown]
# ## The order of each rule
#
# A walk makes about $1/h$ jumps, so its bias is $1/h$ times the error of one jump. The paper's
# rules of "order three" thus give a bias of order two. To measure it, take $u=x^2-x^3$ on a strip
# of width 1, reflecting on the left only, and start at the wall, where $u=0$. A walk makes
# $1/\mathbb E\,\mu$ jumps on average, and the next term of Taylor's formula gives the error of
# each, so the bias can also be predicted.


# %%
def cubic(x):
    return x[0] ** 2 - x[0] ** 3


strip = paper.Problem(
    paper.Box([0, -5], [1, 5]),
    source=lambda x: 3 * x[0] - 1,
    dirichlet=paper.Dirichlet(where=lambda x: x[0] > 0.001, value=cubic),
)
predictions = {
    "fd1": lambda h: h - h**2,
    "fd2": lambda h: h - h**2,
    "diamond": lambda h: -(h**2),
    "fd3": lambda h: 2 * h**2,
    "kinetic": lambda h: -4 * h**2,
}
effort = run.size("order effort", 2000, 100)

measured = {}
for rule, predict in predictions.items():
    power = 1 if rule in ("fd1", "fd2") else 2
    steps = np.geomspace(0.2, 0.05, 4) / (4 if power == 1 else 1)
    estimates = [
        paper.solve(
            strip,
            [0, 0],
            scheme=paper.WalkOnSpheres(h, rule, layer=1e-4),
            paths=round(effort / h**power),
            seed=run.seed(f"order, {rule}, {h:.3f}"),
            **run.options,
        )
        for h in steps
    ]
    bias, noise = np.array([(e.value[0], e.stderr[0]) for e in estimates]).T
    assert np.all((np.abs(bias - predict(steps)) < 4 * noise)[1:])  # long flights cross the strip
    measured[rule] = power, steps, np.abs(bias), noise

# %%
rows = []
for (rule, (power, steps, bias, noise)), marker in zip(measured.items(), "o+Dsv", strict=True):
    logs = np.log(steps), np.log(bias)
    (order, _), covariance = np.polyfit(*logs, 1, w=bias / noise, cov="unscaled")
    rows.append((f"`{rule}`", power, f"{order:.2f} ± {np.sqrt(covariance[0, 0]):.2f}"))
    bars = plt.errorbar(steps, bias, 2 * noise, fmt=marker, label=rule)
    plt.loglog(steps, np.abs(predictions[rule](steps)), "--", color=bars[0].get_color(), lw=1)
ticks = [0.0125, 0.025, 0.05, 0.1, 0.2]
plt.xticks(ticks, [f"{h:g}" for h in ticks])
plt.gca().xaxis.set_minor_locator(plt.NullLocator())
plt.gca().set(xlabel="$h$", ylabel="size of the bias", title="Measured (±2 s.e.) and predicted")
plt.legend()
plt.show()
say(markdown(["Rule", "Order in theory", "Measured"], rows))

# %% [markdown]
# The two first-order rules coincide here, as $u$ does not vary along the wall. At $h=0.05$ the
# better rules are already 5 to 20 times more accurate, for about the same work.
#
# ## Three misprints
#
# Taylor's formula fixes the score of $g$ at $2g\,\mathbb E\,\mu$. The paper prints two scores that
# differ from it. A third misprint is in a derivation whose result is right.
#
# - **The diamond** (section 4.3.2) is printed with the score $2hg+h^2f/2$. Only half of its jumps
#   go inward, so $\mathbb E\,\mu=h/2$ and the score is $hg+h^2f/2$.
# - **Table 2** and its text give the scores of $F_3$ and $F_2$ as $hg+h^2f$ and $hg$, where
#   $\mathbb E\,\mu=h$ demands $2hg$. Its caption also puts them on the Dirichlet side.
# - **The kinetic rule** (section 4.3.1) gives $\mathbb E\cos\theta$ as $\int\cos\theta\,d\theta$,
#   without the density $1/\pi$. That does no harm, as the score printed, $4hg/\pi$, is right. The
#   time is given both as $h^2t_c$ and as $h^2$: they have the same mean, and we use $h^2$.
#
# The first two multiply the flux by a constant, so we can try them by scaling $g$. Here is the
# error at $(0,0)$ in the mixed problem, with $h=0.1$.


# %%
def error(rule, factor):
    estimate = paper.solve(
        examples.mixed(1, flux_factor=factor),
        [0, 0],
        scheme=paper.WalkOnSpheres(0.1, rule),
        paths=run.size("misprint paths", 50_000, 10_000),
        seed=run.seed(f"misprint, {rule}"),
        **run.options,
    )
    return estimate.value[0] - 1, estimate.stderr[0]


rows = []
for name, rule, factor in ("Diamond with $2hg$", "diamond", 2), ("$F_3$ with $hg$", "fd3", 1 / 2):
    printed, corrected = error(rule, factor), error(rule, 1)
    assert abs(printed[0]) > 10 * printed[1] and abs(printed[0]) > 5 * abs(corrected[0])
    rows.append((name, *("{:+.3f} ± {:.3f}".format(*pair) for pair in (printed, corrected))))
say(markdown(["Misprint", "Error as printed", "Error corrected"], rows))

# %% [markdown]
# For $F_3$, the paper's Table 2 reports an error like the corrected one, so the slip is in its text
# and was not in its program. It reports no run of the diamond.
#
# ## Corners, and the halving of $h$
#
# Within $h$ of a corner, a jump may land outside. The paper then halves $h$ until it lands inside.
# That looks harmless, but only jumps *towards* the corner are shortened. So $\mathbb E\,\nu$ is no
# longer zero, and such a jump errs by about $h\,u_y$. A walk makes about $1/h$ jumps in a unit of
# time, and a share of about $h$ of them start that near to a corner. So about one jump in each unit
# of time has this error, and the bias of a pure Neumann solution is $O(hT)$, however good the rule.
#
# The paper's text leaves some details of this open, and of how a walk ends at the horizon. The
# [appendix](extras/appendix.ipynb) tries nine readings against its numbers, and `corners="paper"`
# follows the one that fits best.
#
# ### Mending the corner
#
# Halving until *both* sides fit restores $\mathbb E\,\nu=0$, but no $h$ fits at a sharp vertex. The
# library's default, `corners="mended"`, keeps $h$ and uses a mirror. If the target lies at depth
# $d$ behind a second reflecting wall, the walker goes to its image and scores $4dg$:
#
# $$u(\text{target})=u(\text{image})+2d\,\frac{\partial u}{\partial n}+O(d^3).$$
#
# This holds for any rule and any angle, and on a curved wall. Only next to a Dirichlet wall is $h$
# halved, until both sides fit; and the walk stops at the horizon. Both variants are in
# [`leave_wall`](../neumann_lib/paper/spheres.py).

# %%
start, down, up = 0.6j, 1 - 0.4j, 1 + 1.6j  # the corner is at 0, and h = 1
cures = {"The paper: halve one jump": (start + down) / 2, "Mended: mirror it": down.conjugate()}
_, axes = plt.subplots(1, 2, figsize=(8, 3.8))
for ax, (title, landing) in zip(axes, cures.items(), strict=True):
    ax.fill([-0.5, 0, 0, 2, 2, -0.5], [2, 2, 0, 0, -0.7, -0.7], color="0.85")
    ax.plot([0, down.real], [start.imag, down.imag], "o:", color="0.4", markerfacecolor="white")
    bounce = [0.6 + 0j] if "mirror" in title else []
    for route, colour in ([start, up], "C0"), ([start, *bounce, landing], "C1"):
        ax.plot(np.real(route), np.imag(route), "o-", color=colour, markevery=[-1], linewidth=2)
    ax.plot(0, start.imag, "ko")
    ax.set(title=title, aspect="equal", xlim=(-0.5, 2), ylim=(-0.7, 2), xticks=[], yticks=[])
plt.show()

# %% [markdown]
# The jump away from the corner (blue) keeps its length in both pictures. The jump towards the
# corner (orange) would land at the open dot. If it is halved, the two jumps along the wall no
# longer have mean zero. If it is mirrored, they still do in effect, because the image and the score
# $4dg$ together stand for the value at the open dot.

# %%
truth, errors = examples.pure(1).exact(np.zeros(2)), {}
for corners in "paper", "mended":
    estimate = paper.solve(
        examples.pure(1),
        [0, 0],
        scheme=paper.WalkOnSpheres(0.1, corners=corners),
        horizon=10,
        paths=run.size("corner paths", 300_000, 20_000),
        seed=run.seed(f"corners, {corners}"),
        **run.options,
    )
    errors[corners] = estimate.value[0] - truth, estimate.stderr[0]

printed = scorecard.published().set_index(scorecard.KEY)["paper"]["5", "alpha3_h1", "F_M4"] - truth
assert abs(errors["paper"][0] - printed) < 4 * np.hypot(errors["paper"][1], 0.03)
assert abs(errors["mended"][0] - 0.1**2 * lever / 3) < 4 * errors["mended"][1]
rows = [("The paper's Table 5", f"{printed:+.3f} ± 0.03")]
rows += [(f'`corners="{name}"`', "{:+.3f} ± {:.3f}".format(*pair)) for name, pair in errors.items()]
say(markdown(["", "Error at $(0,0)$, $h=0.1$, $T=10$"], rows))

# %% [markdown]
# What remains after mending is the rule's own bias, of order $h^2T$. On a straight wall a jump of
# $F_3$ errs by $\tfrac13h^3\,\partial^3u/\partial n^3$, which here adds up to
# $\tfrac13h^2T\sinh^2 1\approx0.05$.

# %% [markdown]
# ## Exercises
#
# **1.** The table of exits should hold the conditional Green function. By that function, the mean
# of $\int_0^\tau x(W_s)\,ds$, given an exit at $(1,0)$, is $\frac18$. Derive this, and check it.
#
# <details><summary>Solution</summary>
#
# The weight $(1-r^2)/|z-y|^2$ is $1+2\sum_kr^k\cos k\theta$, and only $k=1$ survives against
# $x=r\cos\theta$. That leaves $-2\int_0^1r^3\ln r\,dr=\frac18$.
#
# ```python
# sample = tau * points[:, 0].real
# assert abs(sample.mean() - 1 / 8) < 4 * sem(sample)
# ```
#
# </details>
#
# **2.** A walk gets within $\varepsilon$ of the wall geometrically fast. How should the number of
# its discs depend on $\varepsilon$? Measure it for a square with a Dirichlet wall all round.
#
# <details><summary>Solution</summary>
#
# Each disc multiplies the distance by a random factor, so the number grows like
# $\ln(1/\varepsilon)$: every thousandfold thinner layer adds as many discs as the last.
#
# ```python
# cold = paper.Problem(examples.SQUARE, 1, dirichlet=paper.Dirichlet())
# discs = [
#     paper.solve(cold, [0, 0], scheme=paper.WalkOnSpheres(0.1, layer=layer), seed=1).steps / 10_000
#     for layer in (1e-3, 1e-6, 1e-9)
# ]
# assert 0.9 < (discs[2] - discs[1]) / (discs[1] - discs[0]) < 1.1
# ```
#
# </details>

# %% [markdown]
# ## References
#
# - Deaconu, M. and Lejay, A. (2006). [A random walk on rectangles algorithm][deaconu]. *Methodology
#   and Computing in Applied Probability* 8(1), 135-151.
# - Hwang, C.-O., Mascagni, M. and Given, J. A. (2003). A Feynman-Kac path-integral implementation
#   for Poisson's equation using an h-conditioned Green's function. *Mathematics and Computers in
#   Simulation* 62, 347-355.
# - Lejay, A. and Maire, S. (2010). Simulating diffusions with piecewise constant coefficients using
#   a kinetic approximation. *Computer Methods in Applied Mechanics and Engineering* 199, 2014-2023.
# - Maire, S. and Tanré, E. (2008). Some new simulations schemes for the evaluation of Feynman-Kac
#   representations. *Monte Carlo Methods and Applications* 14(1), 29-51.
# - Mascagni, M. and Simonov, N. A. (2004). Monte Carlo methods for calculating some physical
#   properties of large molecules. *SIAM Journal on Scientific Computing* 26(1), 339-357.
# - Muller, M. E. (1956). [Some continuous Monte Carlo methods for the Dirichlet problem][muller].
#   *Annals of Mathematical Statistics* 27(3), 569-589.
#
# [deaconu]: https://doi.org/10.1007/s11009-006-7292-3
# [muller]: https://doi.org/10.1214/aoms/1177728169
