"""What users hold survives plain pickle, also after it has been used."""

import io
import pickle

import numpy as np
import pytest
from cases import L_VERTICES, SQUARE, assert_agrees
from surfaces import box

import neumann_lib as nl
from neumann_lib.solver.geometry.contract import shape_of


def names_in(pickled):
    """The names that a pickle imports from the package."""

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            names.update([name] * module.startswith("neumann_lib"))
            return super().find_class(module, name)

    names = set()
    Watcher(io.BytesIO(pickled)).load()
    return names


def reopened(thing):
    """A copy by way of a pickle, which must name no internal class or function."""
    assert names_in(pickled := pickle.dumps(thing)) <= {"_blank", *vars(nl.examples)}
    return pickle.loads(pickled)


def slope(x):
    return 1 + x[0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: SQUARE,
        lambda: nl.Ball([0, 0], 1),
        lambda: nl.Polygon(L_VERTICES),
        lambda: nl.Mesh(*box([0, 0, 0], [1, 2, 3])),
    ],
)
def test_a_domain_and_a_problem_on_it(make):
    problem = nl.Problem(domain := make(), slope, slope, dirichlet=nl.Dirichlet(value=slope))
    assert reopened(domain).volume == reopened(problem).domain.volume == domain.volume


@pytest.mark.parametrize("name", ["mixed", "pure", "convection", "bump"])
def test_an_example_and_its_results(name):
    problem, options = getattr(nl.examples, name)(), {"paths": 100, "seed": 1, "horizon": 1}
    estimate = nl.solve(problem, [0, 0], scheme=nl.Euler(0.01), **options)
    again = nl.solve(reopened(problem), [0, 0], scheme=nl.Euler(0.01), **options)
    assert reopened(estimate).value == again.value
    path = nl.trace(problem, [0, 0], horizon=0.1, seed=1)
    np.testing.assert_array_equal(reopened(path).points, path.points)


UNBALANCED = {"domain": SQUARE, "source": slope, "imbalance": "subtract"}
HELD = {"domain": SQUARE, "dirichlet": nl.Dirichlet(value=slope)}
FIELDS = {
    "polynomial": lambda: nl.field(nl.examples.convection(), seed=1),
    "splines": lambda: nl.field(nl.Problem(SQUARE, 1, dirichlet=nl.Dirichlet()), tol=1e-4, seed=1),
    "source": lambda: nl.field(nl.Problem(**HELD, source=nl.PointSource([0.5, 0])), seed=1),
    "transient": lambda: nl.field(nl.Problem(**UNBALANCED, initial=slope), horizon=0.2, seed=1),
    "spectral": lambda: nl.spectral(
        nl.Problem(**UNBALANCED), 3, scheme=nl.Euler(0.01), horizon=1, paths=20, seed=1
    ),
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_field_and_its_extreme(name):
    u = FIELDS[name]()
    least, again = u.min(), reopened(u)
    assert again([0.1, 0.2]) == u([0.1, 0.2]) and repr(again.min()) == repr(reopened(least))


def test_a_mesh_keeps_the_order_of_its_triangles_by_which_a_checkpoint_knows_it():
    mesh = nl.Mesh([nl.Box([0, 0, 0], [2, 1, 1]), nl.Box([0, 0, 0], [1, 2, 3])])
    twice = reopened(reopened(mesh))
    np.testing.assert_array_equal(shape_of(twice).face_probes(), shape_of(mesh).face_probes())
    assert nl.Mesh([twice, nl.Box([0, 0, -1], [1, 1, 0])]).volume == pytest.approx(8)


def test_the_parts_of_a_reopened_problem_are_still_its_own():
    air, heater = nl.Convection(h=10, ambient=20), nl.Flux(nl.Box([-1], [0]), total=5)
    problem = nl.Problem(nl.Box([0], [1]), conductivity=1, boundary=[air, heater])
    problem, air = reopened((problem, air))
    flow = reopened(nl.flow(problem, air, tol=0.01, seed=1))
    assert abs(flow.value + 5) <= 4 * flow.stderr + 1e-9 < 0.1


class Model:
    """Holds a problem whose source is one of its own methods."""

    def __init__(self, kind):
        self.power = 3
        self.problem = kind(nl.Box([0], [1]), self.source, dirichlet=nl.Dirichlet())

    def source(self, x):
        return self.power + 0 * x[0]


@pytest.mark.parametrize("kind", [nl.Problem, nl.paper.Problem])
def test_a_problem_whose_data_are_not_yet_whole_when_it_is_unpickled(kind):
    problem = reopened(Model(kind)).problem
    assert_agrees(nl.solve(problem, [0.5], scheme=nl.Euler(1e-4), seed=1), 0.75, 1e-3)


def test_the_results_of_the_papers_library():
    problem, options = nl.examples.pure(), {"scheme": nl.Euler(0.01), "horizon": 1, "paths": 20}
    u, walks = (
        nl.paper.spectral(problem, 2, **options),
        nl.paper.simulate(problem, [0, 0], **options),
    )
    assert reopened(u).centered([0, 0])([0.1, 0.2]) == u.centered([0, 0])([0.1, 0.2])
    np.testing.assert_array_equal(reopened(walks).scores, walks.scores)
    offset = nl.offset(problem, problem.exact, **options)
    assert reopened(offset).a_bar == offset.a_bar and reopened(options) == options


def test_a_later_releases_pickle_is_refused(monkeypatch):
    pickled = pickle.dumps(SQUARE)
    monkeypatch.setattr(nl, "_PICKLE_VERSION", 0)
    with pytest.raises(ValueError, match="upgrade neumann_lib"):
        pickle.loads(pickled)
