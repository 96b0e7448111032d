"""The cosine series for the Euler scheme's bias, against walks and against the corner's loss."""

import numpy as np
import pytest

from neumann_lib import paper
from neumann_lib.paper import examples
from paper_tables.euler_series import euler_bias


@pytest.mark.parametrize("corners", ["paper", "mended"])
def test_the_series_is_the_mean_of_the_walks(corners):
    problem, scheme, point = (
        examples.pure(1),
        paper.Euler(0.04, 0.08, corners),
        np.array([0.4, 0.2]),
    )
    walked = paper.solve(problem, point, scheme=scheme, horizon=2, paths=100_000, seed=1)
    bias = walked.value[0] - problem.exact(point)
    assert abs(bias - euler_bias(1, scheme, 2, point)[0]) < 4 * walked.stderr[0] < abs(bias) / 2


def test_the_nearest_side_alone_loses_the_flux_of_the_corners():
    def rate(corners):
        scheme = paper.Euler(0.01, 0.001, corners)
        return (euler_bias(1, scheme, 21, [0, 0]) - euler_bias(1, scheme, 20, [0, 0]))[0]

    assert abs(rate("mended")) < 1e-8  # the kernel is cut at 6 ξ, which loses 2e-9 of its mass
    assert rate("paper") == pytest.approx(-0.001 * np.sinh(2) / np.sqrt(2 * np.pi), rel=0.01)
