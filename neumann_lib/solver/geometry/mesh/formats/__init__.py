"""Readers of mesh files. Each turns a file's bytes into vertices (n, 3) and triangles (m, 3).

trimesh reads OBJ. The other formats state their own length, and are read here: trimesh does not
check that length, misreads several valid layouts, and needs gigabytes for a large text file.
"""

from .obj import read_obj
from .off import read_off
from .ply import read_ply
from .stl import read_stl

READERS = {"stl": read_stl, "obj": read_obj, "ply": read_ply, "off": read_off}
