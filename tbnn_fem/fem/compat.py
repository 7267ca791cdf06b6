"""All that differs between DOLFINx 0.11 and the releases that distributions ship, back to 0.5."""

import tempfile
from collections.abc import Callable
from typing import Any

import basix
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, geometry

from ..tensors import Array

OLD = not hasattr(fem, "functionspace")
if not OLD:
    import basix.ufl
try:
    from dolfinx.io import gmsh as gmsh_io
except ImportError:
    from dolfinx.io import gmshio as gmsh_io


def cell_name(mesh: Any) -> str:
    return str(mesh.topology.cell_type.name)


def element(mesh: Any, family: str, order: int, size: int | None = None) -> Any:
    """A scalar element, or `size` of them. For the family "Quadrature", `order` is the rule's degree."""
    if OLD:
        scheme = "default" if family == "Quadrature" else None
        scalar = ufl.FiniteElement(family, mesh.ufl_cell(), order, quad_scheme=scheme)
        return ufl.VectorElement(scalar, dim=size) if size else scalar
    shape = (size,) if size else ()
    if family == "Quadrature":
        return basix.ufl.quadrature_element(cell_name(mesh), value_shape=shape, degree=order)
    return basix.ufl.element(
        family, cell_name(mesh), order, shape=shape or None, discontinuous=family in ("DG", "DPC")
    )


def function_space(mesh: Any, *elements: Any) -> Any:
    mixed = ufl.MixedElement if OLD else basix.ufl.mixed_element
    space = fem.FunctionSpace if OLD else fem.functionspace
    return space(mesh, mixed(list(elements)) if len(elements) > 1 else elements[0])


def order_of(space: Any) -> int:
    degree = space.ufl_element().degree
    return int(degree() if callable(degree) else degree)


def cell_dofs(space: Any) -> Array:
    """The node numbers of each cell."""
    dofs = space.dofmap.list
    return dofs.array.reshape(-1, space.dofmap.dof_layout.num_dofs) if OLD else dofs


def quadrature(mesh: Any, degree: int) -> tuple[Array, Array]:
    return basix.make_quadrature(getattr(basix.CellType, cell_name(mesh)), degree)


def _compiled(comm: Any, make: Callable, *arguments: Any) -> Any:
    key = "jit_params" if OLD else "jit_options"
    options = {"timeout": 30, "cffi_extra_compile_args": ["-O2", "-g0"]}
    try:
        return make(*arguments, **{key: options})
    except (TimeoutError, RuntimeError) as error:
        if "timed out" not in str(error) and "JIT" not in str(error):
            raise
    # A process that was killed while compiling leaves a lock in the cache for ever.
    with tempfile.TemporaryDirectory() as folder:
        return make(*arguments, **{key: options | {"cache_dir": comm.bcast(folder)}})


def form(expression: Any) -> Any:
    return _compiled(expression.ufl_domain().ufl_cargo().comm, fem.form, expression)


def evaluator(mesh: Any, expression: Any, points: Array) -> Callable[[Array], Array]:
    """A function from cells to the expression's values at reference points, shape (cells × points, size)."""
    compiled = _compiled(mesh.comm, fem.Expression, expression, points)
    size = int(np.prod(expression.ufl_shape))
    return lambda cells: (compiled.eval(cells) if OLD else compiled.eval(mesh, cells)).reshape(-1, size)


def vector(function: Any) -> Any:
    """A PETSc view of a function's values."""
    return function.vector if OLD else function.x.petsc_vec


def mesh_from_gmsh(model: Any, comm: Any, dimension: int) -> tuple[Any, Any, Any]:
    return tuple(gmsh_io.model_to_mesh(model, comm, 0, gdim=dimension))[:3]


def mesh_from_arrays(comm: Any, points: Array, cells: Array, gmsh_type: int) -> Any:
    """From cells in gmsh's node order."""
    domain = gmsh_io.ufl_mesh(gmsh_type, 3) if OLD else gmsh_io.ufl_mesh(gmsh_type, 3, np.float64)
    kind = dolfinx.mesh.CellType.hexahedron if gmsh_type == 5 else dolfinx.mesh.CellType.tetrahedron
    cells = np.ascontiguousarray(cells[:, gmsh_io.cell_perm_array(kind, cells.shape[1])], dtype=np.int64)
    if OLD:
        return dolfinx.mesh.create_mesh(comm, cells, points, domain)
    return dolfinx.mesh.create_mesh(comm, cells, x=points, e=domain)


def cells_at(mesh: Any, point: Array) -> Array:
    """The local cells that hold a point (1, 3)."""
    slack = 1e-8 * np.abs(mesh.geometry.x).max(initial=0)  # a point on the boundary may round to outside
    tree = (geometry.BoundingBoxTree if OLD else geometry.bb_tree)(mesh, mesh.topology.dim, padding=slack)
    boxes = (geometry.compute_collisions if OLD else geometry.compute_collisions_points)(tree, point)
    near = boxes.links(0).copy()
    return near[
        geometry.squared_distance(mesh, mesh.topology.dim, near, point.repeat(len(near), 0)) <= slack**2
    ]
