"""Mesh files and gmsh, as plain arrays."""
