"""Meshes from gmsh that follow the geometry, preconditioned by one factorisation of the stiffness at rest."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..files import PathLike
from ..memory import require_memory
from ..meshes.gmsh_process import in_gmsh, with_msh
from ..tensors import Array, det
from .discretisation import (
    SMALLER,
    Discretisation,
    Geometry,
    Phases,
    Preconditioner,
)
from .inclusions import Body
from .meshing import Arrays, of_bodies, of_file
from .parts import count_specks, join
from .periodic import PeriodicProblem, factorise
from .periodicity import check_faces, tie


class ConformingMesh(Discretisation):
    def __init__(self, mesh: Arrays, phases: Phases) -> None:
        mesh, self.specks = _without_specks(mesh)
        ties, order = tie(mesh.points, mesh.lattice), np.argsort(mesh.phase, kind="stable")
        self.phase, self.phases, self.nodes = mesh.phase[order], phases, int(ties.node.max()) + 1
        volume = abs(float(np.linalg.det(mesh.lattice)))
        self._geometry = Geometry(mesh.points, mesh.cells[order], mesh.kind, ties.node, volume)
        self.bytes_needed = 3e8 + 1500 * self.nodes ** (4 / 3)
        require_memory(self.bytes_needed, SMALLER)
        problem = PeriodicProblem(self._geometry, self.phase, phases)
        self.weights = problem.weights()
        if self.weights.sum() > 1 + 1e-3:
            raise InputError("The mesh is larger than one cell of its lattice. Mesh a single cell.")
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


def _without_specks(mesh: Arrays) -> tuple[Arrays, int]:
    ties, cells, count = tie(mesh.points, mesh.lattice), mesh.cells, len(mesh.points)
    check_faces(mesh.points, cells, mesh.lattice, ties)
    links = coo_matrix(
        (np.ones(cells.size), (cells.ravel(), cells[:, 0].repeat(cells.shape[1]))), (count, count)
    )
    pieces, piece = connected_components(links, directed=False)
    part, spans = join(pieces, piece[ties.pairs], ties.shifts)
    specks, kept = count_specks(part, spans), spans[piece[cells[:, 0]]]
    used, renumbered = np.unique(cells[kept], return_inverse=True)
    cells = renumbered.reshape(-1, cells.shape[1])
    return mesh._replace(points=mesh.points[used], cells=cells, phase=mesh.phase[kept]), specks


def from_file(path: PathLike, phases: Phases, groups: Sequence[Any] | None) -> ConformingMesh:
    solid = [phase is not None for phase in phases]
    return ConformingMesh(with_msh(path, lambda gmsh: of_file(gmsh, path, solid, groups)), phases)


def from_bodies(
    bodies: Sequence[Body], size: Array, spacing: float, phases: Phases, matrix: int
) -> ConformingMesh:
    solid = [phase is not None for phase in phases]
    mesh = in_gmsh(lambda gmsh: of_bodies(gmsh, bodies, size, spacing, solid, matrix), "the inclusions")
    return ConformingMesh(mesh, phases)
