"""A polygon, convex or not, with holes. Its edges are its faces."""

from .shape import Polygon

__all__ = ["Polygon"]
