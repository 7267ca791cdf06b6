"""A solution as one mesh on the first rank."""

from typing import Any

import basix
import meshio
import numpy as np
import ufl

from ..vtu import stress_fields
from . import compat
from .adapter import QuadratureMaterial

# meshio's name, and the order in which VTK wants the corners.
_CELLS = {
    "triangle": ("triangle", [0, 1, 2]),
    "quadrilateral": ("quad", [0, 1, 3, 2]),
    "tetrahedron": ("tetra", [0, 1, 2, 3]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}


def gather(material: QuadratureMaterial, u: Any) -> meshio.Mesh | None:
    """Displacements at the corners of cells, and means over each cell of the other fields."""
    mesh, name = material.mesh, compat.cell_name(material.mesh)
    kind, order = _CELLS[name]
    corners = basix.geometry(getattr(basix.CellType, name))[order]
    cells = np.arange(material.cell_count, dtype=np.int32)
    x, moved = (
        np.pad(compat.evaluator(mesh, expression, corners)(cells), [(0, 0), (0, 3 - material.dimension)])
        for expression in (ufl.SpatialCoordinate(mesh), u)
    )
    vertices = compat.function_space(mesh, compat.element(mesh, "Lagrange", 1))
    local = compat.cell_dofs(vertices)[: len(cells), order].ravel()
    at_points = material.fields()
    fields = stress_fields(at_points["F"], at_points["P"], material.weights)
    fields["extrapolation"] = at_points["extrapolation"].max(axis=1)
    parts = mesh.comm.gather((vertices.dofmap.index_map.local_to_global(local), x, moved, *fields.values()))
    if parts is None:
        return None
    numbers, x, moved, *values = map(np.concatenate, zip(*parts))
    _, first, connectivity = np.unique(numbers, return_index=True, return_inverse=True)
    return meshio.Mesh(
        x[first],
        [(kind, connectivity.reshape(-1, len(order)))],
        point_data={"displacement": moved[first]},
        cell_data={name: [field] for name, field in zip(fields, values)},
    )
