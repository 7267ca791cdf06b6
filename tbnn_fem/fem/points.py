"""What happens to a material between a mesh and its quadrature points: orientation and plane stress."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from ..errors import DeformationError, InputError
from ..materials.material import Material
from ..tensors import Array, complete_frame, det, directions, numbers, transpose
from . import compat

Orientation = Any  # a constant, a function of x, or a DOLFINx function


def directions_at(
    mesh: Any, orientation: Orientation, points: Array, positions: Callable[[Array], Array]
) -> Callable[[Array], Any] | None:
    """A function from cells to the orientation at their reference `points`, with the points' axis last."""
    if isinstance(orientation, ufl.core.expr.Expr):
        source = getattr(getattr(orientation, "function_space", None), "mesh", mesh)
        same = np.array_equal(compat.cell_nodes(source), compat.cell_nodes(mesh))
        if mesh.comm.allreduce(int(not same)) or orientation.ufl_shape[-1:] not in ((2,), (3,)):
            raise InputError("The orientation must be a field of vectors on the problem's own mesh.")
        evaluate, shape = compat.evaluator(source, orientation, points), orientation.ufl_shape
        return lambda cells: np.moveaxis(_in_space(evaluate(cells).reshape(-1, *shape)), 0, -1)
    if callable(orientation):
        return lambda cells: orientation(positions(cells).T)
    if orientation is None:
        return None
    constant = (
        directions(orientation) if isinstance(orientation, str) else numbers("The orientation", orientation)
    )
    if constant.shape not in ((2,), (3,), (1, 3), (2, 3), (3, 3)):
        raise InputError(
            f"The orientation has shape {constant.shape}, but a constant one is a fibre (3,) or two axes "
            "(2, 3). For one in each cell, put it in a DOLFINx function of the space DG 0, as DOLFINx "
            "renumbers cells."
        )
    return lambda cells: _in_space(constant)[..., None]


def _in_space(vectors: Array) -> Array:
    """Vectors in the plane get a third component."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def rotations(material: Material, orientation: Any, x: Array) -> Array:
    """At points x (n, 3), the rotations that lay the material's axes along the directions given."""
    given = numbers("The orientation", orientation)
    shape = given.shape
    given = given.reshape(1, -1, 1) if given.ndim == 1 else given[None] if given.ndim == 2 else given
    if given.ndim != 3 or given.shape[1:] not in ((3, 1), (3, len(x))) or not 0 < len(given) < 4:
        raise InputError(
            f"The orientation has shape {shape}. For x of shape (3, n) it must return a fibre (3, n), "
            "or two axes (2, 3, n)."
        )
    given = np.broadcast_to(given, (len(given), 3, len(x)))
    if len(given) == 1 and material.symmetry.name not in ("isotropic", "transversely-isotropic"):
        raise InputError(
            f"One direction does not orient a {material.symmetry.name} material. Return two axes."
        )
    with np.errstate(all="ignore"):
        axes = transpose(given[:2] / np.linalg.norm(given[:2], axis=1, keepdims=True))
    bad = ~np.isfinite(axes).all(axis=(0, 2)) | (
        len(axes) == 2 and np.abs(np.sum(axes[0] * axes[1], axis=1)) > 0.05
    )
    if bad.any():
        raise InputError(
            f"The orientation at {x[bad.argmax()]} is zero, NaN or not perpendicular. Correct it there."
        )
    return material.symmetry.turn(complete_frame(*axes))


def settle_thickness(material: Material, F: Array) -> tuple[Array, Array]:
    """Set the third column of each F so that P e₃ = 0. Returns P and the tangent under that condition."""
    F[:, :, 2] = [0, 0, 1]
    area = det(F)
    F[:, 2, 2] = 1 / np.where(area > 0, area, 1)
    for _ in range(50):
        P, A = material.stress_and_tangent(F)
        try:
            compliance = np.linalg.inv(A[:, :, 2, :, 2])
        except np.linalg.LinAlgError:
            break
        step = -(compliance @ P[:, :, 2:])[..., 0]
        size = np.abs(step).max(axis=1) / F[:, 2, 2]
        if size.max() < 1e-11:
            coupling = A[..., 2].reshape(-1, 9, 3)
            P = P + (coupling @ step[..., None]).reshape(-1, 3, 3)
            return P, A - (coupling @ compliance @ transpose(coupling)).reshape(A.shape)
        F[:, :, 2] += step / np.maximum(1, size / 0.4)[:, None]
    raise DeformationError(
        "No thickness gives plane stress, so the material is unstable here. Deform it less."
    )
