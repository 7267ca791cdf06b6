"""The supports and loads of a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices, meshtags

from ..errors import InputError
from ..ranks import together, warn_once
from ..tensors import Array, numbers
from .domain import Boundary, Domain
from .geometry import place
from .topology import corners, count

Value = float | Callable[[Array], Any]


class Supports:
    """Prescribed components of the displacement in `space`. Where two prescribe the same, the later holds."""

    def __init__(self, domain: Domain, space: Any) -> None:
        self._mesh, self._space = domain.mesh, space
        self._component = cache(lambda i: space.sub(i).collapse()[0])
        self.bcs: list[Any] = []
        self.vertices = [np.empty(0, dtype=int)] * self._mesh.topology.dim  # those held, by component
        self._given: list[tuple[int, Array, Array]] = []  # component, dofs, values

    def dofs(self, entities: dict[int, Array], component: int) -> list[Array]:
        """In the problem's space, and in that of the component alone."""
        spaces = self._space.sub(component), self._component(component)
        pairs = np.hstack([fem.locate_dofs_topological(spaces, *item) for item in entities.items()])
        return list(np.ascontiguousarray(pairs[:, np.unique(pairs[0], return_index=True)[1]], dtype=np.int32))

    def add(self, entities: dict[int, Array], component: int, value: Value) -> None:
        dofs, prescribed = self.dofs(entities, component), fem.Function(self._component(component))
        positions = prescribed.function_space.tabulate_dof_coordinates()[dofs[1]]
        with together(self._mesh.comm):
            values = numbers("A displacement", value(positions.T) if callable(value) else value)
            if values.shape not in ((), (len(positions),)) or not np.isfinite(values).all():
                raise InputError(
                    "A displacement must be one finite number, or one for each point of x (3, n)."
                )
        values = np.broadcast_to(values, len(positions))
        self._warn_of_clashes(component, dofs[0], values, positions)
        prescribed.x.array[dofs[1]] = values
        self.bcs.append(fem.dirichletbc(prescribed, dofs, self._space.sub(component)))
        self._given.append((component, dofs[0], values))
        held = [corners(self._mesh, dim, found).ravel() for dim, found in entities.items()]
        self.vertices[component] = np.unique(np.concatenate([self.vertices[component], *held]))

    def _warn_of_clashes(self, component: int, dofs: Array, values: Array, positions: Array) -> None:
        comm, clashes, covered = self._mesh.comm, [], dofs[:0]
        for _, earlier, given in (entry for entry in reversed(self._given) if entry[0] == component):
            size = max(comm.allgather(np.abs(np.append(given, values)).max(initial=0)))
            live = ~np.isin(earlier, covered)
            _, ours, theirs = np.intersect1d(dofs, earlier[live], return_indices=True)
            if comm.allreduce(int(live.sum()) - len(theirs)):  # else it is replaced as a whole, on purpose
                clashes += list(positions[ours[np.abs(values[ours] - given[live][theirs]) > 1e-9 * size]][:1])
            covered = np.union1d(covered, earlier)
        if found := [x for part in comm.allgather(clashes) for x in part]:
            warn_once(
                comm,
                f"Two supports prescribe different values of {'xyz'[component]} at "
                f"{place(found[0][: len(self.vertices)])}, and the later one holds. Make them agree where "
                "they meet.",
            )


@dataclass
class _Load:
    kind: str
    facets: Array | None  # None for the body
    force: Any  # per reference area or volume
    solved: bool = False


class Loads:
    """Forces on the surface and in the body. All add up."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._mesh = domain, domain.mesh
        self._loads: list[_Load] = []

    def add(self, kind: str, boundary: Boundary | None, force: Any) -> None:
        mesh, facets = self._mesh, None if boundary is None else self._domain.facets(boundary)
        if facets is not None:
            owned = facets[facets < mesh.topology.index_map(mesh.topology.dim - 1).size_local]
            if count(mesh, np.setdiff1d(owned, exterior_facet_indices(mesh.topology))):
                raise InputError(f"The boundary {boundary!r} runs inside the body. Load outer faces only.")
        for earlier in (
            load for load in self._loads if load.solved and (load.facets is None) == (facets is None)
        ):
            if facets is None or count(mesh, np.intersect1d(facets, np.asarray(earlier.facets))):
                warn_once(
                    mesh.comm,
                    f"This {kind} adds to the {earlier.kind} of an earlier solve, and does not replace it. "
                    "For a load curve, give the full load once, call solve(steps=N), and pass each step to "
                    "displacement_at or reaction.",
                )
                break
        self._loads.append(_Load(kind, facets, force))

    def mark_solved(self) -> None:
        for load in self._loads:
            load.solved = True

    def work(self, v: Any, dx: Any) -> list[Any]:
        """The terms of the virtual work."""
        terms = [ufl.dot(load.force, v) * dx for load in self._loads if load.facets is None]
        surface = [(load.facets, load.force) for load in self._loads if load.facets is not None]
        if not surface:
            return terms
        # A form has one set of facet tags, and loads may overlap: so tag each combination of loads.
        facets = np.unique(np.concatenate([part for part, _ in surface]))
        acting = list(map(tuple, np.transpose([np.isin(facets, part) for part, _ in surface]).tolist()))
        kinds = sorted(set().union(*self._mesh.comm.allgather(set(acting))))
        values = np.array([1 + kinds.index(kind) for kind in acting], dtype=np.int32)
        tags = meshtags(self._mesh, self._mesh.topology.dim - 1, facets, values)
        ds = ufl.Measure("ds", domain=self._mesh, subdomain_data=tags, metadata={"quadrature_degree": 4})
        for i, (_, force) in enumerate(surface):
            terms += [ufl.dot(force, v) * ds(tag) for tag, kind in enumerate(kinds, 1) if kind[i]]
        return terms
