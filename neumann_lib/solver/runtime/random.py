"""Random numbers generated in bulk, in loops that vectorise.

The bits come from 64 interleaved xoshiro256++ generators (Blackman and Vigna, 2021). Variates are
float32 and use 31 random bits, so normals are at most about 6.5, and exponentials about 21.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Array, aligned
from .jit import inline, prefer_wide_vectors, subroutine

LANES, DRAWS = 64, 4  # the generators, and the draws from each while its state is in registers
CHUNK = 2 * LANES * DRAWS  # variates made at a time
NORMAL, UNIFORM = range(2)  # the rows of `Stream.pools`
f32, i32, u64 = np.float32, np.int32, np.uint64


class Stream(NamedTuple):
    """A source of random numbers that kernels can draw from."""

    state: Array  # four 64-bit words for each generator
    bits: Array  # the generators' latest output, as 64-bit integers
    words: Array  # `bits`, seen as 32-bit integers
    pools: Array  # (2, CHUNK): normals and uniforms, for code that draws them one by one
    left: Array  # (2,): how many variates remain in each pool


def new_stream(rng: np.random.Generator) -> Stream:
    """A stream seeded from one of NumPy's generators."""
    state, bits = aligned(4 * LANES, dtype=u64), aligned(LANES * DRAWS, dtype=u64)
    state[:] = rng.bit_generator.random_raw(4 * LANES)
    return Stream(state, bits, bits.view(i32), aligned(2, CHUNK, dtype=f32), np.zeros(2, np.int64))


def variates(count: int) -> Array:
    """A float32 buffer for `count` variates, padded because it is filled in whole chunks."""
    return aligned(count + CHUNK, dtype=f32)


@inline
def _next_bits(s: Array, bits: Array) -> None:
    """Advance the generators in the state `s`, and write their output to `bits`."""
    prefer_wide_vectors()
    for j in range(LANES):
        s0, s1, s2, s3 = s[j], s[LANES + j], s[2 * LANES + j], s[3 * LANES + j]
        for k in range(DRAWS):
            total = s0 + s3
            bits[k * LANES + j] = ((total << u64(23)) | (total >> u64(41))) + s0
            s2, s3 = s2 ^ s0, s3 ^ s1
            s0, s1, s2 = s0 ^ s3, s1 ^ s2, s2 ^ (s1 << u64(17))
            s3 = (s3 << u64(45)) | (s3 >> u64(19))
        s[j], s[LANES + j], s[2 * LANES + j], s[3 * LANES + j] = s0, s1, s2, s3


@inline
def _uniform_from(word: np.int32) -> np.float32:
    """A uniform variate on (0, 1], from the low 31 bits of a random word."""
    return f32(i32((word & 0x7FFFFFFF) | 1)) * f32(2.0**-31)


@inline
def _reduce_for_log(u: np.float32) -> tuple[np.float32, np.float32]:
    """Range reduction: the integer e and the small s for which ln u = e ln 2 + 2 atanh s."""
    pattern = f32(u).view(i32)
    exponent = i32(i32(pattern - 0x3F3504F3) >> 23)  # leaves a mantissa between √½ and √2
    mantissa = i32(pattern - (exponent << 23)).view(f32)
    return f32(exponent), (mantissa - f32(1)) / (mantissa + f32(1))


@inline
def _minus_log_of_reduced(exponent: np.float32, s: np.float32, c: float) -> np.float32:
    """−c ln u by the series of atanh, given the exponent and s from `_reduce_for_log`."""
    q = s * s
    series = f32(2 * c) + q * (f32(2 * c / 3) + q * (f32(2 * c / 5) + q * f32(2 * c / 7)))
    return exponent * f32(-c * np.log(2)) - s * series


@inline
def minus_log(u: np.float32, c: float) -> np.float32:
    """−c ln u, by a series. A call to the library's log would stop a loop from vectorising."""
    exponent, s = _reduce_for_log(u)
    return _minus_log_of_reduced(exponent, s, c)


@inline
def _angle(word: np.int32) -> np.float32:
    """A uniform angle between −π/4 and π/4, from all but the lowest bit of a random word."""
    return f32(i32(word | 1)) * f32(np.pi / 2**33)


@inline
def _direction(t: np.float32, word: np.int32) -> tuple[np.float32, np.float32]:
    """A uniform point (x, y) of the unit circle, from a random word and its `_angle` t.

    The point is (±cos 2t, sin 2t), and the word's lowest bit chooses the sign.
    """
    q = t * t
    sin = t + t * q * (
        f32(-1 / 6) + q * (f32(1 / 120) + q * (f32(-1 / 5040) + q * f32(1 / 362880)))
    )
    cos = f32(1) + q * (f32(-1 / 2) + q * (f32(1 / 24) + q * (f32(-1 / 720) + q * f32(1 / 40320))))
    x = f32(1) - f32(2) * sin * sin
    return i32(f32(x).view(i32) ^ (word << 31)).view(f32), f32(2) * sin * cos


@subroutine
def fill_normals(stream: Stream, out: Array, count: int) -> None:
    """Fill `out` with `count` standard normals, by the Box-Muller method."""
    prefer_wide_vectors()
    words, half = stream.words, CHUNK // 2
    for start in range(0, count, CHUNK):
        _next_bits(stream.state, stream.bits)
        chunk = out[start:]
        # Each operation depends on the one before. Several short loops let the processor work on
        # more variates at once than one long loop would.
        for j in range(half):
            chunk[j] = _uniform_from(words[j])
        for j in range(half):
            chunk[j], chunk[half + j] = _reduce_for_log(chunk[j])
        for j in range(half):
            chunk[j] = _minus_log_of_reduced(chunk[j], chunk[half + j], 2.0)
            chunk[half + j] = _angle(words[half + j])
        for j in range(half):
            x, y = _direction(chunk[half + j], words[half + j])
            radius = np.sqrt(chunk[j])
            chunk[j], chunk[half + j] = radius * x, radius * y


@subroutine
def fill_uniforms(stream: Stream, out: Array, count: int) -> None:
    """Fill `out` with `count` uniforms on (0, 1]."""
    for start in range(0, count, CHUNK):
        _next_bits(stream.state, stream.bits)
        chunk = out[start:]
        for j in range(CHUNK):
            chunk[j] = _uniform_from(stream.words[j])


@inline
def normal(stream: Stream) -> float:
    """Draw one standard normal from the stream's pool, which is refilled when it is empty."""
    if stream.left[NORMAL] == 0:
        stream.left[NORMAL] = CHUNK
        fill_normals(stream, stream.pools[NORMAL], stream.left[NORMAL])
    return _take(stream, NORMAL)


@inline
def uniform(stream: Stream) -> float:
    """Draw one uniform on (0, 1] from the stream's pool, which is refilled when it is empty."""
    if stream.left[UNIFORM] == 0:
        stream.left[UNIFORM] = CHUNK
        fill_uniforms(stream, stream.pools[UNIFORM], stream.left[UNIFORM])
    return _take(stream, UNIFORM)


@inline
def _take(stream: Stream, pool: int) -> float:
    """Remove and return the next variate of a pool, which must not be empty."""
    stream.left[pool] -= 1
    return np.float64(stream.pools[pool, stream.left[pool]])


@subroutine
def fill_exponentials(stream: Stream, out: Array, count: int) -> None:
    """Fill `out` with `count` exponentials of mean 1. None is zero."""
    fill_uniforms(stream, out, count)
    for j in range(count):
        out[j] = max(minus_log(out[j], 1.0), f32(2.0**-25))
