"""Displacement elements, and three-field elements that do not lock."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..errors import InputError
from ..materials.material import Material
from ..tensors import Array
from . import compat
from .topology import labels_at_vertices, vertex_numbers


def _moduli(material: Material) -> tuple[float, float]:
    """The mean shear and bulk moduli at rest."""
    C = material.stiffness()
    bulk = C[:3, :3].sum() / 9
    return float(np.trace(C[:3, :3]) - 3 * bulk + 2 * np.trace(C[3:, 3:])) / 10, float(bulk)


def would_lock(material: Material) -> bool:
    shear, bulk = _moduli(material)
    return material.incompressible or bulk > 100 * abs(shear)


class Displacement:
    """The unknown `state` is u alone, which lies in `space`."""

    F: Any = None
    constraint: Any = None
    degree: int | None = None
    multipliers = 0
    bcs: Sequence[Any] = ()

    def __init__(self, mesh: Any, order: int) -> None:
        self.space = compat.function_space(mesh, compat.element(mesh, "Lagrange", order, mesh.topology.dim))
        self.u = self.state = fem.Function(self.space)


class ThreeField:
    """The functional ∫ Ψ(F̄) + p (J − θ) dx, where F̄ = (θ/J)^(1/d) F; as Q1–P0, Q2–P1 or Taylor–Hood.

    It needs no split of the energy into volumetric and isochoric parts, so it suits any material. Pressure p
    and dilatation θ jump between `regions`, which number the owned cells by material and orientation.
    Taylor–Hood's are continuous, so regions that touch get fields of their own, which are held elsewhere.
    """

    def __init__(self, mesh: Any, order: int, materials: Sequence[Material], regions: Array) -> None:
        d, continuous = mesh.topology.dim, compat.reference_cell(mesh).simplex
        if continuous and order == 1:
            raise InputError(
                "Linear triangles and tetrahedra lock on a nearly incompressible material in any "
                "formulation. Use order=2, or quadrilaterals or hexahedra."
            )
        colours = _colours(mesh, regions) if continuous else np.zeros_like(regions)
        count = max(mesh.comm.allgather(colours.max(initial=0))) + 1
        scalar = compat.element(mesh, "Lagrange" if continuous else "DG" if order == 1 else "DPC", order - 1)
        space = compat.function_space(mesh, compat.element(mesh, "Lagrange", order, d), *[scalar] * 2 * count)
        self.state, self.space, self.degree = fem.Function(space), space.sub(0), 2 * order
        self.u, *scalars = ufl.split(self.state)
        self.bcs: list[Any] = []
        masks: list[Any] = [1]
        if count > 1:
            masks = [_indicator(mesh, colours == colour) for colour in range(count)]
            self.bcs = [bc for colour in range(count) for bc in _idle(space, colours, colour)]
        pressure, dilatation = (sum(m * f for m, f in zip(masks, scalars[i::2])) for i in (0, 1))
        if continuous:
            self.multipliers = len(labels_at_vertices(mesh, colours))
        else:
            self.multipliers = mesh.comm.allreduce(len(regions)) * (1 if order == 1 else d + 1)
        F = ufl.Identity(d) + ufl.grad(self.u)
        J, θ = ufl.det(F), 1 + dilatation
        # With the pressure in units of a modulus, the equations are of one size in any unit of stress.
        modulus = fem.Constant(mesh, min(filter(None, (abs(_moduli(m)[0]) for m in materials)), default=1.0))
        self.F, self.constraint = (θ / J) ** (1 / d) * F, modulus * pressure * (J - θ)


def _colours(mesh: Any, regions: Array) -> Array:
    """For each cell a small number, which differs between regions that share a vertex."""
    vertex, region = labels_at_vertices(mesh, regions).T
    touching, apart = set(), 1
    while (shared := vertex[apart:] == vertex[:-apart]).any():
        touching |= set(zip(region[:-apart][shared].tolist(), region[apart:][shared].tolist()))
        apart += 1
    colours = np.zeros(region.max() + 1, dtype=int)
    for number in range(len(colours)):
        taken = {colours[earlier] for earlier, later in touching if later == number}
        colours[number] = min(set(range(len(taken) + 1)) - taken)
    return colours[regions]


def _indicator(mesh: Any, cells: Array) -> Any:
    function = fem.Function(compat.function_space(mesh, compat.element(mesh, "DG", 0)))
    function.x.array[compat.cell_dofs(function.function_space)[: len(cells), 0]] = cells
    return function


def _idle(space: Any, colours: Array, colour: int) -> list[Any]:
    """Conditions that hold a colour's p and θ at the vertices that none of its cells has."""
    mesh = space.mesh
    vertex, label = labels_at_vertices(mesh, colours).T
    idle = np.flatnonzero(~np.isin(vertex_numbers(mesh), vertex[label == colour])).astype(np.int32)
    mesh.topology.create_connectivity(0, mesh.topology.dim)
    fields = space.sub(1 + 2 * colour), space.sub(2 + 2 * colour)
    return [fem.dirichletbc(np.float64(0), fem.locate_dofs_topological(f, 0, idle), f) for f in fields]
