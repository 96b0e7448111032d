"""Regions of space: they check their input, sample themselves and hand kernels a `Geometry`."""

from .ball import Ball
from .box import Box
from .domain import Domain
from .polygon import Polygon

__all__ = ["Ball", "Box", "Domain", "Polygon"]
