"""Timing that carries from machine to machine: in steps of the baseline loop."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from . import plain_euler


def best(
    call: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.process_time
) -> tuple[float, Any]:
    """The least time that `call` takes, by default CPU time, and its result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = call()
        times.append(clock() - start)
    return min(times), result


def baseline_step() -> float:
    """The CPU time of one step of the baseline loop, at its best."""
    rng = np.random.default_rng(0)
    return best(lambda: plain_euler.baseline(rng, 200, 20_000, 1e-3), repeats=10)[0] / 4e6


def in_new_process(code: str) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of a new Python that runs `code`."""
    report = (
        "import resource, sys, time\n"
        "peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss\n"
        "print(time.process_time(), peak / (1e6 if sys.platform == 'darwin' else 1e3))"
    )
    # Through a shell that forks, or Linux would report this process's peak as the child's.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, f"{code}\n{report}"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    seconds, megabytes = subprocess.check_output(command, env=environment).split()
    return float(seconds), float(megabytes)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    names = [line.partition(":")[2] for line in text.splitlines() if line.startswith("model name")]
    name = names[0].strip() if names else platform.processor()
    return f"{name}, {os.cpu_count()} cores" + ", AVX-512" * ("avx512f" in text)
