"""Periodic homogenization: from a unit cell and F to the mean P and W."""

from .accuracy import mesh_error
from .batch import Homogenization, homogenize
from .cell import Cell
from .cell_file import read_cell
from .cell_problem import RVE, Solution
from .inclusions import Inclusion
from .virtual import VirtualTest, virtual_test

__all__ = [
    "RVE",
    "Cell",
    "Homogenization",
    "Inclusion",
    "Solution",
    "VirtualTest",
    "homogenize",
    "mesh_error",
    "read_cell",
    "virtual_test",
]
