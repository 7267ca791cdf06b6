"""Meshes from gmsh that follow the geometry, preconditioned by one factorisation of the stiffness at rest."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..fem.meshes import gmsh_session, open_msh, physical_names
from ..files import PathLike
from ..tensors import Array, det
from .cell import require_memory
from .discretisation import (
    HEXAHEDRON,
    TETRAHEDRON,
    Discretisation,
    Geometry,
    Phases,
    Preconditioner,
    refuse_loose_parts,
)
from .inclusions import Body
from .periodic import PeriodicProblem, factorise


class ConformingMesh(Discretisation):
    def __init__(self, points: Array, cells: Array, kind: int, phase: Array, phases: Phases) -> None:
        order = np.argsort(phase, kind="stable")
        self.phase, self.phases = phase[order], phases
        self._geometry = Geometry(points, cells[order], kind, _periodic_nodes(points))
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
        if self.weights.min() <= 0:
            raise InputError("The mesh has tangled elements. Refine it where surfaces are curved or close.")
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


def _periodic_nodes(points: Array) -> Array:
    """One number for points that lie a whole box apart."""
    unit, image = (points - points.min(axis=0)) / np.ptp(points, axis=0), np.arange(len(points))
    for axis, shift in enumerate(np.eye(3)):
        low, high = (np.flatnonzero(np.abs(unit[:, axis] - side) < 1e-6) for side in (0, 1))
        distance, match = cKDTree(unit[low]).query(unit[high] - shift)
        if len(low) != len(high) or distance.max() > 1e-6:
            raise InputError(
                f"The mesh is not periodic: its two faces across {'xyz'[axis]} have {len(low)} and "
                f"{len(high)} nodes that do not match. Mesh it with gmsh's Periodic Surface on all three "
                "pairs of faces."
            )
        partner = np.arange(len(points))
        partner[high] = low[match]
        image = partner[image]
    return np.unique(image, return_inverse=True)[1]


def _extract(gmsh: Any, phase_of: dict[int, int], phases: Phases) -> tuple[Array, Array, int, Array]:
    """The solid volumes' points, cells, kind and phases."""
    blocks = []
    for volume, phase in phase_of.items():
        kinds, _, nodes = gmsh.model.mesh.getElements(3, volume)
        if phases[phase] is not None:
            blocks += [(int(kind), tags, phase) for kind, tags in zip(kinds, nodes)]
    if {kind for kind, _, _ in blocks} not in ({HEXAHEDRON}, {TETRAHEDRON}):
        raise InputError("A cell's mesh must be all tetrahedra, or all eight-node hexahedra. Mesh it again.")
    width = 8 if blocks[0][0] == HEXAHEDRON else 10
    used, cells = np.unique(np.concatenate([tags for _, tags, _ in blocks]), return_inverse=True)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
    of_cell = np.concatenate([np.full(len(tags) // width, phase) for _, tags, phase in blocks])
    return points, cells.reshape(-1, width), blocks[0][0], of_cell


def from_file(path: PathLike, phases: Phases, groups: Sequence[Any] | None) -> ConformingMesh:
    with gmsh_session(path) as gmsh:
        open_msh(gmsh, path)
        volumes = sorted(
            (tag, name) for name, (dimension, tag) in physical_names(gmsh).items() if dimension == 3
        )
        keys = list(groups or [tag for tag, _ in volumes][: len(phases)])
        phase_of: dict[int, int] = {}
        for tag, name in volumes:
            if tag not in keys and name not in keys:
                raise InputError(
                    f"The group {name!r} of {path} has no law. Add a phase with group = {name!r}."
                )
            members = gmsh.model.getEntitiesForPhysicalGroup(3, tag)
            phase_of |= dict.fromkeys(map(int, members), keys.index(tag if tag in keys else name))
        if set(phase_of) != {
            tag for _, tag in gmsh.model.getEntities(3) if len(gmsh.model.mesh.getElementTypes(3, tag))
        }:
            raise InputError(f"{path} has volumes in no physical group. Put each in the group of its phase.")
        if 4 in gmsh.model.mesh.getElementTypes(3):  # linear tetrahedra are far too stiff
            gmsh.option.setNumber("Mesh.SecondOrderLinear", 1)
            gmsh.model.mesh.setOrder(2)
        arrays = _extract(gmsh, phase_of, phases)
    return ConformingMesh(*arrays, phases)


def from_bodies(bodies: Sequence[Body], size: Array, spacing: float, phases: Phases) -> ConformingMesh:
    unit = size.max()  # the tolerances of the geometry kernel are absolute
    with gmsh_session("the inclusions") as gmsh:
        phase_of = _build(gmsh.model.occ, bodies, size, unit)
        gmsh.model.occ.synchronize()
        _tie_faces(gmsh, size / unit)
        gmsh.option.setNumber("Mesh.MeshSizeMax", spacing / unit)
        gmsh.option.setNumber("Mesh.MeshSizeMin", spacing / unit / 4)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 10)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.Algorithm", 1)  # the default leaves some ellipsoids empty
        gmsh.model.mesh.generate(3)
        if not all(len(gmsh.model.mesh.getElementTypes(3, volume)) for volume in phase_of):
            raise InputError(
                "gmsh could not mesh the inclusions. Move them or change the seed, or use hexahedra."
            )
        gmsh.model.mesh.setOrder(2)
        points, cells, kind, phase = _extract(gmsh, phase_of, phases)
        _untangle(
            points, cells, *gmsh.model.mesh.getBasisFunctions(kind, _PROBES.ravel(), "GradLagrange")[1:2]
        )
    return ConformingMesh(unit * points, cells, kind, phase, phases)


_EDGES = np.array([[0, 1], [1, 2], [0, 2], [0, 3], [2, 3], [1, 3]])
_PROBES = np.vstack([np.eye(4)[:, 1:], np.eye(4)[:, 1:][_EDGES].mean(axis=1)])


def _untangle(points: Array, cells: Array, slopes: Array) -> None:
    """Straighten the edges of cells that a curved surface folds, on both sides of the box alike."""
    node = _periodic_nodes(points)
    for _ in range(20):
        J = det(np.einsum("cai,qaJ->cqiJ", points[cells], np.reshape(slopes, (-1, 10, 3))))
        folded = J.min(axis=1) < 0.02 * J.mean(axis=1)
        straighten = np.isin(node[cells[:, 4:]], node[cells[folded, 4:]])
        points[cells[:, 4:][straighten]] = points[cells[:, _EDGES][straighten]].mean(axis=1)
        if not folded.any():
            return


def _build(occ: Any, bodies: Sequence[Body], size: Array, unit: float) -> dict[int, int]:
    """The box cut up by every periodic image of the bodies. Returns the phase of each volume."""
    box = occ.addBox(0, 0, 0, *size / unit)
    pieces: list[tuple[int, int]] = []
    owners: list[int] = []
    for body, shift in product(bodies, product((-1, 0, 1), repeat=3)):
        centre, reach = body.centre + np.multiply(shift, size), body.reach(np.eye(3))
        if body.endless:
            if abs(body.axes[0] @ shift) > 0.5:
                continue
            centre = centre + body.axes[0] * ((size / 2 - centre) @ body.axes[0])
        if ((centre + reach > 1e-9 * unit) & (centre - reach < size - 1e-9 * unit)).all():
            solid = _solid(occ, body, centre / unit, body.radii / unit)
            inside = occ.intersect(solid, [(3, box)], removeTool=False)[0]
            pieces, owners = pieces + inside, owners + [body.phase] * len(inside)
    if not pieces:
        return {box: 0}
    return {
        tag: phase
        for phase, parts in zip([0, *owners], occ.fragment([(3, box)], pieces)[1])
        for _, tag in parts
    }


def _solid(occ: Any, body: Body, centre: Array, radii: Array) -> list[tuple[int, int]]:
    if body.cylinder:
        half = radii[0] * body.axes[0] * (1.5 if body.endless else 1)
        return [(3, occ.addCylinder(*(centre - half), *(2 * half), radii[1]))]
    solid = [(3, occ.addSphere(*centre, radii[0]))]
    if np.ptp(radii):
        occ.dilate(solid, *centre, *radii / radii[0])
        turn = Rotation.from_matrix(body.axes.T).as_rotvec()
        if turn.any():
            occ.rotate(solid, *centre, *turn, np.linalg.norm(turn))
    return solid


def _tie_faces(gmsh: Any, size: Array) -> None:
    faces = [tag for _, tag in gmsh.model.getEntities(2) if gmsh.model.getType(2, tag) == "Plane"]
    marks = np.array(
        [[*gmsh.model.occ.getCenterOfMass(2, tag), gmsh.model.occ.getMass(2, tag)] for tag in faces]
    )
    for axis in range(3):
        shift = np.eye(4)
        shift[axis, 3] = size[axis]
        for low in np.flatnonzero(np.abs(marks[:, axis]) < 1e-6):
            high = np.linalg.norm(marks - marks[low] - size[axis] * np.eye(4)[axis], axis=1).argmin()
            gmsh.model.mesh.setPeriodic(2, [faces[high]], [faces[low]], shift.ravel().tolist())
