"""Pictures of fields, paths and boundaries."""

import pytest
from cases import L_VERTICES, SQUARE
from matplotlib.figure import Figure

import neumann_lib as nl


@pytest.mark.parametrize(
    "domain", [nl.Box([-1], [1]), SQUARE, nl.Ball([0] * 3, 1), nl.Polygon(L_VERTICES)]
)
def test_a_picture_holds_the_field_the_path_and_the_boundary(domain):
    problem = nl.Problem(domain, dirichlet=nl.Dirichlet(value=lambda x: 3 * x[0]))
    path = nl.trace(problem, [-0.2] * domain.dimension, seed=1)
    ax = nl.plot(nl.spectral(problem, 2, paths=20, seed=1), ax=Figure().subplots())
    drawn = ax.lines[0].get_ydata() if domain.dimension == 1 else ax.collections[0].levels
    assert drawn[[0, -1]] == pytest.approx([-3, 3], abs=0.5)
    ax = nl.plot(problem, [path], ax=Figure().subplots())
    assert len(ax.lines[0].get_xdata()) == len(path.points)
    if domain.dimension == 1:
        assert ax.get_xlabel() == "t"
    else:
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Dirichlet 1"]
