"""A solid bounded by triangles, each of which is a face.

shape       the class that users see, and the rest of the contract
geometry    the queries of the walks, with a grid for quick bounds
triangles   compiled searches among the triangles
solid       turns the arguments of `Mesh` into triangles, using the modules below
formats     the readers of STL, OBJ and OFF files; `ply` reads PLY, and `parsing` serves them all
stitching   joins triangles into a surface on which each triangle knows its neighbours
openings    the repair of holes and inner walls
shells      the winding of a closed surface, and its bodies and cavities
overlaps    the repair of a surface that folds over, or passes through, itself
assemblies  the bodies in one surface, and the check of a solid against its input
union       the union of bodies that overlap or touch
"""

from .shape import Mesh

__all__ = ["Mesh"]
