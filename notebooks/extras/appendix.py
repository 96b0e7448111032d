# %% [markdown]
# # Appendix: what the paper leaves unsaid
#
# Nothing here is needed to learn the methods. It records how we chose among readings of the paper
# where its text allows several, so that you can judge the choices.
#
# *Running this notebook takes a few minutes at most on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %%
import itertools
import sys
from pathlib import Path

import numba
import numpy as np
from numpy.polynomial import polynomial
from scipy import stats

from neumann_lib import paper
from neumann_lib.paper import examples, exit_law

sys.path.insert(0, str(Path(paper.__file__).parents[2] / "notebooks"))  # to run from any folder
from paper_tables import replicates, scorecard, settings
from paper_tables.euler_series import euler_bias
from paper_tables.tables import markdown
from support import Run, say

run = Run("appendix", quick=quick, scheduler=scheduler, seed=seed)

# %% [markdown]
# ## How a walk on spheres meets a corner, and how it ends
#
# Near a corner the paper halves the length $h$ of a jump until it lands inside, which gives the
# pure Neumann solution a bias ([notebook 4](../04_walk_on_spheres.ipynb)).
#
# The paper measures this bias at nine points, by its mean $\bar a$ and its standard deviation
# $\rho$ (notebook 5 has the details). It does not say which $h$ enters the score after a halving,
# whether the side is drawn again, or how a walk ends at the horizon. Can its numbers tell us?
#
# A small loop can try each reading on $u=e^{x+y}$. The discs are exact and $u$ is known, so the
# loop only adds up what each jump gets wrong: score $+\,u(\text{after})-u(\text{before})$. The mean
# of that sum is the bias, and it is much less noisy than the score.

# %%
READINGS = {
    "literal": "Literal: draw a side, halve $h$ until it fits, use that $h$ throughout",
    "redraw": "Draw the side again after each halving",
    "whole score": "Score and clock keep the whole $h$",
    "whole clock": "Only the clock keeps the whole $h$",
    "sideways": "Only the step along the wall is halved",
    "f at wall": "Literal, with $f$ taken at the wall",
    "both sides": "Halve until both sides fit, then draw",
    "no last disc": "Literal, and the disc that holds $T$ is not scored",
    "last wall": "Literal, and after $T$ the walk goes on to score $g$ once more",
}
LITERAL, REDRAW, SCORE, CLOCK, SIDEWAYS, F_AT_WALL, BOTH, NO_LAST_DISC, LAST_WALL = range(9)


# %%
@numba.njit(fastmath=True)
def bias_of(reading, x0, y0, h, paths, exit_times, rng, alpha=1.0, horizon=10.0):
    totals, row = np.zeros(paths), rng.integers(0, len(exit_times))
    for path in range(paths):
        x, y, left, total = x0, y0, horizon, 0.0
        while left > 0:
            while max(abs(x), abs(y)) < 1 - 1e-4:
                radius, angle = 1 - max(abs(x), abs(y)), 2 * np.pi * rng.random()
                row = (row + 1) % len(exit_times)
                time = radius**2 * exit_times[row]
                if reading == NO_LAST_DISC and 0 < left < time:
                    total += left * alpha**2 * np.exp(alpha * (x + y))
                x, y, left = x + radius * np.cos(angle), y + radius * np.sin(angle), left - time
            if abs(x) < abs(y):
                x, y = y, x  # u is symmetric, so the wall may as well be vertical
            n, u, k = np.sign(x), np.exp(alpha * (np.sign(x) + y)), h
            side = drawn = np.sign(rng.random() - 0.5)
            while (abs(y) + k if reading == BOTH else abs(y + side * k)) > 1:
                k /= 2
                side = np.sign(rng.random() - 0.5) if reading == REDRAW else side
            if left <= 0:
                total += k * n * alpha * u if reading == LAST_WALL else 0.0
                break
            scored = h if reading in (SCORE, SIDEWAYS) else k
            f = -(alpha**2) * u * (1 if reading == F_AT_WALL else np.exp(-alpha * n * scored))
            # The first term of the error is odd in the side drawn: it is pure noise, so drop it.
            noise = drawn * np.sinh(alpha * h) * u * np.exp(-alpha * n * h)
            noise *= 1 if abs(y) + h < 1 else 0.6
            x, y = n * (1 - (h if reading == SIDEWAYS else k)), y + side * k
            total += scored * n * alpha * u + scored**2 * f + np.exp(alpha * (x + y)) - u - noise
            left -= (h if reading == CLOCK else scored) ** 2
        totals[path] = total
    return totals.mean(), totals.std() / np.sqrt(paths)


# %%
paths, rng = run.size("reading paths", 2000, 200), np.random.default_rng(run.seed("readings"))
nodes, exit_times = np.cos(np.pi * np.array([1, 3, 5]) / 6), exit_law.exit_table().durations
measured = {
    name: np.array(
        [
            [bias_of(reading, x, y, h, paths, exit_times, rng) for x in nodes for y in nodes]
            for h in (0.1, 0.05)
        ]
    )
    for reading, name in enumerate(READINGS)
}
fits, stderrs = {}, {}
for name, found in measured.items():
    bias, noise = np.moveaxis(found, -1, 0)
    fits[name] = np.r_[bias.mean(axis=1), bias.std(axis=1)]
    stderrs[name] = np.tile(np.linalg.norm(noise, axis=1) / 9, 2)  # to first order, ρ's is ā's

# %%
lines = scorecard.published().set_index(scorecard.KEY)["paper"]
theirs = np.array(
    [lines["offset_wos", f"alpha3_h{k}", c] for c in ("a_bar", "rho") for k in (1, 2)]
)
distance = {name: np.sqrt(np.mean((fit - theirs) ** 2)) for name, fit in fits.items()}
rows = [("**The paper**, each ± 0.01", *(f"**{value:.3f}**" for value in theirs), "")]
for name, fit in fits.items():
    cells = map("{:.3f} ± {:.3f}".format, fit, stderrs[name])
    rows.append((READINGS[name], *cells, f"{distance[name]:.3f}"))
header = [r"$\bar a$, $h=0.1$", r"$\bar a$, $h=0.05$", r"$\rho$, $h=0.1$", r"$\rho$, $h=0.05$"]
say(markdown(["Reading", *header, "R.m.s. gap"], rows))

shortfall, one_score = theirs[:2] - fits["literal"][:2], np.array([0.1, 0.05]) * np.sinh(1) ** 2
unsure = np.hypot(stderrs["literal"], 0.01)
say(
    f"The literal reading has the paper's $\\rho$, but its $\\bar a$ is too low by "
    f"{shortfall[0]:.2f} ± {unsure[0]:.2f} and {shortfall[1]:.2f} ± {unsure[1]:.2f}. So what is "
    "missing is the same at every point, "
    f"and proportional to $h$. One average wall score, $2h\\bar g$, is {one_score[0]:.3f} and "
    f"{one_score[1]:.3f}."
)

# %% [markdown]
# A program gets that one score too many if it looks at the clock only between excursions: *while
# $t\lt T$: walk to the wall, counting the source up to $T$; score $g$; jump.* That is the last
# reading, the one here that comes closest to both $\bar a$ and $\rho$, and `corners="paper"`
# follows it.
#
# The fit is not perfect: at $h=0.1$ this reading's $\bar a$ is still too low by $0.036\pm0.012$,
# counting the noise of both runs, which is three standard errors. Its other three values are within
# about one. The reading has no adjustable number, but it was picked from this list for its fit, and
# the paper's text neither states nor excludes it. So the agreement of Tables 5 and 6 in notebook 5
# is no independent confirmation. Table 2 has no horizon, and tests the literal halving alone.
#
# ## A last wall score, or a shorter horizon?
#
# There is a second way to shrink the literal reading's $\bar a$, which grows with the horizon:
# perhaps the paper's program stopped near $T_0=7$, and not at the 10 of its text. That would also
# lower $\sigma/\sqrt N$, which the paper gives as less than we find. The two explanations differ in
# what else they touch. The last score moves only the spheres' $F$ and $\bar a$. The horizon moves
# those of the Euler scheme too, and the scatter of everything.
#
# So we ask how likely all the published $F$, $\bar a$ and $\rho$ are under each. (The $B$ follow
# from those.) That needs each scheme's bias without noise. For the spheres we have the loop above.
# For the Euler scheme, mirrored steps have the exact law, so the bias is a cosine series.

# %%
POINTS = np.array(
    [
        *itertools.product(nodes, nodes),
        (0, 0),
        (-0.2, 0.2),
        (-0.8, 0.8),
        (0, 0.8),
        (0.2, 0.6),
        (0.4, 0.4),
    ]
)
SCHEMES = {
    "delta1_xi1": paper.Euler(0.01, 0.01, "paper"),
    "delta2_xi2": paper.Euler(0.001, 0.001, "paper"),
    "h1": paper.WalkOnSpheres(0.1, corners="paper"),
    "h2": paper.WalkOnSpheres(0.05, corners="paper"),
}
STORIES = {"Last score": (LAST_WALL, 10.0), "$T_0=7$": (LITERAL, 7.0), "Neither": (LITERAL, 10.0)}


def predicted(scheme, alpha, reading, horizon):
    if isinstance(scheme, paper.Euler):
        return euler_bias(alpha, scheme, horizon, POINTS)
    options = paths // 2, exit_times, rng, alpha, horizon
    return np.array([bias_of(reading, x, y, scheme.h, *options)[0] for x, y in POINTS])


biases, noises = {}, {}
for (label, scheme), (name, alpha) in itertools.product(SCHEMES.items(), settings.ALPHAS.items()):
    options = dict(scheme=scheme, paths=paths, seed=run.seed(f"noise, {label}"), **run.options)
    walked = paper.solve(examples.pure(alpha), POINTS, horizon=[7, 10], **options)
    for story, (reading, horizon) in STORIES.items():
        biases[story, label, name] = predicted(scheme, alpha, reading, horizon)
        noises[story, label, name] = np.sqrt(
            walked.variance[:, int(horizon == 10)] / settings.PATHS
        )
    errors = walked.value[:, 1] - examples.pure(alpha).exact(POINTS.T)
    gap = np.mean(errors - biases["Last score", label, name])
    assert abs(gap) < 4 * walked.stderr[:, 1].mean() / np.sqrt(len(POINTS))


# %%
def log_likelihood(story, label, name):
    """Of one row's six F, its ā and its ρ, in powers of ten."""
    bias, noise, row = biases[story, label, name], noises[story, label, name], f"{name}_{label}"
    offsets, *tables = ("offset_wos", "5", "6") if label[0] == "h" else ("offset_euler", "3", "4")
    values = [lines[tables[k > 6], row, f"F_M{k}"] for k in range(4, 10)]
    errors = values - examples.pure(settings.ALPHAS[name]).exact(POINTS[9:].T)
    on_grid = np.mean(noise[:9] ** 2) / 9  # the variance of ā, and the unit of ρ²
    terms = [
        stats.norm.logpdf(errors, bias[9:], noise[9:]).sum(),
        stats.norm.logpdf(lines[offsets, row, "a_bar"], bias[:9].mean(), np.sqrt(on_grid)),
        stats.ncx2.logpdf(
            lines[offsets, row, "rho"] ** 2, 8, bias[:9].var() / on_grid, scale=on_grid
        ),
    ]
    return sum(terms) / np.log(10)


# %%
# The three α may share their paths, so they are averaged, and count as one run.
logs = np.array(
    [
        [
            np.mean([log_likelihood(story, label, name) for name in settings.ALPHAS])
            for story in STORIES
        ]
        for label in SCHEMES
    ]
)
logs = np.vstack([logs, logs.sum(axis=0)])
titles = [r"Euler, $\delta_1$", r"Euler, $\delta_2$", "Spheres, $h_1$", "Spheres, $h_2$", "**All**"]
rows = [
    (title, *(f"{x:+.1f}" for x in row - row[0])) for title, row in zip(titles, logs, strict=True)
]
say(markdown([r"$\log_{10}$ of the likelihood, against the first", *STORIES], rows))

rows = [("**The paper**, for both", *(lines["5.2.3", name, "stderr"] for name in settings.ALPHAS))]
for (title, label), story in itertools.product(
    zip(titles, SCHEMES, strict=False), list(STORIES)[:2]
):
    levels = (f"{noises[story, label, name][9:].mean():.4f}" for name in settings.ALPHAS)
    rows.append((f"{title}, $T_0={STORIES[story][1]:g}$", *levels))
say(markdown([r"$\sigma/\sqrt N$", r"$\alpha_1$", r"$\alpha_2$", r"$\alpha_3$"], rows))

# %% [markdown]
# The literal reading, with the stated horizon and no last score, is ruled out. The values of $F$,
# $\bar a$ and $\rho$ cannot choose between the other two explanations: a factor of two or so in
# likelihood is no evidence.
#
# The standard errors $\sigma/\sqrt N$, which the paper gives as the same for both methods, favour
# the shorter horizon. With $T_0=10$, all four of our schemes exceed its first two values. With
# $T_0=7$ the walk on spheres comes close to all three. The Euler scheme then matches the first and
# the third to the digit printed, but for $\alpha_2$ it gives 0.015 to 0.016, against the printed
# 0.013. The paper also says that a pure problem costs twice a mixed one. From $M_3$ a mixed walk
# lasts 3.96, so that ratio is 1.8 for $T_0=7$ and 2.5 for $T_0=10$.
#
# **So the shorter horizon fits more of the numbers, but neither explanation fits them all.** The 7
# was fitted to $\bar a$ alone, and it narrows the gap in $\sigma/\sqrt N$, which a last score does
# not change. It does not close that gap for the Euler scheme of section 5.2.3. Against it also
# stands the paper's text, which states $T_0=10$ and works out its bias. Our tables keep to the
# text, with the last score, and so their three $\sigma/\sqrt N$ differ from the paper's.
#
# ## The condition numbers of Table 9
#
# Five of the six $\kappa(N_2)$ of the paper's convection problem exceed ours. Its text gives
# neither $\xi$ nor $T_0$ for that table. Nor does it say which node is left out: the centre, as
# before, or the one whose Lagrange polynomial has the largest mean over the samples, as its general
# rule has it.
#
# For each of these possible causes we find the distribution of all twelve $\kappa$, by recombining
# the rows of a pool of runs as in notebook 6, and see where the paper's values rank. As there, $z$
# is the sum of the ranks' normal scores, scaled to variance 1. Here we need the rows of all the
# nodes, which are in a field's `uncentered_matrix`. Runs at $\delta_2$ are expensive, so we judge
# the other widths of the kernel at $\delta_1$ only.

# %%
convection = examples.convection()
STEPS = run.size("steps", {"delta1": 0.01, "delta2": 0.001}, {"delta1": 0.1, "delta2": 0.05})
M1, RUNS = run.size("paths a node", 1000, 20), {"delta1": 20, "delta2": 10}


def pool(degree, delta, width, horizon):
    """Independent runs (runs, nodes, nodes) of each node's rule on each Lagrange polynomial."""
    scheme, seed = (
        paper.Euler(STEPS[delta], width, "paper"),
        run.seed(f"{degree, delta, width, horizon}"),
    )
    options = {"scheme": scheme, "horizon": horizon, "paths": M1, "centering": [0, 0]}
    runs = (
        paper.spectral(convection, degree, seed=seed + k, **options) for k in range(RUNS[delta])
    )
    return np.array([u.uncentered_matrix for u in runs])


def sample_means(degree, delta, count):
    """The mean of each Lagrange polynomial along each of some paths."""
    grid = paper.chebyshev_grid(examples.SQUARE, degree + 1).T
    lagrange = np.linalg.inv(polynomial.polyvander2d(*grid, [degree] * 2))
    options = {"scheme": paper.Euler(STEPS[delta]), "horizon": count * STEPS[delta]}
    for k in range(run.size("paths of samples", 20, 2)):
        path = paper.trace(convection, [0, 0], seed=run.seed("samples") + k, **options).points
        yield polynomial.polyvander2d(*path.T, [degree] * 2).mean(axis=0) @ lagrange


# %%
def kappas(runs, merged, all_means, choose):
    """Draws of κ, where `choose` picks the node to leave out from the means."""
    for means in all_means:
        left_out = choose(means)
        identity = np.eye(len(means))  # section 6.2's centring, as a change of basis
        centered = identity - np.outer(identity[left_out], means / means[left_out])
        centered = np.delete(centered, left_out, axis=1)
        matrices = np.delete(runs, left_out, axis=1) @ centered
        yield from np.linalg.cond(replicates.recombined(matrices, merged, 100, rng), np.inf)


def centre(means):
    return len(means) // 2


SUSPECTS = {
    r"As in Table 7": (0.001, 10, centre),
    r"$\xi=0.01$": (0.01, 10, centre),
    r"$\xi=0.0001$": (0.0001, 10, centre),
    r"$T_0=20$": (0.001, 20, centre),
    "The node of largest sample mean": (0.001, 10, lambda means: abs(means).argmax()),
    "A corner node": (0.001, 10, lambda means: 0),
}

# %%
pools, ranks = {}, {}
for (n, degree), row in itertools.product(
    {"N1": 2, "N2": 4}.items(), lines["9"].index.unique("row")
):
    delta, m, q = row.split("_")
    all_means = list(sample_means(degree, delta, {"Q1": 100, "Q2": 10_000}[q]))
    for suspect, (width, horizon, choose) in SUSPECTS.items():
        if delta == "delta2" and width != 0.001:
            continue
        if (key := (degree, delta, width, horizon)) not in pools:
            pools[key] = pool(*key)
        law = np.array(list(kappas(pools[key], {"M1": 1, "M2": 5}[m], all_means, choose)))
        below = np.sum(law < lines["9", row, f"kappa_{n}"])
        ranks.setdefault((suspect, n), []).append((below + 0.5) / (len(law) + 1))

# %%
rows = []
for suspect in SUSPECTS:
    cells = [" ".join(f"{100 * rank:.1f}" for rank in ranks[suspect, n]) for n in ("N1", "N2")]
    scores = stats.norm.ppf(ranks[suspect, "N1"] + ranks[suspect, "N2"])
    chance = stats.chi2.sf(scores @ scores, len(scores))
    leans = (f"{half.sum() / np.sqrt(len(half)):+.1f}" for half in np.split(scores, 2))
    cells = [f"{cell} ($z={lean}$)" for cell, lean in zip(cells, leans, strict=True)]
    rows.append((suspect, *cells, f"{chance:.1g}"))
header = [r"Ranks of $\kappa(N_1)$, in %", r"Of $\kappa(N_2)$", "Chance of ranks so far out"]
say(markdown(["Suspect", *header], rows))

# %% [markdown]
# **None of these causes explains it.** A kernel ten times wider is ruled out, and a narrower one is
# unlikely. A longer horizon brings $\kappa(N_2)$ into line, but then $\kappa(N_1)$ disagrees.
# Leaving out another node fits a little better, by too little to count as evidence.
#
# Nor is there much to explain. With the settings of Table 7, and the true heavy-tailed law, the
# twelve ranks together are within chance. The ranks of $N_2$ are high, with $z$ near 3, as
# notebook 6 also finds from other runs. But we picked that column out of all the paper's because it
# was high. Chance may be all there is to it.
