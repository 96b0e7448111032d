"""One call of the solver on one draw, and the table that sums up many such trials."""

import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import neumann_lib as nl

from .kinds import draw

SHARES = 0.03, 0.01, 0.003  # of the solution's size: the tolerances that are asked for, in turn
BUDGET = 1e8  # steps, which is some seconds
LEAST_COVERAGE = 0.9


class Trial(NamedTuple):
    """What came of one call. For `field`, the error is the largest, and the bar is `u.error`."""

    kind: str
    number: int
    call: str
    tol: float
    error: float = np.nan
    bar: float = np.nan
    doubt: float = 0.0  # of the truth
    seconds: float = np.nan  # of the processor
    message: str = ""  # of a warning, or of the exception that left no answer

    @property
    def has_failed(self) -> bool:
        return bool(np.isnan(self.error))

    @property
    def is_covered(self) -> bool:
        """Whether the truth is within two standard errors, or within a field's error."""
        return bool(abs(self.error) <= self.bar * (1 if self.call == "field" else 2) + self.doubt)


def run(kind: str, number: int, call: str) -> Trial | None:
    """Call `solve` at the draw's first point, or `field` and compare it at all of them.

    The calls "flow" and "mean" ask the draw's question of that name; None if it has none.
    """
    try:
        problem, points, truth, doubt, horizon, ambient, flow, mean = draw(kind, number)
    except ValueError as refusal:  # the library would not even state the problem
        return Trial(kind, number, call, np.nan, seconds=0.0, message=str(refusal))
    # Metal in air is nearly uniform, so there its rise above the air sets the size.
    size = max(np.ptp(truth), np.abs(truth - ambient).max() / 10)
    if call == "field" and points.shape[1] > 3:
        return None
    question = {"flow": flow, "mean": mean}.get(call)
    if call in ("flow", "mean"):
        if question is None:
            return None
        doubt, size = question.doubt, abs(question.truth) if call == "flow" else size
    trial = Trial(kind, number, call, SHARES[number % len(SHARES)] * size, doubt=doubt)
    options: dict[str, Any] = {
        "tol": trial.tol,
        "horizon": horizon,
        "budget": BUDGET,
        "seed": number,
    }
    options |= {"workers": 1, "progress": False}
    started = time.process_time()
    with warnings.catch_warnings(record=True, action="always") as told:
        try:
            if call == "solve":
                estimate = nl.solve(problem, points[0], **options)
                error, bar = estimate.value[0] - truth[0], estimate.stderr[0]
            elif question is not None:
                ask = nl.flow if call == "flow" else _mean_over
                answer = ask(question.problem, question.place, **options)
                error, bar = answer.value - question.truth, answer.stderr
            else:
                u = nl.field(problem, **options)
                error, bar = np.abs(u(points) - truth).max(), u.error
        except (RuntimeError, ValueError) as failure:
            return trial._replace(seconds=time.process_time() - started, message=str(failure))
    message = str(told[0].message) if told else ""
    return trial._replace(
        error=error, bar=bar, seconds=time.process_time() - started, message=message
    )


def _mean_over(problem: nl.Problem, place: Any, **options: Any) -> nl.Integral:
    return nl.integrate(problem, over=place, mean=True, **options)


def is_sound(trials: Sequence[Trial]) -> bool:
    """Whether every trial gave an answer, and enough answers hold the truth, warned of or not."""
    coverage = np.mean([trial.is_covered for trial in trials])
    return bool(coverage >= LEAST_COVERAGE) and not any(trial.has_failed for trial in trials)


def summary(trials: Sequence[Trial], baseline_step: float) -> list[str]:
    """A row of the table, for the trials of one kind and call."""
    answers = [trial for trial in trials if not trial.has_failed]
    errors, bars = np.reshape([(t.error, np.hypot(t.bar, t.doubt)) for t in answers], (-1, 2)).T
    scores, mean = errors / (bars + 1e-300), ""
    if answers and trials[0].call != "field":
        mean = f"{scores.mean():+.2g} ± {len(scores) ** -0.5:.2f}"
    elif answers:
        mean = f"{np.median(scores):.2g}"
    costs = np.array([trial.seconds for trial in trials]) / baseline_step
    counts = f"{sum(trial.is_covered for trial in answers)} of {len(answers)}"
    warned, failed = sum(bool(trial.message) for trial in answers), len(trials) - len(answers)
    return [trials[0].kind, counts, mean, str(warned), str(failed), f"{np.median(costs):.1e}"]
