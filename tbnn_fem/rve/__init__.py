"""Periodic homogenization: from a unit cell and F to the mean P and W."""

from .batch import Homogenization, homogenize
from .cell import Cell
from .cell_file import read_cell
from .inclusions import Inclusion
from .solver import RVE

__all__ = ["RVE", "Cell", "Homogenization", "Inclusion", "homogenize", "read_cell"]
