"""A solid bounded by triangles, each of which is a face.

solid           turns the arguments of `Mesh` into triangles, using the next ten modules
reading         files, arrays and trimesh objects, as vertices and triangles
formats/        a reader for each kind of file
stitching       joins triangles into a surface on which each triangle knows its neighbours
openings        the repair of holes and inner walls
shells          the winding of a closed surface, and its bodies and cavities
assemblies      the bodies in one surface, and the check of a solid against its input
shell_search    the shells of a surface whose triangles come in any order
union           the union of bodies that overlap or touch
overlaps        the repair of a surface that folds over, or passes through, itself
extra           the import of trimesh and manifold3d
triangles       compiled searches among the triangles
geometry        the queries of the walks, with a grid for quick bounds
shape           the class that users see, and the rest of the contract
singular_edges  the edges near which steps must be short
"""

from . import singular_edges as singular_edges
from .shape import Mesh

__all__ = ["Mesh"]
