"""Meshes with named regions, from gmsh."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dolfinx.mesh import locate_entities_boundary

from ..errors import Error, InputError, MissingDependency, choose
from ..files import PathLike, existing
from ..ranks import together, world
from ..tensors import Array
from . import compat

Boundary = int | str | Callable[[Array], Array]


@dataclass
class Domain:
    """A DOLFINx mesh with its tags. `names` gives the dimension and tag of each physical group."""

    mesh: Any
    cell_tags: Any = None
    facet_tags: Any = None
    names: dict[str, tuple[int, int]] = field(default_factory=dict)

    def tag(self, region: int | str, dimension: int) -> int:
        known = {name: tag for name, (dim, tag) in self.names.items() if dim == dimension}
        what = "region" if dimension == self.mesh.topology.dim else "boundary"
        return known[choose(what, region, known)] if isinstance(region, str) else region

    def facets(self, boundary: Boundary) -> Array:
        """From a tag, a name, or a function of x (3, n) that is true on the boundary."""
        dimension = self.mesh.topology.dim - 1
        self.mesh.topology.create_connectivity(dimension, dimension + 1)
        if callable(boundary):
            facets = locate_entities_boundary(self.mesh, dimension, boundary)
        elif self.facet_tags is None:
            raise InputError("This mesh has no facet tags. Give the boundary as a function of x.")
        else:
            facets = self.facet_tags.indices[self.facet_tags.values == self.tag(boundary, dimension)]
        if not self.mesh.comm.allreduce(len(facets)):
            named = "that the function selects" if callable(boundary) else repr(boundary)
            raise InputError(f"The boundary {named} holds no facet. Check its tag or its coordinates.")
        return facets


@contextmanager
def gmsh_session(source: object) -> Iterator[Any]:
    """A quiet gmsh, whose failures are blamed on `source`."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise MissingDependency(
            f"gmsh cannot be loaded ({error}). Run: pip install gmsh; and on Debian or Ubuntu: "
            "apt-get install libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1"
        ) from None
    interrupt = signal.getsignal(signal.SIGINT)
    gmsh.initialize([], False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises the bare class
            raise
        raise InputError(f"gmsh cannot use {source}: {error}. Check it in gmsh.") from None
    finally:
        gmsh.finalize()
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, interrupt)


def open_msh(gmsh: Any, path: PathLike) -> None:
    path = existing(path)
    with path.open("rb") as file:
        start = file.read(11)
        file.seek(max(path.stat().st_size - 80, 0))
        whole = b"$End" in file.read()
    if start != b"$MeshFormat" or not whole:  # gmsh would run any other text as a script
        raise InputError(f"{path} is truncated, or no gmsh mesh. Mesh a geometry with: gmsh -3 FILE.geo")
    gmsh.merge(str(path))


def physical_names(gmsh: Any) -> dict[str, tuple[int, int]]:
    groups = gmsh.model.getPhysicalGroups()
    return {gmsh.model.getPhysicalName(*group) or str(group[1]): tuple(group) for group in groups}


def from_gmsh(build: Callable[[Any], None], source: object, comm: Any = None) -> Domain:
    """Let `build` make a gmsh model on the first rank, and share it out."""
    comm = world() if comm is None else comm
    with ExitStack() as stack:
        model, description = None, None
        with together(comm):
            if comm.rank == 0:
                with ExitStack() as opened:
                    gmsh = opened.enter_context(gmsh_session(source))
                    build(gmsh)
                    model, description = gmsh.model, _describe(gmsh, source)
                    stack.push(opened.pop_all())
        dimension, names = comm.bcast(description)
        try:
            return Domain(*compat.mesh_from_gmsh(model, comm, dimension), names)
        except (RuntimeError, AssertionError) as error:
            raise Error(
                f"DOLFINx cannot use {source}: {error}. Put each cell in one physical group."
            ) from None


def _describe(gmsh: Any, source: object) -> tuple[int, dict[str, tuple[int, int]]]:
    dimension = 3 if len(gmsh.model.mesh.getElementTypes(3)) else 2
    names, types = physical_names(gmsh), gmsh.model.mesh.getElementTypes(dimension)
    if len(types) != 1 or types[0] not in (2, 3, 4, 5, 9, 10, 11, 12):
        raise InputError(
            f"{source} must hold triangles, quadrilaterals, tetrahedra or hexahedra: one kind, of order 1 or "
            "complete order 2. Mesh it again, with a physical group for the body."
        )
    if all(dim != dimension for dim, _ in names.values()):
        raise InputError(f"{source} has no physical group of dimension {dimension}. Add one for the body.")
    points = gmsh.model.mesh.getNodes()[1].reshape(-1, 3)
    if dimension == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points):
        raise InputError(f"{source} is a surface outside the x–y plane. Give the volume a physical group.")
    return dimension, names


def read_mesh(path: PathLike, comm: Any = None) -> Domain:
    """Read a gmsh .msh file with its physical groups."""
    return from_gmsh(lambda gmsh: open_msh(gmsh, path), path, comm)
