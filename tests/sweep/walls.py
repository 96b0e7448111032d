"""A wall of layers that warms up, with its truth by elements that are solved exactly in time."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

import neumann_lib as nl

Array = np.ndarray
ELEMENTS = 200  # in each layer of the coarse mesh; the fine one has twice as many


class Wall(NamedTuple):
    """It starts at 0. Its left face is held at 1, and its right one meets air at 0."""

    faces: Array  # of the layers, from 0
    conductivities: Array
    capacities: Array
    h: float

    def problem(self) -> tuple[nl.Problem, nl.Dirichlet, list[nl.Material]]:
        """With its held face, and its layers."""
        layers = [
            nl.Material(nl.Box([left], [right]), k, capacity)
            for left, right, k, capacity in zip(
                self.faces[:-1], self.faces[1:], self.conductivities, self.capacities, strict=True
            )
        ]
        held = nl.Dirichlet(lambda x: x[0] == 0, 1)
        problem = nl.Problem(
            nl.Box([0], self.faces[-1:]),
            conductivity=self.conductivities[0],
            capacity=self.capacities[0],
            materials=layers[1:],
            boundary=[nl.Convection(h=self.h), held],
            initial=0,
        )
        return problem, held, layers

    def truth(self, time: float) -> tuple[Array, Array, Array]:
        """The coarse nodes; there u, and after those the flow in and the mean in the second layer.

        The third array bounds the errors of the second.
        """
        (x, coarse), (_, fine) = self._solved(time, 1), self._solved(time, 2)
        return x, fine + (fine - coarse) / 3, np.abs(fine - coarse) / 3

    def _solved(self, time: float, refinement: int) -> tuple[Array, Array]:
        """By linear elements with lumped masses."""
        count = refinement * ELEMENTS
        lengths = np.repeat(np.diff(self.faces) / count, count)
        links = np.repeat(self.conductivities, count) / lengths
        masses = np.convolve(np.repeat(self.capacities, count) * lengths, [0.5, 0.5])[1:]
        diagonal, roots = links + np.append(links[1:], self.h), np.sqrt(masses)
        rates, modes = eigh_tridiagonal(diagonal / masses, -links[1:] / roots[1:] / roots[:-1])
        gains = modes[0] * links[0] / roots[0]
        u = np.append(1, modes @ (-gains * np.expm1(-rates * time) / rates) / roots)
        second = u[count : 2 * count + 1]
        mean = (second[1:] + second[:-1]).mean() / 2
        x = np.append(0, lengths.cumsum()).clip(max=self.faces[-1])
        return x[::refinement], np.append(u[::refinement], [links[0] * (1 - u[1]), mean])
