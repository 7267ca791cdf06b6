"""A gmsh file as arrays, with every physical group whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import PathLike
from ..tensors import Array
from .gmsh_process import with_msh

# gmsh's numbers of the cells that we solve on, linear and complete quadratic.
_KINDS = (2, 3, 4, 5, 9, 10, 11, 12)


@dataclass
class MeshArrays:
    """`points` (n, 2 or 3), and `cells` of gmsh's type `kind`, in its order of nodes.

    `groups` maps a dimension and a tag to a name and its members, each as a row of its corners. A corner
    that is no node of the body is −1.
    """

    points: Array
    cells: Array
    kind: int
    groups: dict[tuple[int, int], tuple[str, list[Array]]]


def read_msh(path: PathLike) -> MeshArrays:
    def extract(gmsh: Any) -> Any:  # nested, so that it is sent whole and gmsh's process need not import us
        def blocks(dim: int, tag: int) -> list[Any]:
            kinds, _, nodes = gmsh.model.mesh.getElements(dim, tag)
            shapes = [gmsh.model.mesh.getElementProperties(kind) for kind in kinds]
            return [(int(k), np.reshape(n, (-1, s[3])), s[5]) for k, n, s in zip(kinds, nodes, shapes)]

        groups = {}
        for dim, tag in gmsh.model.getPhysicalGroups():
            entities = gmsh.model.getEntitiesForPhysicalGroup(dim, tag)
            rows = [nodes[:, :corners] for entity in entities for _, nodes, corners in blocks(dim, entity)]
            groups[dim, tag] = gmsh.model.getPhysicalName(dim, tag) or str(tag), rows
        solids = blocks(3, -1)
        return 3 if solids else 2, solids or blocks(2, -1), gmsh.model.mesh.getNodes()[:2], groups

    dimension, body, (numbers, coordinates), groups = with_msh(path, extract)
    cure = (
        "gmsh saves only what is in a physical group, so give the body one too, or set Mesh.SaveAll = 1 and "
        "save in format 4."
    )
    if not body:
        raise InputError(f"{path} holds no cells of a body. {cure}")
    if len(body) != 1 or body[0][0] not in _KINDS:
        raise InputError(
            f"{path} must hold triangles, quadrilaterals, tetrahedra or hexahedra: one kind, of order 1 or "
            "complete order 2. Mesh it again."
        )
    kind, cells, corners = body[0]
    # Format 2 repeats a cell for each group that it is in.
    cells = cells[np.sort(np.unique(np.sort(cells[:, :corners]), axis=0, return_index=True)[1])]
    used = np.unique(cells)
    order = np.argsort(numbers)
    points = np.reshape(coordinates, (-1, 3))[order[np.searchsorted(numbers[order], used)]]
    if not np.isfinite(points).all():
        raise InputError(f"{path} has a node with no finite position. Mesh it again.")
    if dimension == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(f"{path} is a surface outside the x–y plane. If it bounds a solid: {cure}")

    def renumbered(nodes: Array) -> Array:
        place = np.searchsorted(used, nodes).clip(max=len(used) - 1)
        return np.where(used[place] == nodes, place, -1)

    groups = {key: (name, [*map(renumbered, rows)]) for key, (name, rows) in groups.items()}
    return MeshArrays(points[:, :dimension], renumbered(cells), kind, groups)
