"""Fields whose function is given, so that no solve is needed to test what is read off them."""

from types import SimpleNamespace

import numpy as np

import neumann_lib as nl
from neumann_lib.solver.fields.fitted import FittedField
from neumann_lib.solver.problems.statement import equation_of

STEP = 1e-5  # of the central differences


def field_of(domain, function, **terms):
    def derivative(axes, x):
        if not axes:
            return function(x)
        step = STEP * np.eye(len(x))[:, axes[:1]]
        return (derivative(axes[1:], x + step) - derivative(axes[1:], x - step)) / (2 * STEP)

    def apply(operator, x):
        [([(axes, _)], _)] = operator
        return derivative(list(axes), x)

    problem, no_jumps = nl.Problem(domain, **terms), np.empty((domain.dimension, 0))
    field = nl.Field(problem, {}, 0.0, 0.0, no_jumps, (0, 0.0))
    field._fitted = FittedField(equation_of(problem), SimpleNamespace(apply=apply), 0.0, no_jumps)
    return field
