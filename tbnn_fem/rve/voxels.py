"""Trilinear hexahedra on a regular grid, preconditioned by a uniform medium that the FFT inverts."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import fft

from ..errors import DeformationError
from ..tensors import Array, cofactor, det
from .discretisation import HEXAHEDRON, Discretisation, Geometry, Phases, Preconditioner
from .parts import count_specks, voxel_parts

_CORNERS = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


def voxel_bytes(shape: Sequence[int] | Array) -> float:
    """Most of it is the history of the minimiser."""
    return 2e8 + 1600 * float(np.prod(shape, dtype=float))


class VoxelGrid(Discretisation):
    def __init__(self, voxels: Array, size: Array, phases: Phases) -> None:
        self.shape, self.spacing, self.phases = voxels.shape, size / voxels.shape, phases
        self.nodes, self.bytes_needed = voxels.size, voxel_bytes(voxels.shape)
        solid = np.array([phase is not None for phase in phases])[voxels]
        part, spans = voxel_parts(solid)
        self.specks, solid[solid.copy()] = count_specks(part, spans), spans
        self._cells = np.flatnonzero(solid)[np.argsort(voxels[solid], kind="stable")]
        self.phase, self.connectivity = voxels.ravel()[self._cells], self._corners(self._cells, self.shape)
        self._pore = voxel_parts(~solid)[0]
        self._pore_corners = self._corners(np.flatnonzero(~solid), self.shape)
        # The slopes of the shape functions at the 2 × 2 × 2 Gauss points.
        gauss = 0.5 + np.array(list(product((-0.5, 0.5), repeat=3))) / np.sqrt(3)
        factors = np.where(_CORNERS[:, None], gauss, 1 - gauss)
        slopes = factors.prod(axis=2, keepdims=True) / factors * (2 * _CORNERS[:, None] - 1) / self.spacing
        self._B = np.einsum("aqJ,ik->aiqkJ", slopes, np.eye(3)).reshape(24, 72)
        self._weighted = np.ascontiguousarray(self._B.T) / (8 * self.nodes)

    @property
    def weights(self) -> Array:  # type: ignore[override]
        return np.broadcast_to(1 / (8 * self.nodes), (len(self.phase), 8))

    def _corners(self, voxels: Array, grid: Sequence[int] | Array) -> Array:
        index = np.array(np.unravel_index(voxels, self.shape))
        corners = [
            np.ravel_multi_index(tuple(index + c[:, None]), tuple(grid), mode="wrap") for c in _CORNERS
        ]
        return np.stack(corners, axis=1)

    def _gradient(self, cells: slice, w: Array) -> Array:
        return (w.reshape(-1, 24) @ self._B).reshape(-1, 8, 3, 3)

    def _forces(self, cells: slice, P: Array) -> Array:
        return P.reshape(-1, 72) @ self._weighted

    def preconditioner(self, F: Array) -> Preconditioner:
        """The medium has the phases' mean tangent at F or, if that is not elliptic, one that is."""
        waves = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in self.shape), indexing="ij", sparse=True)
        angles = [*waves[:2], waves[2][..., : self.shape[2] // 2 + 1]]
        mass = [(2 + np.cos(t)) / 3 for t in angles]
        slope = [np.sin(t) / h for t, h in zip(angles, self.spacing)]
        # The Fourier symbols of ∫ ∂N/∂X_J ∂N/∂X_L, exact for these elements.
        symbols = np.empty((3, 3, *np.broadcast_shapes(*(t.shape for t in angles))))
        for J, L in np.ndindex(3, 3):
            if J == L:
                symbols[J, L] = (2 - 2 * np.cos(angles[J])) / self.spacing[J] ** 2 * mass[J - 1] * mass[J - 2]
            else:
                symbols[J, L] = slope[J] * slope[L] * mass[3 - J - L]
        for at in (F, np.eye(3), None):
            try:
                A = np.eye(9).reshape(3, 3, 3, 3) if at is None else self._mean_tangent(at)
            except DeformationError:
                continue
            K = np.moveaxis(np.tensordot(A, symbols, ([1, 3], [0, 1])), (0, 1), (-2, -1))
            K[0, 0, 0] = np.eye(3)
            adjugate, determinant = cofactor(K), det(K)
            if min(K[..., 0, 0].min(), adjugate[..., 2, 2].min(), determinant.min()) > 0:
                break
        adjugate[0, 0, 0] = 0  # the mean of w stays zero
        inverse = np.ascontiguousarray(np.moveaxis(adjugate, (-2, -1), (0, 1)) * (self.nodes / determinant))

        def apply(force: Array) -> Array:
            spectrum = fft.rfftn(force.T.reshape(3, *self.shape), axes=(1, 2, 3))
            spectrum = sum(inverse[:, k] * spectrum[k] for k in range(3))
            return np.ascontiguousarray(fft.irfftn(spectrum, self.shape, axes=(1, 2, 3)).reshape(3, -1).T)

        return apply

    def _mean_tangent(self, F: Array) -> Array:
        shares = np.bincount(self.phase, minlength=len(self.phases)) / len(self.phase)
        return sum(share * phase.tangent(F) for share, phase in zip(shares, self.phases) if phase and share)  # type: ignore[return-value]

    def pore_ratio(self, F: Array, w: Array) -> float:
        if not len(self._pore):
            return 1.0
        # The volume within a closed surface does not depend on w inside it, which means nothing.
        J = det(F + self._gradient(slice(0), w[self._pore_corners])).mean(axis=1)
        return float((np.bincount(self._pore, J) / np.bincount(self._pore)).min())

    def geometry(self) -> Geometry:
        grid = np.add(self.shape, 1)
        used, cells = np.unique(self._corners(self._cells, grid), return_inverse=True)
        index = np.unravel_index(used, tuple(grid))
        node = np.ravel_multi_index(index, self.shape, mode="wrap")
        volume = float(self.nodes * self.spacing.prod())
        return Geometry(np.transpose(index) * self.spacing, cells.reshape(-1, 8), HEXAHEDRON, node, volume)
