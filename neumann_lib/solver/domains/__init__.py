"""Polygons and meshes, and the regions that are laid over a domain."""
