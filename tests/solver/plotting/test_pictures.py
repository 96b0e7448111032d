"""Pictures beyond a convex plane domain."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import neumann_lib as nl


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_picture_holds_materials_patches_and_point_sources(d):
    problem = nl.Problem(
        nl.Box([0] * d, [1] * d),
        [nl.PointSource([0.2] * d), nl.PointSource([0.8] * d, -1)],
        conductivity=1,
        materials=[nl.Material(nl.Box([0.5] * d, [2] * d), 50)],
        dirichlet=nl.Dirichlet(nl.Ball([0] + [0.5] * (d - 1), 0.2)),
    )
    ax = nl.plot(problem)
    plt.close(ax.figure)
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert labels == {"flux", "Dirichlet 1", "k = 50", "point source", "point sink"}
    assert (ax.name == "3d") == (d == 3)
    if d > 1:
        ax = nl.plot(problem, ax=Figure().subplots(), section=("z", 0.6) if d == 3 else None)
        (patch,) = (c for c in ax.collections if c.get_label() == "Dirichlet 1")
        length = np.linalg.norm(np.diff(patch.get_segments(), axis=1), axis=2).sum()
        assert length == pytest.approx(0.4 if d == 2 else 2 * 0.03**0.5, abs=0.005)
        assert ax.patches[0].get_path().get_extents().bounds == pytest.approx([0.5] * 4)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_picture_says_when_its_field_has_a_large_error(d):
    problem = nl.Problem(nl.Box([0] * d, [1] * d), 1, dirichlet=nl.Dirichlet(lambda x: x[0] == 0))
    u = nl.field(problem, tol=1e-6, seed=1)  # which runs from 0 to 1
    assert not nl.plot(u, ax=Figure().subplots()).texts
    u._error = 0.2
    (note,) = nl.plot(u, ax=Figure().subplots()).texts
    assert note.get_text() == "u may be off by 0.2,\nor 20% of its range"
