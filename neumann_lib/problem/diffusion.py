"""The diffusion a: a positive number, a positive definite matrix, or a function that gives one."""

from typing import Any

import numpy as np

from ..paper.checks import show
from ..runtime.arrays import Array
from .functions import MATRIX, NUMBER, Function


def as_matrices(a: Array, d: int) -> Array:
    """A diffusion's values as matrices (d, d, m). Numbers (m,) become multiples of the identity."""
    return a if a.ndim == 3 else np.eye(d)[:, :, None] * a


def checked_tensor(name: str, given: Any, x: Array) -> tuple[Function, float, float]:
    """Check that a coefficient is positive, or symmetric positive definite, at the points x.

    Returns it as a `Function`, with its least and its largest eigenvalue at those points.
    """
    function = Function(name, given, (x,), (NUMBER, MATRIX))
    a = function(x)
    matrices = np.moveaxis(as_matrices(a, 1), -1, 0)
    if np.abs(matrices - matrices.transpose(0, 2, 1)).max() > 1e-9 * np.abs(a).max():
        raise ValueError(f"{name} must be a symmetric matrix; give (a + a.T) / 2, or σ σᵀ")
    eigenvalues = np.linalg.eigvalsh(matrices)
    least = eigenvalues[:, 0]
    if least.min() <= 1e-12 * eigenvalues.max():
        raise ValueError(
            f"{name} must be positive definite, but has eigenvalue {least.min():.3g} at "
            f"{show(x[:, least.argmin()])}; give a positive number or matrix"
        )
    return function, float(least.min()), float(eigenvalues.max())
