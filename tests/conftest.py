import os
import signal

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
# A shell's background jobs ignore Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def one_thread_by_default(monkeypatch):
    """Test processes that run side by side already fill the cores. The bits are the same."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


@pytest.fixture
def by_the_solver(monkeypatch):
    """Keep the paper's problems with the solver, so that its own schemes are tested."""
    monkeypatch.setattr("neumann_lib.solver.calls.handover.papers_problem", lambda _: None)


@pytest.fixture(params=["paper", "solver"])
def by_either(request):
    if request.param == "solver":
        request.getfixturevalue("by_the_solver")
