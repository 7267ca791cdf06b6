"""A finite-element mesh of a unit cell, as the energy of a periodic fluctuation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from ..materials.material import Material
from ..tensors import Array

HEXAHEDRON, TETRAHEDRON = 5, 11  # gmsh's numbers for 8 and 10 nodes
Phases = Sequence[Material | None]
Preconditioner = Callable[[Array], Array]
SMALLER = "Lower the cell's resolution, or crop or coarsen the image."


class Geometry(NamedTuple):
    points: Array  # (n, 3), on both sides of the box
    cells: Array  # in gmsh's node order
    kind: int
    node: Array  # the periodic node of each point
    volume: float  # of the cell, pores included


class State(NamedTuple):
    """Means over the box, the nodal forces per box volume, and their size before they cancel."""

    W: float
    P: Array
    force: Array
    force_scale: float


class Discretisation(ABC):
    """The displacement is (F − I) X + w, with w (nodes, 3) periodic. Cells are sorted by phase."""

    phases: Phases
    phase: Array  # of each cell
    connectivity: Array  # (cells, nodes of a cell), periodic
    weights: Array  # (cells, points), as shares of the box
    nodes: int
    bytes_needed: float
    specks: int  # parts that floated in a pore, and are left out

    @abstractmethod
    def _gradient(self, cells: slice, w: Array) -> Array:
        """From nodal values (cells, nodes, 3) to gradients (cells, points, 3, 3)."""

    @abstractmethod
    def _forces(self, cells: slice, P: Array) -> Array:
        """The transpose of `_gradient`, with the weights."""

    @abstractmethod
    def preconditioner(self, F: Array) -> Preconditioner:
        """An approximate inverse of the stiffness, from forces to displacements."""

    @abstractmethod
    def pore_ratio(self, F: Array, w: Array) -> float:
        """The volume of the most compressed pore over its volume at rest; 1 without pores."""

    @abstractmethod
    def geometry(self) -> Geometry: ...

    def fractions(self) -> Array:
        """The share of the box that each solid phase fills."""
        return np.bincount(self.phase, self.weights.sum(axis=1), len(self.phases))

    def deformations(self, F: Array, w: Array, phases: Phases) -> Iterator[tuple[slice, Material, Array]]:
        """Cells, their material and F at their points, in pieces that stay in cache."""
        bounds = np.searchsorted(self.phase, range(len(phases) + 1))
        for material, start, stop in zip(phases, bounds, bounds[1:]):
            for first in range(start, stop, 512):
                assert material is not None
                cells = slice(first, min(first + 512, stop))
                local = self._gradient(cells, w.take(self.connectivity[cells], axis=0))
                local.reshape(len(local), -1)[...] += np.tile(F.ravel(), local.shape[1])
                yield cells, material, local

    @cached_property
    def _assembly(self) -> tuple[csc_matrix, Array]:
        """The matrix that sums the cells' forces at the nodes, and room for those forces."""
        count = self.connectivity.size
        matrix = csc_matrix(
            (np.ones(count), self.connectivity.ravel(), np.arange(count + 1)), (self.nodes, count)
        )
        return matrix, np.empty((count // self.connectivity.shape[1], 3 * self.connectivity.shape[1]))

    def state(self, F: Array, w: Array, phases: Phases) -> State:
        (assembly, forces), energy, stress = self._assembly, 0.0, np.zeros(9)
        for cells, material, local in self.deformations(F, w, phases):
            W, P = material.response(local)
            weights = self.weights[cells].ravel()
            energy, stress = energy + weights @ W.ravel(), stress + weights @ P.reshape(-1, 9)
            forces[cells] = self._forces(cells, P).reshape(len(P), -1)
        return State(
            energy, stress.reshape(3, 3), assembly @ forces.reshape(-1, 3), float(np.linalg.norm(forces))
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_assembly", "_factors")}
