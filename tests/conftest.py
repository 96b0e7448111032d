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
