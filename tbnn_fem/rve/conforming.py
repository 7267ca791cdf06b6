"""Meshes from gmsh that follow the geometry, preconditioned by one factorisation of the stiffness at rest."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..files import PathLike
from ..meshes.gmsh_process import in_gmsh, with_msh
from ..tensors import Array, det
from .cell import require_memory
from .discretisation import (
    Discretisation,
    Geometry,
    Phases,
    Preconditioner,
    refuse_loose_parts,
)
from .inclusions import Body
from .meshing import of_bodies, of_file, periodic_nodes
from .periodic import PeriodicProblem, factorise


class ConformingMesh(Discretisation):
    def __init__(self, points: Array, cells: Array, kind: int, phase: Array, phases: Phases) -> None:
        order = np.argsort(phase, kind="stable")
        self.phase, self.phases = phase[order], phases
        self._geometry = Geometry(points, cells[order], kind, periodic_nodes(points))
        self.nodes = int(self._geometry.node.max()) + 1
        self.bytes_needed = 3e8 + 1500 * self.nodes ** (4 / 3)
        require_memory(self.bytes_needed)
        nodes = self._geometry.node[cells]
        links = coo_matrix(
            (np.ones(nodes.size), (nodes.ravel(), nodes[:, 0].repeat(nodes.shape[1]))), (self.nodes,) * 2
        )
        refuse_loose_parts(connected_components(links, directed=False)[0])
        problem = PeriodicProblem(self._geometry, self.phase, phases)
        self.weights = problem.weights()
        self.connectivity, slopes = problem.shape_functions()
        self._slopes = np.ascontiguousarray(slopes).reshape(*slopes.shape[:2], -1)
        self._stiffness = problem.stiffness()

    def _gradient(self, cells: slice, w: Array) -> Array:
        return (w.swapaxes(1, 2) @ self._slopes[cells]).reshape(len(w), 3, -1, 3).swapaxes(1, 2).copy()

    def _forces(self, cells: slice, P: Array) -> Array:
        return self._slopes[cells] @ (self.weights[cells, :, None, None] * P).swapaxes(2, 3).reshape(
            len(P), -1, 3
        )

    @cached_property
    def _factors(self) -> Preconditioner:
        return factorise(self._stiffness)

    def preconditioner(self, F: Array) -> Preconditioner:
        return self._factors

    def pore_ratio(self, F: Array, w: Array) -> float:
        """Pores have no cells here, so this is the ratio of all together."""
        porosity = 1 - self.weights.sum()
        if porosity < 1e-4:
            return 1.0
        solid = sum(
            np.sum(self.weights[cells] * det(local))
            for cells, _, local in self.deformations(F, w, self.phases)
        )
        return float((det(F) - solid) / porosity)

    def geometry(self) -> Geometry:
        return self._geometry


def from_file(path: PathLike, phases: Phases, groups: Sequence[Any] | None) -> ConformingMesh:
    solid = [phase is not None for phase in phases]
    points, cells, kind, phase = with_msh(path, lambda gmsh: of_file(gmsh, path, solid, groups))
    return ConformingMesh(points, cells, kind, phase, phases)


def from_bodies(bodies: Sequence[Body], size: Array, spacing: float, phases: Phases) -> ConformingMesh:
    solid = [phase is not None for phase in phases]
    points, cells, kind, phase = in_gmsh(
        lambda gmsh: of_bodies(gmsh, bodies, size, spacing, solid), "the inclusions"
    )
    return ConformingMesh(points, cells, kind, phase, phases)
