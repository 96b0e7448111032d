# %% [markdown]
# # 7. Conclusion, and what comes after it
#
# This notebook says how much of the paper we reproduced, and then gives short answers to the four
# open problems with which the paper closes.

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most; figures/ is left alone
scheduler = ""  # address of a Dask scheduler; empty runs on this machine

# %%
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from neumann_lib import paper
from neumann_lib.paper import examples
from paper_tables import scorecard, tables
from paper_tables.entries import ALPHAS
from paper_tables.tables import markdown
from support import Run, say

run = Run("07_conclusion", quick=quick, scheduler=scheduler)

# %% [markdown]
# ## How much was reproduced
#
# The paper prints 385 results: Tables 1 to 9, the offsets $\bar a$ and $\rho$, and three standard
# errors in its section 5.2.3. Notebooks 5 and 6 computed each of them again. A published value
# *agrees* if a fresh run of our code could have printed it, and agrees *sharply* if twice and half
# that value would both disagree. The scorecard below has the details.

# %%
card = scorecard.from_csv(run.read("entries_05.csv"))
card |= scorecard.from_csv(run.read("entries_06.csv"))
judged = scorecard.judge(card)
assert len(judged) == len(scorecard.published())

agrees, sharp = judged["verdict"] == "agrees", judged["sharp"]
readings, spectral = scorecard.fitted_reading(judged), judged["table"].isin(["7", "8", "9"])
say(
    f"**{agrees.sum()} of the {len(judged)} values agree, and {sharp.sum()} of those sharply.** "
    f"Of the sharp agreements, {(sharp & (readings != '')).sum()} rest on a reading of the paper "
    f"that we chose because it fits them, and {(sharp & spectral).sum() or 'none'} are in Tables "
    "7 to 9, whose single runs vary too much."
    + " A reduced run is not at the paper's sizes, so its verdicts mean little."
    * quick
)

# %% [markdown]
# ## The scorecard
#
# Two Monte Carlo runs never give the same digits, so "agrees" needs a rule. Ours was fixed before
# the tables were computed, with one exception: we first took $\kappa$ to be log-normal, and turned
# to ranks when it proved not to be. The test suite checks that the rule rejects a flipped sign and
# the misprinted kernel.

# %%
say(scorecard.RULE)

# %%
columns = [*scorecard.KEY, "paper", "ours", "stderr", "verdict", "low", "high", "sharp"]
run.write("scorecard.csv", judged[columns].to_csv(index=False, lineterminator="\n"))
tables.publish_tally(run, judged)

blind = agrees & scorecard.admits(judged, 2) & scorecard.admits(judged, 1 / 2)
say(
    f"For {blind.sum()} values, twice and half the published value would both have agreed too. "
    "Most of those are errors that are pure noise, and show only that both runs are about as noisy."
)

# %%
fig, (sizes, gaps) = plt.subplots(1, 2, figsize=(10.5, 4.2), width_ratios=[2, 3])
names = list(judged["table"].unique())
place = judged["table"].map(names.index) + judged.groupby("table").cumcount() % 9 / 14 - 0.29
gap = scorecard.gaps(judged).clip(-2, 2)
for chosen, style, verdict in [
    (agrees & ~sharp, "C5.", "agree loosely"),
    (sharp, "C6.", "agree sharply"),
    (~agrees, "C1x", "differ"),
]:
    label = f"{chosen.sum()} {verdict}"
    sizes.loglog(judged["paper"][chosen].abs(), judged["ours"][chosen].abs(), style, label=label)
    gaps.plot(place[chosen], gap[chosen], style)
sizes.axline((1, 1), (10, 10), color="0.6", lw=0.8, zorder=0)
sizes.set(xlabel="the paper's value (absolute)", ylabel="ours", aspect="equal")
sizes.legend()
gaps.axhspan(-1, 1, color="0.92", zorder=0)
in_the_text = ["$\\bar a,\\rho$\nEuler", "$\\bar a,\\rho$\nsph.", "$\\sigma$\n5.2.3"]
gaps.set_xticks(range(len(names)), [*names[:-3], *in_the_text])
gaps.set(xlabel="table", ylabel="(paper − ours) / allowed gap, cut at ±2")
run.save_figure(fig, "scorecard")
plt.show()

# %% [markdown]
# In panel (a) the values span ten orders of magnitude. The points far from the diagonal are mostly
# absolute errors that are pure noise in both runs. Panel (b) shows each gap as a fraction of the
# gap allowed, so the values in the grey band agree. These are the values outside it:

# %%
tables.publish_differences(run, judged)

# %% [markdown]
# **Table 2.** We can make our own noise small, by running again with ten times the paths. We do so
# for its entries in that list, and for one that the paper's own table puts in doubt. The last
# column counts the gap in the standard errors of the paper's 50,000 paths.

# %%
POINTS = {"M1": [0.8, 0], "M2": [0, 0], "M3": [-0.8, 0]}
RULES, SIZES = {"F3": "fd3", "K": "kinetic", "F2": "fd2"}, {"h1": 0.2, "h2": 0.1}
paths, rows = run.size("paths, Table 2 again", 500_000, 2000), []
is_suspect = (judged["row"] == "alpha2_M2") & (judged["column"] == "F2_h1")
doubtful = judged[
    (judged["table"] == "2") & (judged["column"] != "stderr") & (~agrees | is_suspect)
]
for row, column, theirs in doubtful[["row", "column", "paper"]].itertuples(index=False):
    (alpha, point), (rule, h) = row.split("_"), column.split("_")
    problem, point = examples.mixed(ALPHAS[alpha]), POINTS[point]
    scheme, seed = (
        paper.WalkOnSpheres(SIZES[h], RULES[rule], corners="paper"),
        run.seed(row + column),
    )
    again = paper.solve(problem, point, scheme=scheme, paths=paths, seed=seed, **run.options)
    bias = abs(again.value[0] - problem.exact(point))
    distance = abs(theirs - bias) / np.sqrt(again.variance[0] / 50_000)
    ours = f"{bias:.4f} ± {again.stderr[0]:.4f}"
    rows.append((tables.heading(row), tables.heading(column), theirs, ours, f"{distance:.1f}"))
say(markdown(["Row", "Column", "Paper", "Bias of the scheme", "Gap"], rows))

# %% [markdown]
# The disagreement of $F_2$ for $\alpha_3$ was chance: the two runs fell on either side of the true
# bias. The other three gaps are too large for that, and we take them for misprints. Each $K(h_1)$
# would agree if its exponent were changed by one. The error of $F_2$ is proportional to $h$, and
# for $\alpha_2$ the paper's own 0.085 for $h_2$ calls for about 0.17, where it prints 0.12. That
# value passes the rule only because our own run came out low.
#
# **Table 9.** The paper's $\kappa$ comes from a nearly singular matrix, as our own runs give now
# and then. At this step the rule assumes a log-normal distribution, whose tail is too light. In
# notebook 6, about 5% of the replicates exceed the published value.
#
# **Section 5.2.3.** Its three standard errors are about a quarter smaller than ours, and we have no
# full explanation. A horizon of 7 in place of the stated 10 would bring the walk on spheres into
# line. But for $\alpha_2$ the Euler scheme would still give 0.015 or more, against the printed
# 0.013; see the [appendix](extras/appendix.ipynb).
#
# **Fitted readings.** Where the paper is silent or misprinted, we five times chose the reading that
# fits its numbers: the kernel, the jump of $F_2$, the halving of $h$ in a corner, the last score of
# a walk on spheres, and the norm of $\kappa$. The values to which a reading was fitted are no
# independent confirmation of it. These are the sharp agreements among them:

# %%
fitted = readings[sharp & (readings != "")].value_counts(sort=False)
say(markdown(["Reading", "Sharp agreements"], fitted.items()))

# %% [markdown]
# **A joint test.** Many small gaps of the same sign would pass the rule one by one. So for each
# table and kind of quantity we add up the gaps, counting entries that share walks as one run. If
# both sets of runs are of the same experiment, the sum $z$ has mean zero and a variance of at most
# 1. A positive $z$ means that the paper's values are the larger. The level is again that of three
# standard deviations, for each table.

# %%
shifts = scorecard.shifts(judged)
cells = shifts["z"].map("{:+.1f}".format).mask(shifts["fails"], lambda z: "**" + z + "**")
cells = cells.unstack().reindex(index=names, columns=list(scorecard.KINDS)).fillna("")
labels = [tables.IN_THE_TEXT.get(name, name) for name in names]
say(markdown(["$z$, for table", *cells.columns], cells.set_axis(labels).itertuples()))
say(f"{shifts['fails'].sum()} of these {len(shifts)} tests fail; a failure would be in bold.")

# %% [markdown]
# The three standard errors of section 5.2.3 fail together too.
#
# **Tables 7 to 9.** The rule can only catch a gross error in one of these values. Notebook 6
# therefore also ranks whole columns among many replicates, which is a sharper test. These are its
# results for each quantity over all three tables.

# %%
tests = pd.read_csv(io.StringIO(run.read("columns.csv"))).query("table == '7 to 9'")
rows = [
    (tables.heading(t.column), f"{t.ratio:.2f}", f"{t.low:.2f} to {t.high:.2f}", t.verdict)
    for t in tests.itertuples()
]
say(markdown(["Column", "Paper / ours", "Range", "Verdict"], rows))

# %% [markdown]
# ## The open problems
#
# The paper ends with four regrets about its pointwise method. The answers below are ours, and not
# the authors'. The notebook of [open problems](extras/open_problems.ipynb) has the experiments, for
# which it uses the solver that grew from this paper.
#
# **1. The additive constant depends on the scheme.** It is mostly a corner effect. The kernel
# counts only the nearest side, and the spheres shorten only the jumps that head into a corner. So
# $f$ and $g$ no longer balance, and the score drifts at a steady rate. Counting every side, and
# mirroring a jump in the second wall, removes the error of first order in $\xi$ or $h$ (notebooks 3
# and 4). That is the library's default, `corners="mended"`.
#
# **2. The horizon $T_0$ is hard to choose.** It can be avoided. A walk that starts from the
# invariant law has mean score zero at all times. So run such a *partner* beside each walk, and
# score the difference (Douc, Jacob, Lee and Vats, 2022). If the partner takes the mirror image of
# the walker's steps (Lindvall and Rogers, 1986), the two soon meet. From then on the difference is
# zero, and the pair can stop with nothing lost. A scheme's imbalance cancels too.
#
# **3. Stored trajectories cost memory, and add an unknown error.** The exact law of the exit time
# gives that error with no Monte Carlo noise, and it is less than a tenth of the paper's standard
# error. Even a table a hundredth as large would do, as in
# `paper.WalkOnSpheres(h, trajectories=10_000, positions=10)`.
#
# **4. A penalisation might help.** A small absorption, or a Robin term, does end the walks, but it
# is a poor bargain. Its bias falls only in proportion to the penalty, while the variance and the
# length of a walk both grow like its inverse. For the same variance, a horizon has an exponentially
# small bias.

# %% [markdown]
# ## Later work
#
# The paper leaves a wall by a jump of length $h$, so its walk on spheres has a bias in $h$ and
# needs many small spheres to return to the wall. Maire and Nguyen (2016) extend those
# finite-difference jumps to Robin walls and to interfaces between materials. The *walk on stars* of
# Sawhney, Miller, Gkioulekas and Crane (2023) removes the jump. It lets a ball cross the reflecting
# wall, and uses the part of the ball that is visible from its centre, a star-shaped region. The
# next point is where a random ray first meets that region's boundary, which may be on the wall, and
# the flux is scored by a boundary integral. So steps stay long next to a reflecting wall, wherever
# the domain is convex. For the pure Neumann problem that method has the paper's difficulty, that
# nothing ends a walk. It adds a small absorption, which is the penalisation that the paper proposes
# and that we found poor. Like the walk on spheres, it relies on a known Green function, whereas
# the Euler scheme takes any drift and diffusion.

# %% [markdown]
# ## Exercises
#
# **1.** The additive constant is a drift of the score, times the horizon. Measure that drift for
# the paper's Euler scheme with $\delta=0.01$ and $\xi=0.04$, and compare it with the formula of
# notebook 5, $-\xi\,\alpha\sinh(2\alpha)/\sqrt{2\pi}$, for $\alpha=1$.
#
# <details><summary>Solution</summary>
#
# Read the same walks at two late horizons, by which they have forgotten their start.
#
# ```python
# options = dict(scheme=paper.Euler(0.01, 0.04, "paper"), paths=100_000, seed=1)
# scores = paper.simulate(examples.pure(1), [0, 0], horizon=[4, 14], **options).scores
# rates = (scores[:, 1] - scores[:, 0]) / 10
# predicted = -0.04 * np.sinh(2) / np.sqrt(2 * np.pi)
# assert abs(rates.mean() - predicted) < 4 * rates.std() / np.sqrt(len(rates)) < -predicted / 4
# ```
#
# </details>

# %% [markdown]
# ## References
#
# - Douc, R., Jacob, P. E., Lee, A. and Vats, D. (2022). [Solving the Poisson equation using coupled
#   Markov chains][douc]. arXiv:2206.05691.
# - Lindvall, T. and Rogers, L. C. G. (1986). Coupling of multidimensional diffusions by reflection.
#   *Annals of Probability* 14(3), 860-872.
# - Maire, S. and Nguyen, G. (2016). [Stochastic finite differences for elliptic diffusion equations
#   in stratified domains][nguyen]. *Mathematics and Computers in Simulation* 121.
# - Sawhney, R., Miller, B., Gkioulekas, I. and Crane, K. (2023). [Walk on stars: a grid-free Monte
#   Carlo method for PDEs with Neumann boundary conditions][stars]. *ACM Transactions on Graphics*
#   42(4).
#
# [douc]: https://arxiv.org/abs/2206.05691
# [nguyen]: https://doi.org/10.1016/j.matcom.2015.09.008
# [stars]: https://doi.org/10.1145/3592398
