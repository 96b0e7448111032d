"""The whole solution as a fit, refined until walks confirm that it is within a tolerance."""

import contextlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...paper.runner import OutOfWork, sample
from ..fitting.control import Control, KnownPart, PointWalks, residual, rounding_error
from ..fitting.polynomials import tensor_degrees
from ..geometry.queries import REFLECTING
from ..geometry.sampling import even_cube
from ..planning import local_fit
from ..planning.goal import TINY, Goal
from ..planning.local_fit import resolved
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..planning.roughness import Roughness
from ..problems.equation import Equation
from ..problems.search import Feature
from ..runtime.arrays import Array
from ..runtime.runner import Runner, first_stage
from ..tuning import (
    CHECKED_POINTS,
    CHECKING_PATHS,
    FEWEST_PATHS,
    FITTING_SHARE,
    GROWTH,
    LARGEST_RELATIVE_ERROR,
    MOST_ATTEMPTS,
    OF_LOCAL_ERROR,
    PATIENCE,
    RELATIVE_TOL,
    SCOUTING_SHARE,
    SHARPENING_STEPS,
    SIGNIFICANT,
    STALLED,
    UNASKED_STEPS,
)
from ..walks.blocks import EXIT, Block
from ..walks.coupled import Coupled
from ..walks.quadrature import boundary_blocks, interior_block
from .method import DefaultMethod
from .sampling import Samples

LOOKED_AT = 4096  # the residual is evaluated at this many points inside, and as many on walls
MOST_PASSES = 12  # the most passes of walks in a check; each pass has new targets
SCOUTS = 64, 2048  # the fewest walks in a round of scouting, unless they are long; and the most
MOST_FACETS = 100_000  # the most facets at whose vertices the residual is evaluated too


class CheckedFit(NamedTuple):
    """A fit with the result of its check: u is the known part minus `shift`, within `error`."""

    control: Control
    shift: float
    error: float
    rounding: float
    steps_per_path: float
    jumps: Array  # (d, n): where the Dirichlet values jump; `error` does not hold next to them
    was_cut_short: bool  # whether a higher limit on the work might lessen the error
    is_finest: bool  # whether a further attempt would end on much the same cells


def fit_field(method: DefaultMethod, tol: float | None) -> tuple[CheckedFit, float, float]:
    """The best fit, the error that it aimed at, and the largest error that it insisted on.

    Raises OutOfWork if the limits allow no fit at all. With no `tol`, a call may go beyond the work
    that it planned for itself, but never beyond a limit that the user has set.
    """
    runner = method.runner
    if tol is not None:
        return _refined(method, "attempt", tol, None), tol, tol
    aim, best = _default_tol(method), None
    try:
        best = _refined(method, "attempt", aim, None)
    except OutOfWork:
        if runner.planned == np.inf:  # the limit is the user's
            raise
    allowed = _largest_error_allowed(method, aim, best)
    if best is None or (runner.planned < np.inf and best.error > allowed and best.was_cut_short):
        runner.planned *= PATIENCE
        best = _refined(method, "longer attempt", allowed, best)
    return best, aim, max(allowed, _largest_error_allowed(method, aim, best))


def _largest_error_allowed(method: DefaultMethod, aim: float, fit: CheckedFit | None) -> float:
    """The largest error that needs no warning in a call with no `tol`: a share of u's range.

    The range is that of `fit`, or that of the rough first fit which set `aim`, whichever is
    greater.
    """
    equation = method.equation
    seen = float(np.ptp(KnownPart.of(equation, fit.control)(equation.probes))) if fit else 0.0
    return LARGEST_RELATIVE_ERROR * max(aim / RELATIVE_TOL, seen)


def _refined(method: DefaultMethod, name: str, tol: float, best: CheckedFit | None) -> CheckedFit:
    """Fit to ever tighter accuracy until a fit passes its check, or no progress can be made.

    Returns the fit with the least error, among these attempts and the given `best`.
    """
    runner, accuracy, previous = method.runner, tol, np.inf
    for attempt in range(MOST_ATTEMPTS):
        try:
            fit = _attempt(method, f"{name} {attempt}", tol, accuracy)
        except OutOfWork:
            if best is None:
                raise
            best = best._replace(was_cut_short=True)
            break
        if fit.error > tol:
            runner.mark_provisional(f"{name} {attempt}")
        best = fit if best is None or fit.error < best.error else best
        best = best._replace(was_cut_short=fit.was_cut_short)
        is_done = fit.error <= max(tol, 10 * fit.rounding)
        if is_done or fit.was_cut_short or fit.is_finest or fit.error > STALLED * previous:
            break
        accuracy, previous = accuracy * np.clip(0.5 * tol / fit.error, 0.1, 0.4), fit.error
    assert best is not None
    runner.save()
    return best


def _default_tol(method: DefaultMethod) -> float:
    """The tolerance of a call that gives none: RELATIVE_TOL of the range of a rough first fit."""
    runner = method.runner
    if "tol" not in runner.records:
        features = method.features()
        cells = local_fit.cells_around(method.scales.cells_for(method.equation), features)
        runner.spend(local_fit.cost_of(cells), "fitting")
        # Cells crowd around a point source, where u is unbounded, so the probes are used instead.
        x = method.equation.probes if method.equation.point_sources else cells.interior.points.T
        values = KnownPart.of(method.equation, local_fit.first_fit(cells))(x)
        size = max(np.ptp(values), 1e-6 * np.abs(values).max(), TINY)
        runner.keep("tol", {"tol": np.array(RELATIVE_TOL * size)})
    return float(runner.records["tol"]["tol"])


def _attempt(method: DefaultMethod, name: str, tol: float, accuracy: float) -> CheckedFit:
    """Fit until the residual suggests this accuracy, and check the result against `tol`."""
    equation, runner = method.equation, method.runner
    goal = Goal(CHECKED_POINTS, tol, accuracy=accuracy)
    if f"{name} plan" not in runner.records:
        planner = Planner(
            equation, method.scales, runner, name, equation.probes, goal, method.features()
        )
        planner.choose_control()
        if (control := planner.best.control) is None:
            raise OutOfWork(runner.tighter_limit)
        roughness = planner.map[0] if planner.map else planner.coarse_roughness()
        fitting, scouted = runner.steps, _scouted(planner, roughness, CHECKED_POINTS // 3)
        found = suspects(equation, control, CHECKED_POINTS, roughness, planner.features, scouted)
        planner.starts, planner.goal = found.points, goal._replace(quantities=found.points.shape[1])
        runner.records[f"{name} check"] = {
            "points": found.points,
            "scouting": np.array(runner.steps - fitting),
            "estimate": np.array(planner.estimated_error),
            "local_error": np.array(planner.map[0].worst_local_error if planner.map else 0.0),
            "jumps": planner.map[0].jumps if planner.map else found.points[:, :0],
            "on_dirichlet": np.array(found.on_dirichlet),
            "cut_short": np.array(planner.was_cut_short),
            "finest": np.array(planner.is_finest),
        }
        runner.keep(f"{name} plan", planner.plan().record())
    plan, check = method.plan(name, equation.probes, goal), runner.records[f"{name} check"]
    return _checked(method, name, plan, check["points"], float(check["on_dirichlet"]), tol)


def _checked(
    method: DefaultMethod, name: str, plan: Plan, x: Array, on_dirichlet: float, tol: float
) -> CheckedFit:
    """Centre the plan's control, and bound its error by walks from x."""
    assert plan.control is not None
    runner = method.runner
    mean = method.mean(plan, name, Goal(1, tol / 4))
    rounding = rounding_error(method.equation, plan.control, x)
    other_errors = SIGNIFICANT * mean.stderr + 2 * rounding
    if "error" not in (check := runner.records[f"{name} check"]):
        tol_of_walks = max(tol - other_errors, tol / 2, rounding)
        estimates = float(check["estimate"]), float(check["local_error"])
        first = Goal(x.shape[1], accuracy=tol).first_paths(plan.steps)
        scouting = int(check["scouting"])
        error = largest_error(
            method.equation, plan, x, runner, name, tol_of_walks, *estimates, first, scouting
        )
        check["error"] = np.array(error)
        runner.save()
    error = max(float(check["error"]), on_dirichlet) + other_errors
    cut_short = bool(check["cut_short"]) or runner.steps_left(FITTING_SHARE) <= 0
    reasons = cut_short, bool(check["finest"])
    return CheckedFit(
        plan.control, mean.value, error, rounding, plan.steps, check["jumps"], *reasons
    )


def _scouted(planner: Planner, roughness: Roughness, count: int) -> Array:
    """The `count` points (d, count) at which walks from all over the domain find most error.

    The residual shows where an error is made, but not where it gathers or where a drift takes it.
    If the walks find more error than was expected, they look again, more closely, for its peak.
    """
    runner, trial, goal = planner.runner, planner.best, planner.goal
    fitting = runner.steps - planner.steps_at_start  # the same in a call that has resumed
    work = fitting + min(goal.work(trial.variance, trial.steps), runner.steps_left())
    x, found = _best_of_many(planner, roughness, count, work)
    if found > min(planner.estimated_error, goal.tol or np.inf):
        more = min(UNASKED_STEPS, runner.steps_left())
        x = _best_of_many(planner, roughness, count, work + max(more, 0))[0]
    return x


def _best_of_many(
    planner: Planner, roughness: Roughness, count: int, work: float
) -> tuple[Array, float]:
    """The points of `_scouted`, and the error that is beyond doubt at the worst of them.

    One walk starts from each of many points, half of them spread by volume and half by cells. The
    quarter that score most get four times the walks, and so on, in rounds of a share of `work`.
    """
    equation, runner, trial = planner.equation, planner.runner, planner.best
    shape, stage = equation.shape, first_stage(f"{planner.name} scouts")

    def affordable(steps: float) -> int:
        """The walks of a round, if each takes this many steps."""
        fewest = np.clip(SCOUTING_SHARE * UNASKED_STEPS / steps, 4 * count, SCOUTS[0])
        return int(np.clip(SCOUTING_SHARE * work / steps, fewest, SCOUTS[1]))

    walks = affordable(trial.steps)
    rows = np.random.default_rng([runner.seed, stage]).choice(len(roughness.leaves), walks // 2)
    by_cells = shape.pull_inside(roughness.middles[rows].T)
    x = np.hstack([shape.interior_points(even_cube(shape.dimension + 1, walks // 2)), by_cells])
    x = x[:, ~roughness.near_jumps(x)]
    rule, totals, found = planner.pilots.rule(trial.slowdown), np.zeros(x.shape[1]), 0.0
    while (points := x.shape[1]) > count:
        times, paths = equation.cycled_horizons(points), walks // points
        scheme = Coupled(rule, 0, planner.scales.burn_in, times, planner.lattice)
        job = PointWalks(equation, scheme, x, None, trial.control)
        before = runner.steps
        tally = sample(job, paths, (runner.seed, stage, walks, points), runner.spend)
        walks = min(walks, affordable((runner.steps - before) / (paths * points)))
        if paths >= FEWEST_PATHS:
            found = float((np.abs(tally.mean) - SIGNIFICANT * tally.stderr).max())
        totals += paths * tally.mean[:, 0]
        kept = np.argsort(-np.abs(totals), kind="stable")[: max(min(points, walks) // 4, count)]
        x, totals = x[:, kept], totals[kept]
    return x, found


class Suspects(NamedTuple):
    """Where to check a fit, and its largest error on the Dirichlet parts, which needs no walk."""

    points: Array
    on_dirichlet: float


def suspects(
    equation: Equation,
    control: Control,
    count: int,
    roughness: Roughness | None,
    features: Sequence[Feature],
    scouted: Array | None = None,
    better: Control | None = None,
) -> Suspects:
    """About `count` points at which to check a fit, besides the far ends of the domain.

    A third of `count` lie where the residual is largest, and a third are `scouted` or else spread
    over the interior. The residual is read from the cells of `roughness`, or else evaluated on a
    lattice and at the vertices. A point in each of the strongest `features` is added. If a `better`
    fit is given, so are the points where the two fits differ most.
    """
    shape, d, apart = equation.shape, equation.shape.dimension, equation.shape.extent / 20
    cube, ones = even_cube(d + 1, LOOKED_AT), np.ones(LOOKED_AT)
    inside, boundary = shape.interior_points(cube), shape.boundary_points(cube, equation.geometry)
    blocks = [interior_block(inside, ones), *boundary_blocks(equation, *boundary, ones)]
    worst, on_dirichlet = [], 0.0

    def is_claimed(x: Array) -> Array:
        """Whether accuracy is claimed at each point, as it is everywhere but next to a jump."""
        return ~roughness.near_jumps(x) if roughness else np.ones(x.shape[1], bool)

    if roughness is not None:
        worst.append(_peaks(roughness.worst_points(), roughness.curable_errors, count // 3, apart))
        blocks += [block for block, _ in roughness.cells.blocks() if block.kind == EXIT]
    for block in blocks + _at_vertices(equation):
        block = block._replace(times=equation.cycled_horizons(len(block.weights)))
        if block.kind == EXIT:
            sizes = np.abs(residual(equation, control, block))
            on_dirichlet = max(on_dirichlet, sizes[is_claimed(block.points)].max(initial=0))
        elif roughness is None:
            sizes = np.abs(residual(equation, control, block))
            worst.append(_peaks(block.points, sizes, count // 6, apart))
    if better is not None:
        x = np.hstack([inside, boundary.points])
        gaps = better(x) - control(x)
        gaps -= gaps[:LOOKED_AT].mean() * equation.is_pure_neumann
        worst.append(_peaks(x, np.abs(gaps), count // 6, apart))
    for feature in resolved(features, d)[: count // 2]:  # off centre, to avoid a point source
        worst.append(shape.pull_inside(feature.center[:, None] + feature.width / 10))
    # A smooth error tends to peak at the far ends of the domain.
    ends = shape.pull_inside(np.where(tensor_degrees(d, 1), shape.upper, shape.lower).T)
    if scouted is not None:  # the scouts stand in for all but the ends where u is least and largest
        ends = ends[:, np.argsort(control(ends), kind="stable")[[0, -1]]]
    worst.append(inside[:, : count // 3] if scouted is None else scouted)
    points = np.unique(np.hstack([*worst, ends]), axis=1)
    return Suspects(points[:, is_claimed(points)], float(on_dirichlet))


def _at_vertices(equation: Equation) -> list[Block]:
    """Boundary blocks at the facets' vertices: errors peak at corners, which lattices miss.

    Of a very fine mesh, only a sample of the Dirichlet facets is taken.
    """
    if equation.shape.is_curved:
        return []
    vertices, normals, faces = equation.shape.facets(equation.geometry)
    d, on_parts = vertices.shape[1], np.flatnonzero(equation.geometry.parts[faces] != REFLECTING)
    if len(faces) > MOST_FACETS:  # so fine a mesh has few true corners
        kept = on_parts[:: len(on_parts) // MOST_FACETS + 1]
        vertices, normals, faces = vertices[kept], normals[kept], faces[kept]
    # Move slightly into the facet, because the value at a joint of two parts may be either part's.
    near = vertices + 1e-9 * (vertices.mean(axis=1, keepdims=True) - vertices)
    x = equation.shape.pull_inside(near.reshape(-1, d).T)
    rule = x, np.repeat(normals, d, axis=0).T, np.repeat(faces, d), np.ones(x.shape[1])
    return list(boundary_blocks(equation, *rule))


def _peaks(x: Array, sizes: Array, count: int, apart: float) -> Array:
    """Up to `count` columns of x with the largest `sizes`, more than `apart` from each other."""
    top = np.argsort(-sizes, kind="stable")[:4096]
    x = x[:, top]
    chosen: list[Array] = []
    while x.shape[1] and len(chosen) < count:
        chosen.append(x[:, 0])
        x = x[:, np.linalg.norm(x - x[:, :1], axis=0) > apart]
    return np.array(chosen).reshape(-1, len(x)).T


def largest_error(
    equation: Equation,
    plan: Plan,
    x: Array,
    runner: Runner,
    name: str,
    tol: float,
    estimate: float = np.inf,
    local_error: float = 0.0,
    first: int = CHECKING_PATHS,
    scouting: int = 0,
) -> float:
    """The largest error of a control: the bound that walks from x give, at two standard errors.

    Where the walks show only noise, an `estimate` from refinement may lower that bound, but not
    below their mean or its standard error. The result is at least `local_error`, which the residual
    suggests for the places between the points.

    Each point starts with `first` paths. Walks go on at the points that could hold the largest
    error, until the bound is within `tol` or a significant error exceeds `tol`. They then sharpen
    the bound, with about as much work as the call did before its `scouting` steps, less those. If
    the bound exceeds both `tol` and `estimate`, a second check follows at two step sizes, and the
    lesser bound is returned.
    """
    method, count = plan.at_points(equation, x), x.shape[1]
    work = np.minimum(runner.steps - 2 * scouting, [np.inf, SHARPENING_STEPS])
    samples = Samples(runner, name, method._replace(two_steps=False), count)
    work = samples.ledger.record.setdefault("sharpening", work)  # for a resumed call
    bound = partial(_bound, tol, estimate, local_error, first, work)
    error = bound(samples)
    if error > max(tol, estimate):  # at a singular point, this may be only the step's bias
        samples = Samples(runner, f"{name} at two steps", method, count)
        most = np.array(runner.steps + max(runner.steps, UNASKED_STEPS))
        planned, most = runner.planned, samples.ledger.record.setdefault("work", most)
        runner.planned = min(planned, float(most))
        with contextlib.suppress(OutOfWork):
            error = min(error, bound(samples))
        runner.planned = planned
    return error


def _bound(
    tol: float, estimate: float, local_error: float, first: int, work: Array, samples: Samples
) -> float:
    """The bound of `largest_error`, from passes of walks that are added to `samples`.

    `work` holds two limits on the steps that may sharpen the bound: the first
    applies while the bound exceeds `tol`, and the second once it is within `tol`.
    """
    # The checkpoint keeps the number of passes, each point's target for its standard error, and the
    # limit on paths, so that a check can resume.
    record, count = samples.ledger.record, len(samples.level)
    passes = record.setdefault("passes", np.zeros(1, int))
    targets = record.setdefault("targets", np.full(count, np.inf))
    most_now = record.setdefault("most", np.array([np.inf]))[:1]
    while True:
        samples.walk(first, tol=targets, most=most_now[0])
        errors, stderr = np.abs(samples.value[:, 0]), samples.stderr[:, 0]
        certain = errors - SIGNIFICANT * stderr
        estimates = np.where(certain > 0, np.inf, np.maximum(estimate, errors))
        # What the error may add between the points, which seldom hit its very peak. An error that
        # refinement did not foresee has an unknown shape, and gets twice the allowance.
        between = np.where(certain > estimate, certain, certain / 2)
        between, local = np.maximum(between, 0), local_error / OF_LOCAL_ERROR
        bounds = errors + np.maximum(2 * stderr + between, local)
        bounds = np.minimum(bounds, np.maximum(estimates, stderr))
        error = max(local_error, bounds.max())
        likely_error = max(local_error / (2 if error > tol else 1), (errors - stderr).max())
        significant_error = (errors + np.maximum(between, local))[certain > 0].max(
            initial=local_error
        )
        if passes[0] == MOST_PASSES:
            return float(error)
        # Walks from singular places take far more steps than the plan's average.
        most_beyond_tol, most_within_tol = work / (samples.steps / samples.paths).sum()
        if error > tol > significant_error:
            # At a single step size, an error that contradicts the estimate may be bias, which more
            # paths would not remove.
            may_be_bias = estimate <= tol and not samples.method.two_steps
            aim = tol
            most_now[0] = max(most_beyond_tol, GROWTH * first) if may_be_bias else np.inf
        else:  # a bound below `aim` would not be worth its walks
            aim = max(2 * likely_error, min(estimate, error / 2))
            most_now[0] = most_beyond_tol if error > tol else most_within_tol
        is_noise = (certain <= 0) & (estimate <= aim) & (errors <= max(aim, tol))
        wanted = np.where(is_noise, aim, np.maximum((aim - between - errors) / 2, aim / 6))
        targets[:] = np.maximum(wanted, stderr / 2)  # at most halve it: errors may be chance
        passes[0] += 1
