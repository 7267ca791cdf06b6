"""Displacement elements, and three-field elements that do not lock."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx.fem import Constant

from ..errors import InputError
from ..materials.material import Material
from . import compat


def _moduli(material: Material) -> tuple[float, float]:
    """The mean shear and bulk moduli at rest."""
    C = material.stiffness()
    bulk = C[:3, :3].sum() / 9
    return float(np.trace(C[:3, :3]) - 3 * bulk + 2 * np.trace(C[3:, 3:])) / 10, float(bulk)


def would_lock(material: Material) -> bool:
    shear, bulk = _moduli(material)
    return material.incompressible or bulk > 100 * abs(shear)


def unknowns(mesh: Any, order: int, mixed: bool) -> Any:
    """The space of u or of (u, p, θ): Q1–P0, Q2–P1 (discontinuous) or Taylor–Hood."""
    displacement = compat.element(mesh, "Lagrange", order, mesh.topology.dim)
    if not mixed:
        return compat.function_space(mesh, displacement)
    simplex = compat.cell_name(mesh) in ("triangle", "tetrahedron")
    if simplex and order == 1:
        raise InputError(
            "Linear triangles and tetrahedra lock on a nearly incompressible material in any formulation. "
            "Use order=2, or quadrilaterals or hexahedra."
        )
    scalar = compat.element(mesh, "Lagrange" if simplex else "DG" if order == 1 else "DPC", order - 1)
    return compat.function_space(mesh, displacement, scalar, scalar)


def three_field(state: Any, materials: Sequence[Material]) -> tuple[Any, Any, Any]:
    """u, F̄ and the constraint of the functional ∫ Ψ(F̄) + p (J − θ) dx, where F̄ = (θ/J)^(1/d) F.

    It needs no split of the energy into volumetric and isochoric parts, so it suits any material.
    """
    u, pressure, dilatation = ufl.split(state)
    d = u.ufl_shape[0]
    F = ufl.Identity(d) + ufl.grad(u)
    J, θ = ufl.det(F), 1 + dilatation
    # With the pressure in units of a modulus, the equations are of one size in any unit of stress.
    modulus = Constant(state.function_space.mesh, max((abs(_moduli(m)[0]) for m in materials), default=1.0))
    return u, (θ / J) ** (1 / d) * F, modulus * pressure * (J - θ)
