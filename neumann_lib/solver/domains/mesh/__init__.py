"""A solid bounded by triangles, each of which is a face.

reading         files, arrays and trimesh objects, as vertices and triangles
stitching       from those to one closed surface that is wound outwards
overlaps        the repair of a surface that folds over, or passes through, itself
triangles       compiled searches among the triangles
geometry        the queries of the walks, with a grid for quick bounds
shape           the class that users see, and the rest of the contract
singular_edges  the edges near which steps must be short
"""

from . import singular_edges as singular_edges  # registers its queries
from .shape import Mesh

__all__ = ["Mesh"]
