"""The error of a cell's mesh, estimated from a coarser one."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from ..data.dataset import Dataset
from ..errors import Caution, ConvergenceError, InputError
from ..tensors import relative_error
from .cell_problem import RVE

_SAMPLES = 3
_FEWER = 0.7  # the most nodes, as a share, that make another mesh


class MeshError(NamedTuple):
    """Relative errors: of the small-strain energy under the worst strain, and of some samples' stress."""

    stiffness: float
    stress: float | None


def mesh_error(rve: RVE, data: Dataset | None = None) -> MeshError:
    """The change on a mesh half as fine. That is the error if it is of first order, as a staircase's is."""
    cell = rve.cell.coarser()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Caution)
        try:
            coarse = RVE(cell)
        except (InputError, ConvergenceError) as cause:
            raise InputError(
                f"The mesh is too coarse to be compared with one half as fine. There: {cause}"
            ) from None
    if coarse.mesh.nodes > _FEWER * rve.mesh.nodes:
        raise InputError(
            "The mesh cannot be made much coarser, so its error is unknown. Raise the resolution."
        )
    slack = 1e-9 * np.abs(rve.stiffness).max() * np.eye(6)  # for strains that cost nothing
    stiffness = float(np.abs(eigvalsh(coarse.stiffness - rve.stiffness, rve.stiffness + slack)).max())
    if data is None:
        return MeshError(stiffness, None)
    rows = np.unique(np.linspace(len(data) - 1, 0, _SAMPLES).astype(int))
    try:
        return MeshError(
            stiffness, relative_error(np.array([coarse.sample(F).P for F in data.F[rows]]), data.P[rows])
        )
    except ConvergenceError:
        return MeshError(stiffness, None)
