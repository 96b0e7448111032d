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


def test_a_warning_excuses_no_miss_and_a_failed_trial_fails_the_sweep():
    hit = trials.Trial("kind", 0, "solve", 1.0, error=1.9, bar=1.0)
    miss, failure = hit._replace(error=-2.1, message="a warning"), hit._replace(error=np.nan)
    assert trials.is_sound([hit] * 19 + [miss])
    assert not trials.is_sound([hit, miss])
    assert not trials.is_sound([hit] * 19 + [failure])
    assert not trials.is_sound([hit._replace(call="field")])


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
