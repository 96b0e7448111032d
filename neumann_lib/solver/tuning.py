"""The constants that steer the default method, each with its reason.

None of them changes what is estimated: they trade work against the size of the error bar, or set
how cautious that bar is. `docs/method.md` explains where each acts. Limits on users' input, and
tolerances for rounding, stand beside the code that they guard.

Work is counted in *steps*. The *spread* of a step is its standard deviation along one axis.
"""

from typing import NamedTuple

# ---- The search for narrow features ----

# POINTS_INSIDE and POINTS_ON_WALLS are the fewest points at which a function is evaluated, by the
# dimension. A bulky domain gets more, so that there is one in every ball whose diameter is
# NARROWEST of the domain's extent. A cube then has 16 million, which take up to a second.
POINTS_INSIDE = {1: 2**16, 2: 2**20, 3: 2**20}
POINTS_ON_WALLS = {2: 2**14, 3: 2**17}
NARROWEST = {1: 1e-4, 2: 1e-3, 3: 1 / 180}
# The search is repeated with CLOSER times the fewest points if the function is zero at all of them,
# or if a feature was nearly missed: its radius is less than NEAR_MISS spacings of the points.
CLOSER, NEAR_MISS = 16, 4.0
# A tile of points is searched if its values vary UNUSUAL times more than the median tile's.
UNUSUAL = 4.0
# A peak is narrow if it fills less than RARE of a ball whose radius is NEIGHBOURHOOD of the
# domain's extent, and is TOWERING times higher than the values there usually vary. RARE goes by the
# dimension of the domain or the wall, and is less than the corner of a wide region would fill.
NEIGHBOURHOOD, RARE, TOWERING = 0.1, {1: 0.3, 2: 0.15, 3: 0.1}, 8.0
# A part of the boundary is a feature too, if it is narrower than SMALL_PART of the domain's width.
SMALL_PART = 0.1
# What a point source leaves in the data is a feature if it carries more than SLIGHT_REMAINDER of
# the source's strength within WIDEST_REMAINDER of the domain's width.
SLIGHT_REMAINDER, WIDEST_REMAINDER = 0.03, 0.05
# A feature is left to the walks if it cannot change u by NEGLIGIBLE_EFFECT of the tolerance.
NEGLIGIBLE_EFFECT = 0.05
# Only the strongest MOST_FEATURES features, by the dimension, get cells of their own. In three
# dimensions each takes about a thousand cells.
MOST_FEATURES = {1: 256, 2: 256, 3: 8}

# ---- The length of a step, at level 0. The coarse level has twice the spread. ----

# The spread is SHARE_OF_SIZE of the domain's local size. At twice that spread, the bias is still of
# order dt.
SHARE_OF_SIZE = 0.1
# Walks that only correct a fit may first take SLENDER_SHARE of the domain's extent as its size, but
# no more than MOST_WIDTHS times its width. The step is then shortened until a walk has FEWEST_STEPS
# steps, because with fewer the two levels could agree by accident.
SLENDER_SHARE, MOST_WIDTHS, FEWEST_STEPS = 0.4, 100, 40
# The local size is TIP_GRADING times the distance to a singular corner, edge or rim.
TIP_GRADING = 3.0
# At a re-entrant edge u behaves as r^(2/3), which is milder than the r^(1/2) at a rim. So the
# shortest steps there may have MILD_EDGE times the spread.
MILD_EDGE = 10.0
# The spread in the worse conductor at an interface is OF_A_LAYER of the thinner medium's thickness.
# A step then seldom meets both sides of a layer, which skew steps would get wrong.
OF_A_LAYER = 0.2
# Where the diffusion varies, the spread is at most OF_VARIATION of the length a / |∇a|.
OF_VARIATION = 0.25
# Walks move by fits of the coefficients, which err by at most TABLE_ERROR of the diffusion.
TABLE_ERROR = 0.03
# The spread at a narrow feature of a coefficient is at most OF_A_FEATURE of its radius, and of the
# length over which the coefficient changes u. The coarse step then just resolves both lengths.
OF_A_FEATURE = 0.5
# A point that is nearer to a material's corner than this share of the extent counts as at it.
AT_A_CORNER = 1e-4
# A spot on a Robin wall whose own Biot number is below SLIGHT_BIOT barely changes u next to it. A
# step that is far wider than the spot then still gets its effect right within a few thousandths.
SLIGHT_BIOT = 1e-3

# The mean step is at most OF_TIME_LEFT of the time left; otherwise both levels could reach an early
# horizon in one step, and agree. The step stops shrinking once the time left is SHORTEST_TIME of
# the first horizon. Getting down to that time takes about 50 steps.
OF_TIME_LEFT, SHORTEST_TIME = 1 / 6, 1 / 4096
# At a rough place, steps are cut off at CUT_OFF times their mean, which only 0.25% of them reach.
CUT_OFF = 6.0
# Around a rough place, the mean step is OVER_CUT_OFF times the cut-off time, so that few steps are
# much shorter than the cut-off.
OVER_CUT_OFF = 2.0
# A move from nearby reaches the rough place with a chance of at most exp(−TAIL_MARGIN / 2), or 2%.
TAIL_MARGIN = 8.0
# TYPICAL_GRADING is the typical distance to a rough place, in spreads, that results. It serves to
# decide which of several rough places limits a step.
TYPICAL_GRADING = 4.5

# ---- Pilot walks ----

# Pilots start from PILOT_STARTS of the points asked for, and from as many all over the domain.
PILOT_STARTS = 8
# A pilot does about PILOT_STEPS of work, which is less than the smallest fit takes. PILOT_PATHS is
# the least and the most paths from each start. Above three dimensions, controls gain little and are
# harder to tell apart, so each start gets MANY_PATHS. With that many paths, the sample's variance
# is a steadier estimate than its mean square.
PILOT_STEPS, PILOT_PATHS, MANY_PATHS = 1e5, (1, 8), 24
# The chance that a walk exits, or reaches the initial state, is taken to be at least LEAST_CHANCE,
# even if no pilot walk has done so.
LEAST_CHANCE = 0.01

# ---- The fit ----

# GLOBAL_DEGREES pairs the degree of each global basis with the most terms that it may have in high
# dimensions.
GLOBAL_DEGREES = (4, 250), (8, 250), (13, 600), (20, 600)
# The degree stops rising once a rise divides variance × cost by less than GOOD_GAIN. Splines then
# take over, and gain about as much with each refinement. Above three dimensions there are no
# splines, so the far smaller LEAST_GAIN is worth having.
GOOD_GAIN, LEAST_GAIN = 10.0, 1 / 0.7
# One refinement multiplies the number of cells by at most the largest of GROWTHS that the call's
# limits allow.
GROWTHS = 16, 8, 4, 2.5, 1.6
# Refinement stops after MOST_SETBACKS fits that fail to improve on the best fit so far.
MOST_SETBACKS = 2
# Setbacks do not count while all the planning has cost less than LITTLE_WORK of the walks that are
# forecast, or that pilots have shown to be needed. The first fits may be too coarse to gain.
LITTLE_WORK = 0.05
# A further fit is expected to save the same share of the walks as the last fit did, but at least
# LEAST_SAVING.
LEAST_SAVING = 0.25
# If pilots have SURPRISE times the forecast variance, the quadrature has missed something. The
# cells then get SURPRISE_LEVELS more levels around the SURPRISE_POINTS points that scored most.
SURPRISE, SURPRISE_LEVELS, SURPRISE_POINTS = 100.0, 2, 16
# A pilot's few walks can misjudge a control by the factor PILOT_DOUBT. So splines, which have a
# forecast in their favour, give way to an earlier control only if it seems that much cheaper.
PILOT_DOUBT = 4.0
# The work already spent counts against a further fit, with the weight SUNK_WORK. So all fits
# together take at most a few times as long as the walks that are left.
SUNK_WORK = 0.25
# Fitting may use up FITTING_SHARE of a call's limits, and integrals and gradients may then go on to
# SIDE_WORK_SHARE. The rest is kept for the walks that give the error bar.
FITTING_SHARE, SIDE_WORK_SHARE = 0.5, 0.75
# A fit has at most MOST_CELLS cells, by the dimension, which keeps memory under 2 GB.
# FACES_PER_CELL faces of a mesh take as much memory as one cell. A fit in space and time takes
# IN_TIME times the memory and work of a steady fit.
MOST_CELLS, FACES_PER_CELL, IN_TIME = {1: 50_000, 2: 60_000, 3: 14_000}, 200, 4
# The LU factors of a bulky solid's matrix grow with the square of the number of splines that cross
# a plane through its middle. That number may be at most MOST_ON_A_CUT.
MOST_ON_A_CUT = 2000
# Refinement stops once less than LEAST_ROOM[0] of the allowed cells are left. LEAST_ROOM[1] applies
# instead while a field's worst local error is too large, which a few more cells may mend.
LEAST_ROOM = 0.1, 0.05
# The cells that hold the share BULK of the energy are split, and the worst by up to MOST_LEVELS
# further levels at once. Both go by the dimension: in three dimensions, each level multiplies the
# cells around a point too fast for more.
BULK, MOST_LEVELS = {1: 0.95, 2: 0.95, 3: 0.6}, {1: 3, 2: 3, 3: 1}
# A fit in time gets more shapes until they leave OF_COARSER_ERROR of the previous fit's error,
# taken as the root of its energy, or of a field's accuracy. The rest is for refinement to mend.
OF_COARSER_ERROR = 0.1
# For a field, a cell is refined if its local error exceeds OF_WORST_ERROR of the largest one.
OF_WORST_ERROR = 1 / 3
# The residual of a Galerkin fit keeps its sign over GALERKIN_COHERENCE times the size of a cell,
# and any other residual over OTHER_COHERENCE times that size.
GALERKIN_COHERENCE, OTHER_COHERENCE = 0.3, 2.0
# Green's function has its source at the points asked for, but EVEN_SHARE of the source is uniform
# over the domain. The fit then stays fair everywhere, which the allowance for escapes needs.
EVEN_SHARE = 0.1
# A cell in which the data jump gets DENSE_POINTS quadrature points. A piece of the wall on which
# they jump is halved down to SMALLEST_PIECE of its cell, by the dimension. In three dimensions the
# number of pieces along a jump doubles with each halving.
DENSE_POINTS, SMALLEST_PIECE = 256, {2: 1e-3, 3: 0.15}
# LEAST_SQUARES is the weight of the least-squares form, relative to the stiffness of a cell. That
# form keeps small the residual itself, which the walks sample, and stabilises a strong drift. In
# the plane, corners are refined so deeply that the residual matters most; in three dimensions the
# fit's error matters most.
LEAST_SQUARES = {1: 0.02, 2: 0.3, 3: 0.02}
# SMOOTHING weighs a penalty on the highest derivatives in cut cells. The penalty determines the
# splines that barely reach into the domain.
SMOOTHING = 1e-7


class SplineKind(NamedTuple):
    """The constants that depend on the degree of the splines."""

    degree: int
    penalty: float  # Nitsche's penalty, in units of diffusion / cell size
    more_cells: int  # the multiple of MOST_CELLS that fits in memory
    # In three dimensions, a fit takes `point_cost` steps for each quadrature point. With
    # `system_cost` = (factor, power), its linear system takes factor · cells^power steps. These
    # numbers were fitted to timings.
    point_cost: float
    system_cost: tuple[float, float]
    may_skip_levels: bool  # whether MOST_LEVELS applies
    # A field's cell is not split if its error is below `of_accuracy` times the accuracy. With no
    # such margin, each fit would leave a few cells just over the accuracy.
    of_accuracy: float
    most_gain: float  # the largest gain credited to a refinement; see LEAST_CREDITED_GAIN
    # A cell's local error is multiplied by the greater of `error_factors[0]` and `error_factors[1]`
    # / √fill, where fill is the share of the cell that the domain fills.
    error_factors: tuple[float, float]


# The penalty of CUBICS is about 2 (degree + 1)². Beyond a gain of 4, the largest error was seen to
# fall more slowly than the root of the energy.
CUBICS = SplineKind(
    degree=3,
    penalty=30.0,
    more_cells=1,
    point_cost=18,
    system_cost=(0.3, 2.0),
    may_skip_levels=True,
    of_accuracy=0.5,
    most_gain=4.0,
    error_factors=(1.0, 0.0),
)
# QUADRATICS serve in solids with singular edges, which limit the accuracy at any degree. A cell
# costs a fifth as much as a cubic one. A stiffer penalty would lock the fit, and an edge has too
# many cells to skip a level. The error falls only like the root of a cell's size, so a wide margin
# in `of_accuracy` would double the cells. The `error_factors` allow for two effects: the errors of
# a row of cells add up to twice what one cell causes; and where a thin part ends in a corner of a
# cell, a little solid takes all the residual.
QUADRATICS = SplineKind(
    degree=2,
    penalty=6.0,
    more_cells=5,
    point_cost=10,
    system_cost=(2.5, 1.5),
    may_skip_levels=False,
    of_accuracy=0.85,
    most_gain=1.5,
    error_factors=(2.0, 1.5),
)
# In `error_factors`, the fill counts as LEAST_FILL at least: in a smaller sliver, the fit follows
# the cells around it.
LEAST_FILL = 0.05

# ---- The forecast of the walks ----

# The local time V of a reflection has E[V²] / E[V] of about PUSH · spread / a.
PUSH = 5.7
# STEP_PRICES are the prices of a step that are tried in the search for a slowdown. They are
# multiples of variance / steps for a path with no slowdown.
STEP_PRICES = tuple(10.0**power for power in range(1, -13, -1))
# A cell is rough if its best step is ROUGH times shorter than its present one. A smaller gain would
# not repay the graded steps around the cell.
ROUGH = 4.0
# A slowdown is taken if it cuts the cost to WORTHWHILE of what it was. Forecasts are too coarse to
# show a smaller gain.
WORTHWHILE = 0.9
# With the number of paths fixed, a slowdown is more work than was asked for. A path may then take
# MOST_SLOWING[0] times its usual steps, plus MOST_SLOWING[1] steps.
MOST_SLOWING = 3, 200
# With a slowdown, the call's limits must still leave room for PATHS_IN_RESERVE[0] paths for pilots,
# and PATHS_IN_RESERVE[1] paths for each quantity.
PATHS_IN_RESERVE = 400, 50

# ---- Sampling ----

# Two thirds of the paths take the fine step and one third the coarse, and the result is
# extrapolated. Compared with paths at the fine step alone, that has STEPS_FACTOR times the cost and
# 3 times the variance. VARIANCE_FACTOR is above 3, because the bias and the allowances share the
# tolerance.
VARIANCE_FACTOR, STEPS_FACTOR = 4.0, 0.75
# A first round does about FIRST_STEPS of work. FIRST_PATHS is the least and the most paths for each
# point. Long walks have nearly normal scores, and with few of them the allowance for escapes widens
# the error bar.
FIRST_STEPS, FIRST_PATHS = 4e4, (18, 512)
# If a first round or a check would take more than COSTLY_ROUND steps, its paths are cut, by up to
# half.
COSTLY_ROUND = 3e6
# A batch has about BATCH_STEPS steps, so that threads share the work evenly and a limit wastes
# little.
BATCH_STEPS = 1e6
# A further round aims at OVERSHOOT times the paths that seem needed, and multiplies the paths by at
# least LEAST_GROWTH. With two step sizes the factor is LEAST_GROWTH_AT_TWO_STEPS, because an
# apparent bias that is only chance fades slowly.
OVERSHOOT, LEAST_GROWTH, LEAST_GROWTH_AT_TWO_STEPS = 1.02, 1.05, 1.2
GROWTH = 8  # the largest factor by which the paths grow in one round
FEWEST_PATHS = 12  # a sample that a limit cuts short needs this many paths for an error bar
# Once the noise is below SMALL_NOISE of the tolerance, a finer step settles a doubt about the bias
# sooner than more paths would.
SMALL_NOISE = 0.88
# A finer step gets FINER_PATHS · (noise / tol)² times the paths of the present step, since the
# present paths become the coarse ones. That share is at least LEAST_FINER_PATHS.
FINER_PATHS, LEAST_FINER_PATHS = 0.4, 0.1
# A finer step may take FINER_WORK of the work that is left. A round that could afford less than
# LEAST_ROUND of what it needs is not worth starting.
FINER_WORK, LEAST_ROUND = 0.8, 0.02
# An estimate that exceeds SIGNIFICANT times its standard error is taken to be more than chance.
SIGNIFICANT = 3.0
# The step is refined once the bias takes MOST_BIAS of the tolerance; more paths would cost more.
# But with fewer than PATHS_TO_JUDGE_BIAS paths, a bias is too often chance, so paths come first.
MOST_BIAS, PATHS_TO_JUDGE_BIAS = 0.7, 48
# A sample may lack RARE_PATHS paths with a typical score: a few paths are rare enough to be
# missed, each weighs 2 in the extrapolated mean, and some are large.
RARE_PATHS = 6
# A place that the walks visit more than FEW_VISITS times shows in the sample's own variance.
FEW_VISITS = 10
# Russian roulette: a path whose weight is below ROULETTE either stops, or goes on with the weight
# ROULETTE. It is played every ROULETTE_ROUNDS steps.
ROULETTE, ROULETTE_ROUNDS = 0.25, 16
# A fit that is to serve gradients aims at the tolerance divided by GRADIENT_EFFORT.
GRADIENT_EFFORT = 8.0
# UNASKED_STEPS is the work of a call that names no effort at all. It takes some seconds. Rather
# than return nothing, such a call may go on to UNASKED_OVERRUN times that work.
UNASKED_STEPS, UNASKED_OVERRUN = 3e7, 8

# ---- Whole fields ----

# With no tolerance, a field aims at RELATIVE_TOL of the range of u, within UNASKED_STEPS. It
# insists on LARGEST_RELATIVE_ERROR of the range, with up to PATIENCE times that work, which is
# about a minute.
RELATIVE_TOL, LARGEST_RELATIVE_ERROR, PATIENCE = 1e-3, 1e-2, 10
# A refinement is credited with dividing the error by q, the factor by which the root of the energy
# fell. q is taken to be at least LEAST_CREDITED_GAIN, and at most the splines' `most_gain`.
LEAST_CREDITED_GAIN = 1.5
# The largest error is taken to be at least OF_LOCAL_ERROR times the worst cell's local error, and
# OF_ENERGY times the root of the energy. On the sweep's problems, either estimate may be the only
# one that sees the error.
OF_LOCAL_ERROR, OF_ENERGY = 2.0, 0.5
# A fit is checked at about CHECKED_POINTS points besides the domain's far ends, at first with
# CHECKING_PATHS paths each.
CHECKED_POINTS, CHECKING_PATHS = 6, 16
# Each of the few rounds of walks that look for a field's worst places takes SCOUTING_SHARE of the
# work of the fit and its check.
SCOUTING_SHARE = 0.03
# CHECKING_FACTOR replaces VARIANCE_FACTOR for the check of a field. The check takes the fine step
# alone, but its points have about that many times the usual variance.
CHECKING_FACTOR = 2.0
# A bound that is already within the tolerance is sharpened with at most SHARPENING_STEPS of work.
SHARPENING_STEPS = 1e7
# A fit that fails its check is made again, to a tighter accuracy. That stops after MOST_ATTEMPTS
# attempts, or once an attempt leaves more than STALLED of the previous attempt's error.
# MOST_ATTEMPTS also limits how often pilots can send a local fit back for more refinement.
MOST_ATTEMPTS, STALLED = 4, 0.8
# No accuracy is claimed within JUMP_RADIUS times the domain's extent of a jump in the Dirichlet
# values.
JUMP_RADIUS = 1e-4
