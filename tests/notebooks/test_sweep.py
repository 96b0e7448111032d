"""The sweep's truths, its verdict, and a few of its draws."""

import numpy as np
import pytest

from sweep import trials
from sweep.kinds import side
from sweep.plates import Piece, Plate


def test_the_elements_give_the_layered_wall():
    layer = Piece((0.4, 0), (0.41, 1), 0.01)  # which resists as much as all the rest, and 1% more
    plate = Plate((1, 1), conductivity=(layer,), held=(side(0, 0), side(1, 1)))
    points, truth, doubt = plate.truth(50, np.random.default_rng(0))
    x = points[:, 0]
    assert truth == pytest.approx((x + 99 * np.clip(x - 0.4, 0, 0.01)) / 1.99, abs=1e-8)
    assert doubt < 1e-6


def test_coverage_counts_only_the_answers_that_come_with_no_warning():
    hit = trials.Trial("kind", 0, "solve", 1.0, error=1.9, bar=1.0)
    miss = hit._replace(error=-2.1)
    assert trials.coverage([hit, miss, miss._replace(message="a warning")]) == 0.5
    assert trials.coverage([hit._replace(call="field")]) == 0


@pytest.mark.parametrize("kind", ["narrow_coefficient", "slot", "low_biot_number", "short_time"])
def test_the_first_draw(kind):
    trial = trials.run(kind, 0, "solve")
    assert not trial.message
    assert trial.bar <= trial.tol
    assert abs(trial.error) <= 4 * trial.bar + trial.doubt


def test_a_global_fit_is_checked_where_its_error_gathers():
    """A polynomial is worst inside a square heater, but its residual peaks at the heater's edge."""
    trial = trials.run("low_biot_number", 4003, "field")
    assert trial.is_covered and trial.bar <= trial.tol
