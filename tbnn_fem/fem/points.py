"""What happens to a material between a mesh and its quadrature points: orientation and plane stress."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import DeformationError, InputError
from ..materials.material import Material
from ..tensors import Array, complete_frame, det, numbers, transpose

Orientation = Callable[[Array], Any]


def rotations(material: Material, orientation: Orientation, x: Array) -> Array:
    """At points x (n, 3), the rotations that lay the material's axes along the directions given."""
    given = numbers("The orientation", orientation(x.T))
    given = given[None] if given.ndim == 2 else given
    if given.ndim != 3 or given.shape[1:] != (3, len(x)) or not 0 < len(given) < 4:
        raise InputError(
            f"The orientation has shape {given.shape}. For x of shape (3, n) it must return a fibre (3, n), "
            "or two axes (2, 3, n)."
        )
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
    own = material.symmetry.axes if len(material.symmetry.distinguished_axes) else np.eye(3)
    return transpose(complete_frame(*axes)) @ own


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
