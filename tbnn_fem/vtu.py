"""Fields for ParaView."""

from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .files import PathLike, atomic
from .tensors import Array, det, transpose


def stress_fields(F: Array, P: Array, weights: Array) -> dict[str, Array]:
    """Cell means, from F and P of shape (cells, points, 3, 3) and the weights of the points."""
    weights = np.broadcast_to(weights, F.shape[:2])
    volume = np.sum(weights * det(F), axis=1)
    cauchy = np.einsum("cq,cqij->cij", weights, P @ transpose(F)) / volume[:, None, None]
    deviator = cauchy - np.trace(cauchy, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    return {
        "cauchy_stress": cauchy.reshape(-1, 9),
        "von_mises": np.sqrt(1.5 * np.sum(deviator**2, axis=(1, 2))),
        "volume_ratio": volume / weights.sum(axis=1),
    }


def write_vtu(path: PathLike, mesh: Any) -> None:
    if Path(path).suffix.lower() != ".vtu":
        raise InputError(f"{path} must end in .vtu, for ParaView to open it. Rename it.")
    with atomic(path) as scratch:
        mesh.write(scratch, file_format="vtu")
