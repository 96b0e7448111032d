"""Timing that carries from machine to machine: in steps of the baseline loop."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import plain_euler


def timed(
    call: Callable[[], Any], clock: Callable[[], float] = time.process_time
) -> tuple[float, Any]:
    """The time that `call` takes, by default CPU time, and its result."""
    start = clock()
    result = call()
    return clock() - start, result


def baseline_step() -> float:
    """The CPU time of one step of the baseline loop just now, at its best."""
    walk = partial(plain_euler.baseline, np.random.default_rng(0), 50, 20_000, 1e-3)
    return min(timed(walk)[0] for _ in range(5)) / 1e6


def cost(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least CPU time of `call` in baseline steps, and its result.

    The baseline is timed before and after each repeat, since a shared machine's speed drifts.
    """
    steps, runs = [baseline_step()], []
    for _ in range(repeats):
        runs.append(timed(call))
        steps.append(baseline_step())
    return min(seconds for seconds, _ in runs) / min(steps), runs[0][1]


def in_new_process(code: str) -> tuple[float, float]:
    """The CPU time, in baseline steps, and the peak megabytes of a new Python that runs `code`."""
    report = (
        "import resource, sys, time\n"
        "peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss\n"
        "print(time.process_time(), peak / (1e6 if sys.platform == 'darwin' else 1e3))"
    )
    # Through a shell that forks, or Linux would report this process's peak as the child's.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, f"{code}\n{report}"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    seconds, megabytes = subprocess.check_output(command, env=environment).split()
    return float(seconds) / baseline_step(), float(megabytes)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    names = [line.partition(":")[2] for line in text.splitlines() if line.startswith("model name")]
    name = names[0].strip() if names else platform.processor()
    return f"{name}, {os.cpu_count()} cores" + ", AVX-512" * ("avx512f" in text)
