"""Regions of space, each in a module of its own, behind one contract.

The contract has two halves: `contract.Shape`, which Python code asks, and `queries`, which
compiled code asks.
"""

from .ball import Ball
from .box import Box
from .contract import Domain, Shape, shape_of

__all__ = ["Ball", "Box", "Domain", "Shape", "shape_of"]
