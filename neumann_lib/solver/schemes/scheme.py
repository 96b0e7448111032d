"""The interface that every scheme implements. Users make their own scheme with `CustomScheme`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..problems.equation import Equation
from ..runtime.arrays import Array
from ..walks.blocks import Block


class Scheme(ABC):
    """A method of simulating the reflected diffusion. Subclasses are frozen dataclasses."""

    def check(self, equation: Equation) -> None:  # noqa: B027
        """Raise a ValueError that names a remedy, if this scheme cannot handle the equation."""

    def identity(self, equation: Equation) -> list[Any]:
        """Text and arrays by which a checkpoint recognises this scheme."""
        return [repr(self)]

    @abstractmethod
    def batch_paths(self, equation: Equation, horizons: Array | None) -> int:
        """How many paths are best walked together. This must not depend on the machine."""

    @abstractmethod
    def walk(
        self,
        equation: Equation,
        starts: Array,
        horizons: Array | None,
        rng: np.random.Generator,
        local_time: bool = True,
    ) -> Iterator[Block]:
        """Walk from each column of `starts` (d, paths), and yield the blocks of the paths.

        A path runs until it ends by itself or reaches the last of the `horizons`, which are in
        increasing order. If `local_time` is False, FLUX blocks may be left out.
        """


def first_unhandled(equation: Equation, handled: Collection[str]) -> tuple[str, str] | None:
    """The name and the description of a feature of the equation that is not `handled`, if any."""
    return next((item for item in equation.features().items() if item[0] not in handled), None)
