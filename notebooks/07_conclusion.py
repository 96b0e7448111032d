# %% [markdown]
# # 7. Conclusion, and what comes after it
#
# This notebook says which of the paper's conclusions we confirm and how many of its numbers we
# reproduce. It then gives short answers to the four open problems with which the paper closes. It
# judges only runs of notebooks 5 and 6 at the paper's settings, and otherwise reads `figures/`.
#
# *Running this notebook takes about 15 seconds on two cores.*

# %% tags=["parameters"]
quick = False  # True: small sizes, about a minute at most
scheduler = ""  # address of a Dask scheduler; empty runs on this machine
seed = 0  # any other whole number gives other random numbers

# %% tags=["setup"]
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import sem

from neumann_lib import paper
from neumann_lib.paper import examples

sys.path.insert(0, str(Path(paper.__file__).parents[2] / "notebooks"))  # to run from any folder
from paper_tables import scorecard, tables
from paper_tables.euler_series import euler_bias
from paper_tables.settings import PUBLISHED
from paper_tables.tables import markdown
from support import Run, say

run = Run("07_conclusion", quick=quick, scheduler=scheduler, seed=seed)
card_05 = scorecard.from_csv(run.find("entries_05.csv"))
card = card_05 | scorecard.from_csv(run.find("entries_06.csv"))
first_card = card_05 | scorecard.from_csv(run.find("entries_06_first_rule.csv"))

# %% [markdown]
# ## The paper's conclusions
#
# The paper draws its conclusions from single runs. We put each one to our own runs, whose noise we
# know. A claimed effect is *confirmed* if we find it by more than three standard errors,
# *contradicted* if we find the opposite by as much, and otherwise *not confirmed*. A claimed
# equality is confirmed if it holds to within three standard errors, and otherwise contradicted.
# We chose these tests after seeing the results. In section 5 they use the hardest case,
# $\alpha=1$.


# %% tags=["hide-input"]
def effect(size, stderr):
    """The verdict on a claim that this size is positive."""
    if abs(size) <= 3 * stderr:
        return "not confirmed"
    return "confirmed" if size > 0 else "contradicted"


def equality(size, stderr):
    """The verdict on a claim that this size is zero."""
    return "confirmed" if abs(size) <= 3 * stderr else "contradicted"


def gap(a, b):
    """The difference of two independent entries, and its standard error."""
    return a.ours - b.ours, np.hypot(a.stderr, b.stderr)


def shown(entry):
    return rf"${entry.ours:.3f}\pm{entry.stderr:.3f}$"


conclusions = []

# %% [markdown]
# **The horizon, and the mixed problem.**

# %% tags=["hide-input"]
end = pd.read_csv(run.find("figure_1.csv")).iloc[-1]
claim = "The mean score tends to the solution of mean zero"
evidence = rf"Figure 1: ${end.value:.4f}\pm{end.stderr:.4f}$ at $T=20$, for {end.exact:.4f}"
conclusions.append(("2", claim, equality(end.value - end.exact, end.stderr), evidence))

fit, C3 = pd.read_csv(run.find("figure_2.csv")).iloc[0], 32768 / 33075
claim = "Its variance grows like $C_3T$"
evidence = rf"Figure 2: the slope is ${fit.slope:.4f}\pm{fit.slope_stderr:.4f}$, for $C_3={C3:.4f}$"
conclusions.append(("2", claim, equality(fit.slope - C3, fit.slope_stderr), evidence))

narrow, wide = (card["1", "alpha3_M2", f"stderr{k}"] for k in (2, 3))
claim = "Too narrow a kernel inflates the variance"
evidence = rf"Table 1: $\sigma$ is {narrow.ours / wide.ours:.0f} times as large for $\xi=10^{{-6}}$"
conclusions.append(("5.1.1", claim, effect(*gap(narrow, wide)), evidence))

coarse, fine = (card["1", "alpha3_M1", f"e_delta{k}_xi{k}"] for k in (1, 3))
claim = "A tenth of the step is 3 times as accurate at $M_1$"
evidence = f"Table 1: the errors are {shown(coarse)} and {shown(fine)}"
conclusions.append(("5.1.1", claim, effect(*gap(coarse, fine)), evidence))

F2, K, F3 = (card["2", "alpha3_M3", f"{rule}_h1"] for rule in ("F2", "K", "F3"))
claim = "Both new wall rules beat the classical $F_2$"
evidence = f"Table 2, at $M_3$ with $h=0.2$: $F_2$ errs by {shown(F2)}, and $K$ by {shown(K)}"
conclusions.append(("5.1.2", claim, effect(*gap(F2, max(K, F3))), evidence))

claim = "The new rules $F_3$ and $K$ are equally accurate"
evidence = f"Table 2, at $M_3$ with $h=0.2$: $F_3$ errs by {shown(F3)}, and $K$ by {shown(K)}"
conclusions.append(("5.2.4", claim, equality(*gap(K, F3)), evidence))

# %% [markdown]
# **The costs, and the pure Neumann problem.** Counts of steps have almost no noise, and we take
# "far cheaper" to mean tenfold. The measured $\rho$ includes the noise of the
# walks, so we also give its value without noise, from the exact series of notebook 3.

# %% tags=["hide-input"]
ratios = pd.read_csv(run.find("costs.csv"))["ours"].iloc[-2:]  # spheres over Euler
claim = "Spheres are not far cheaper than the Euler scheme"
evidence = f"Spheres take {ratios.min():.1f} to {ratios.max():.1f} times as many steps"
conclusions.append(("5.1.2", claim, effect(ratios.min() - 1 / 10, 0), evidence))

schemes = PUBLISHED["offset_euler"].schemes
coarse, fine = (card["offset_euler", f"alpha3_{label}", "a_bar"] for label in schemes)
spheres = card["offset_wos", "alpha3_h1", "a_bar"]
claim = r"The constant $\bar a$ is larger for spheres"
evidence = rf"It is {shown(spheres)} for $h=0.1$, and {shown(coarse)} for $\delta=0.01$"
conclusions.append(("5.2.4", claim, effect(*gap(coarse, spheres)), evidence))

claim = r"The constant $\bar a$ shrinks with the step"
evidence = f"It goes from {shown(coarse)} to {shown(fine)}"
conclusions.append(("5.2.3", claim, effect(*gap(fine, coarse)), evidence))

coarse, fine = (card["offset_euler", f"alpha3_{label}", "rho"] for label in schemes)
grid = paper.chebyshev_grid(examples.SQUARE, 3)
exactly = [euler_bias(1, scheme, 10, grid).std() for scheme in schemes.values()]
claim = r"The measured misfit $\rho$ falls with the step"
evidence = (
    f"It goes from {shown(coarse)} to {shown(fine)}. Noise hides the scheme's own fall, from "
    f"{exactly[0]:.3f} to {exactly[1]:.3f}"
)
conclusions.append(("5.2.3", claim, effect(*gap(coarse, fine)), evidence))

# %% [markdown]
# **The spectral method.** Its entries are geometric means, so we compare their logarithms. The
# rows of Table 8 that differ only in $Q$ share their walks, so we compare those in pairs.


# %% tags=["hide-input"]
def add_fall(section, claim, above, below, words):
    """Judge a claim that the entry `above` is larger than the entry `below`."""
    a, b = card[above], card[below]
    verdict = effect(np.log(a.ours / b.ours), np.hypot(a.stderr / a.ours, b.stderr / b.ours))
    values = f"from {tables.short(a.ours, 2)} to {tables.short(b.ours, 2)}"
    conclusions.append((section, claim, verdict, f"Table {above[0]}: {words} {values}"))


claim = "The spectral error falls with the degree"
above, below = (("7", "delta2_M2", f"err1_{n}") for n in ("N1", "N2"))
add_fall("6.3.2", claim, above, below, "from degree 2 to 4, it goes")

claim = r"$\kappa$ falls with more walks and a smaller step"
above, below = (("7", row, "kappa_N2") for row in ("delta1_M1", "delta2_M2"))
add_fall("6.3.2", claim, above, below, "at degree 4, it goes")

claim = "Centering on samples gives $u$ less its sample mean"
above, below = (("8", "delta2_M2_Q1", f"{error}_N2") for error in ("err1", "err2"))
add_fall("6.3.3", claim, above, below, "allowing for that mean takes the error")

claim = r"$\kappa$ falls with more samples"
few = [(row, name) for table, row, name in card if table == "8" and "Q1" in row and "kappa" in name]
logs = [np.log(card["8", row, k].ours / card["8", row[:-1] + "2", k].ours) for row, k in few]
fall = rf"${np.mean(logs):.2f}\pm{sem(logs):.2f}$"
evidence = rf"Table 8: with 100 times as many, $\ln\kappa$ falls by {fall}"
conclusions.append(("6.3.3", claim, effect(np.mean(logs), sem(logs)), evidence))

claim = "The method stays accurate under a drift"
above, below = (("9", "delta2_M2_Q2", f"err2_{n}") for n in ("N1", "N2"))
add_fall("6.4", claim, above, below, "from degree 2 to 4, the error goes")

tables.publish_conclusions(run, sorted(conclusions, key=lambda row: row[0]))

# %% [markdown]
# The paper's theory and its main findings stand; what fails are side remarks. Its "3 times better"
# compares errors that are within the noise. The scheme's $\rho$ does fall, as the exact series
# shows, but 50,000 paths cannot show that, since noise alone gives about 0.04. For $h=0.1$ the
# rules $F_3$ and $K$ are within noise of each other, which is all that section 5.1.2 says; section
# 5.2.4 drops that condition. And notebook 6 finds that more samples lower the median of $\kappa$ by
# only a few percent.
#
# We never saw the paper's Figures 1 and 2, so the first two rows rest on exact formulas, and not on
# a likeness of pictures.
#
# ## The scorecard
#
# The paper prints 385 results: Tables 1 to 9, the offsets $\bar a$ and $\rho$, and three standard
# errors in its section 5.2.3. Two Monte Carlo runs never give the same digits, so "agrees" needs a
# rule. We fixed one before computing the tables. After seeing the results we revised it for
# $\kappa$, which proved not to be log-normal. A revision made then can flatter us, so we count by
# both rules. The test suite checks that they reject a flipped sign and the misprinted kernel.

# %%
say(scorecard.RULE)

# %% tags=["redraw"]
first, judged = scorecard.judge(first_card), scorecard.judge(card)
assert len(first) == len(judged) == len(scorecard.published())
agreed_first, agrees = first["verdict"] == "agrees", judged["verdict"] == "agrees"
sharp = judged["sharp"]

# %%
lines = judged[[*scorecard.KEY, "paper", "ours", "stderr", "verdict", "low", "high", "sharp"]]
lines = lines.assign(first_verdict=first["verdict"])
run.write("scorecard.csv", lines.to_csv(index=False, lineterminator="\n"))
say(
    f"**Of the {len(judged)} values, {agreed_first.sum()} agree by the rule fixed beforehand, and "
    f"{agrees.sum()} by the revised rule.**"
)
tables.publish_tally(run, first, judged)

# %% [markdown]
# ### What the agreements show
#
# Agreement is easy where both runs are mostly noise. We call it *sharp* if twice and half the
# published value would both disagree. But few even of the sharp agreements test the paper's
# schemes:
#
# - Where the paper is silent or misprinted, we five times chose the reading that fits its numbers:
#   the kernel, the jump of $F_2$, the halving of $h$ in a corner, the last score of a walk on
#   spheres, and the norm of $\kappa$. Those numbers cannot then confirm the reading.
# - Some values are of the exact solution, and need no walks.
# - Some estimates $F$ would agree just as well with the exact solution, given our noise. Any
#   correct solver would reproduce them.

# %%
readings = scorecard.fitted_reading(judged)
kinds = {
    "Rest on a reading that we fitted to them": readings != "",
    "Are exact values": judged["column"] == "exact",
    "Would agree with any correct solver": scorecard.needs_no_scheme(judged),
    "Test the paper's schemes independently": pd.Series(True, judged.index),
}
kind = pd.Series(pd.Categorical(pd.DataFrame(kinds).idxmax(axis=1), list(kinds)))  # the first true
tables.publish_sharp(run, kind[sharp])

independent = judged[sharp & (kind == list(kinds)[-1])].groupby(["table", "column"]).size()
listed = (
    f"{count} of {tables.heading(column)} ({tables.IN_THE_TEXT.get(table, f'Table {table}')})"
    for (table, column), count in independent.items()
)
blind = agrees & scorecard.admits(judged, 2) & scorecard.admits(judged, 1 / 2)
say(
    f"The independent ones are {', '.join(listed)}. By the first rule, {first['sharp'].sum()} "
    f"values agree sharply. For {blind.sum()} values, twice and half the published value would "
    "both have agreed too, so they show only that both runs are about as noisy."
)
fitted = readings[sharp & (readings != "")].value_counts(sort=False)
say(markdown(["Fitted reading", "Sharp agreements"], fitted.items()))

# %% tags=["redraw"]
fig, (sizes, gaps) = plt.subplots(1, 2, figsize=(10.5, 4.2), width_ratios=[2, 3])
names = list(judged["table"].unique())
place = judged["table"].map(names.index) + judged.groupby("table").cumcount() % 9 / 14 - 0.29
fractions = scorecard.gaps(judged).clip(-2, 2)
for chosen, style, verdict in [
    (agrees & agreed_first & ~sharp, "C5.", "agree loosely"),
    (agreed_first & sharp, "C6.", "agree sharply"),
    (agrees & ~agreed_first, "C3s", "agree by the\nrevised rule only"),
    (~agrees, "C1x", "differ"),
]:
    label = f"{verdict}: {chosen.sum()}"
    sizes.loglog(judged["paper"][chosen].abs(), judged["ours"][chosen].abs(), style, label=label)
    gaps.plot(place[chosen], fractions[chosen], style)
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
# gap that the revised rule allows, so the values in the grey band agree by it.
#
# ### The values that differ

# %%
tables.publish_differences(run, first, judged)

# %% [markdown]
# **Table 2.** We can make our own noise small, by running again with ten times the paths. We do so
# for its entries in that list, for one that the paper's own table puts in doubt, and for the $F_3$
# that we compared with $K$ above. The gap is counted in the standard errors of the paper's 50,000
# paths, and chance explains up to three.

# %%
settings, paths, rows = PUBLISHED["2"], run.size("paths, Table 2 again", 500_000, 2000), []
is_chosen = (judged["row"] + judged["column"]).isin(["alpha2_M2F2_h1", "alpha3_M3F3_h1"])
doubtful = judged[(judged["table"] == "2") & (judged["column"] != "stderr") & (~agrees | is_chosen)]
for row, column, theirs in doubtful[["row", "column", "paper"]].itertuples(index=False):
    alpha, point = row.split("_")
    problem, point = examples.mixed(settings.alphas[alpha]), settings.points[point]
    options = dict(scheme=settings.schemes[column], paths=paths, **run.options)
    again = paper.solve(problem, point, seed=run.seed(row + column), **options)
    bias = abs(again.value[0] - problem.exact(point))
    distance = abs(theirs - bias) / np.sqrt(again.variance[0] / settings.paths)
    finding = "" if quick else "chance" if distance <= 3 else "too large for chance"
    cells = theirs, f"{bias:.4f} ± {again.stderr[0]:.4f}", f"{distance:.1f}", finding
    rows.append((tables.heading(row), tables.heading(column), *cells))
say(markdown(["Row", "Column", "Paper", "Bias of the scheme", "Gap", "Finding"], rows))

# %% [markdown]
# We take the gaps that are too large for chance for misprints. Each such $K(h_1)$ would agree if
# its exponent were changed by one. The error of $F_2$ is proportional to $h$, and for $\alpha_2$
# the paper's own 0.085 for $h_2$ calls for about 0.17, where it prints 0.12. That value passes the
# rule only because our own run came out low.
#
# **Tables 7 to 9.** Each $\kappa$ in the list comes from a nearly singular matrix, as our own runs
# give now and then. The first rule assumes a log-normal distribution, whose tail is too light, and
# at $\delta_2$ so does the revised rule. Notebook 6 says how many replicates exceed each value.
#
# **Section 5.2.3.** Its three standard errors are about a quarter smaller than ours, and we have no
# full explanation. A horizon of 7 in place of the stated 10 would bring the walk on spheres into
# line. But for $\alpha_2$ the Euler scheme would still give 0.015 or more, against the printed
# 0.013; see the [appendix](extras/appendix.ipynb).
#
# ### Tests of many values at once
#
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
tests = pd.read_csv(run.find("columns.csv")).query("table == '7 to 9'")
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
