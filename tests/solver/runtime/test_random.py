"""The random streams, their float32 arithmetic, and the machine code of the hot loops."""

import functools
import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats

from neumann_lib import examples
from neumann_lib.paper.runner import sample as _sample
from neumann_lib.solver.fitting import polynomials
from neumann_lib.solver.runtime import jit, random
from neumann_lib.solver.runtime.random import CHUNK, LANES, fill_exponentials, new_stream, variates

N = 2**23


@functools.cache
def from_python(subroutine):
    """The same code, with the entry for Python that the library leaves out."""
    return numba.njit(**jit.KERNEL)(subroutine.py_func)


def draw(fill, rng, count=N):
    from_python(fill)(new_stream(np.random.default_rng(rng)), out := variates(count), count)
    return out[:count].astype(float)


def test_the_bits_are_xoshiro256_plus_plus():
    """The published sequence from the state (1, 2, 3, 4)."""
    stream = new_stream(np.random.default_rng(0))
    stream.state[::LANES] = 1, 2, 3, 4
    from_python(random.fill_uniforms)(stream, variates(1), 1)
    assert stream.bits[::LANES].tolist() == [41943041, 58720359, 3588806011781223, 3591011842654386]


@pytest.mark.parametrize(
    ("fill", "law"),
    [
        (random.fill_normals, stats.norm),
        (random.fill_uniforms, stats.uniform),
        (fill_exponentials, stats.expon),
    ],
)
def test_moments_and_tails(fill, law):
    x = draw(fill, 1)
    for k in range(1, 5):
        assert abs(np.mean(x**k) - law.moment(k)) < 4 * np.sqrt(law.moment(2 * k) / N)
    tails = np.array([2e-6, 1e-5, 1e-4, 1e-3, 1e-2])
    levels = np.sort([0, *tails, *np.arange(1, 20) / 20, *(1 - tails), 1])
    counts = np.histogram(x, law.ppf(levels))[0]
    assert stats.chisquare(counts, N * np.diff(levels)).pvalue > 1e-4


def test_no_correlation_between_lanes_or_steps():
    x = draw(random.fill_normals, 2).reshape(-1, 2 * CHUNK)
    for values in x, x**2:
        z = np.corrcoef(values.T)[np.triu_indices(2 * CHUNK, 1)] * np.sqrt(len(x))
        assert np.abs(z).max() < 6  # of half a million
        assert abs(z.std() - 1) < 0.01


def test_no_correlation_between_batches_jobs_stages_or_seeds():
    class Normals:
        def sample(self, paths, rng, stop):
            return draw(random.fill_normals, rng, paths)

    rows = [_sample(Normals(), 2**14, key, None) for key in np.ndindex(3, 3, 3, 3)]
    z = np.corrcoef(rows)[np.triu_indices(81, 1)] * 2**7
    assert np.abs(z).max() < 5
    assert abs(z.std() - 1) < 0.05


def test_float32_is_far_below_the_noise_of_figure_1():
    """Figure 1's paths, on our normals and on float64 Box-Muller from the same bits."""
    bump_source = examples.bump().source
    stream, noise = new_stream(np.random.default_rng(3)), variates(CHUNK)
    x, scores = np.full((2, 2, CHUNK // 2), -0.5), np.zeros((2, CHUNK // 2))
    for _ in range(20_000):
        from_python(random.fill_normals)(stream, noise, CHUNK)
        first, second = stream.words.reshape(2, -1)
        radius = np.sqrt(-2 * np.log((first & 0x7FFFFFFF | 1) / 2**31))
        angle = (second | 1) * (np.pi / 2**32)
        exact = radius * np.array([np.cos(angle) * (1 - 2 * (second & 1)), np.sin(angle)])
        scores += 0.001 * bump_source(x)
        x += np.sqrt(0.001) * np.stack([noise[:CHUNK].reshape(2, -1), exact], axis=1)
        x = np.maximum(np.minimum(x, 2 - x), -2 - x)
    gap = scores[0] - scores[1]
    assert abs(gap.mean()) + 4 * gap.std() / 16 < 0.05 * scores.std() / np.sqrt(5e7)


x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 code")


@x86
def test_hot_loops_use_vector_instructions():
    stream, x = new_stream(np.random.default_rng(0)), np.zeros((2, 8))
    recipe = np.array([[-1, -1, -1], [-1, 0, -1]])
    for kernel, arguments, instruction in [
        (from_python(random.fill_normals), (stream, variates(1), 1), "sqrtps"),
        (polynomials.fill_chebyshev, (recipe, x, x, 0, x.copy()), "mulpd"),
    ]:
        fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)  # cached code cannot be read
        fresh(*arguments)
        assert re.search(instruction, fresh.inspect_asm(fresh.signatures[0]))
        if instruction == "sqrtps":  # or Intel processors would use half of each vector
            assert '"prefer-vector-width"="512"' in fresh.inspect_llvm(fresh.signatures[0])


@x86
def test_a_processor_without_avx_walks_the_same_paths():
    code = (
        "import neumann_lib as nl; from neumann_lib.examples import *\n"
        "for p in bump(), mixed(1), nl.Problem(SQUARE, bump().source, absorption=1):\n"
        "  print(nl.solve(p, [0, 0], scheme=nl.Euler(.01), horizon=1, paths=50, seed=1).value[0])"
    )
    here = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    plain = here | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    outputs = [subprocess.check_output([sys.executable, "-c", code], env=e) for e in (here, plain)]
    np.testing.assert_allclose(*(np.array(output.split(), float) for output in outputs), atol=1e-4)
