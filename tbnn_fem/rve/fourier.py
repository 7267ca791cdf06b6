"""The inverse of the stiffness of a uniform medium on a grid of voxels, by the FFT."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from ..tensors import Array, cofactor, det
from .discretisation import Operator
from .threads import threads

_SHORT = 64  # voxels along an edge


def uniform_inverse(shape: Sequence[int], spacing: Array, A: Array, volume: Array) -> Operator | None:
    """For the energy ∇w : A : ∇w + (`volume` : each voxel's mean ∇w)². None unless that is positive."""
    waves = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in shape), indexing="ij", sparse=True)
    angles = [*waves[:2], waves[2][..., : shape[2] // 2 + 1]]
    mass = [(2 + np.cos(t)) / 3 for t in angles]
    slope = [np.sin(t) / h for t, h in zip(angles, spacing)]
    # The Fourier symbols of ∫ ∂N/∂X_J ∂N/∂X_L, exact for these elements.
    symbols = np.empty((3, 3, *np.broadcast_shapes(*(t.shape for t in angles))))
    for J, L in np.ndindex(3, 3):
        if J == L:
            symbols[J, L] = (2 - 2 * np.cos(angles[J])) / spacing[J] ** 2 * mass[J - 1] * mass[J - 2]
        else:
            symbols[J, L] = slope[J] * slope[L] * mass[3 - J - L]
    K = np.tensordot(A, symbols, ([1, 3], [0, 1]))
    if volume.any():
        half = [np.cos(t / 2) for t in angles]
        mean = [2 * np.sin(angles[J] / 2) / spacing[J] * half[J - 1] * half[J - 2] for J in range(3)]
        swelling = np.tensordot(volume, mean, 1)
        K += swelling[:, None] * swelling
    K = np.moveaxis(K, (0, 1), (-2, -1))
    K[0, 0, 0] = np.eye(3)
    adjugate, determinant = cofactor(K), det(K)
    if not min(K[..., 0, 0].min(), adjugate[..., 2, 2].min(), determinant.min()) > 0:
        return None
    adjugate[0, 0, 0] = 0  # the mean of w stays zero
    nodes = int(np.prod(shape))
    # Single precision halves the time, and costs a preconditioner nothing. Each entry stands twice, for the
    # real and the imaginary part.
    inverse = (np.moveaxis(adjugate, (-2, -1), (0, 1)) * (nodes / determinant)).astype(np.float32)
    inverse = inverse.reshape(3, 3, -1).repeat(2, axis=2)

    forward, backward = _by_matrices(shape) if _awkward(shape) else _by_fft(shape)

    def apply(force: Array) -> Array:
        spectrum = forward(force.reshape(-1, 3).T.astype(np.float32, order="C").reshape(3, *shape))
        eased = np.einsum("ikn,kn->in", inverse, spectrum.view(np.float32).reshape(3, -1))
        field = backward(eased.view(np.complex64).reshape(spectrum.shape))
        return np.stack(list(field.reshape(3, -1)), axis=1, dtype=float).ravel()

    return apply


def _awkward(shape: Sequence[int]) -> bool:
    """The FFT is slow for a length with a large prime factor. If it is short, a matrix product is faster."""
    return max(shape) <= _SHORT and any(fft.next_fast_len(n) != n for n in shape)


def _by_fft(shape: Sequence[int]) -> tuple[Operator, Operator]:
    options = {"axes": (1, 2, 3), "overwrite_x": True, "workers": threads(int(np.prod(shape)))}
    return partial(fft.rfftn, **options), partial(fft.irfftn, s=shape, **options)


def _by_matrices(shape: Sequence[int]) -> tuple[Operator, Operator]:
    nx, ny, nz = shape
    X, Y = (fft.fft(np.eye(n, dtype=np.float32)) for n in (nx, ny))
    Z = fft.rfft(np.eye(nz, dtype=np.float32)).view(np.float32)
    back = (
        X.conj() / nx,
        Y.conj() / ny,
        fft.irfft(np.eye(Z.shape[1], dtype=np.float32).view(np.complex64), nz),
    )

    def across(X: Array, Y: Array, spectrum: Array) -> Array:
        return X @ (Y @ spectrum.reshape(3 * nx, ny, -1)).reshape(3, nx, -1)

    return (
        lambda field: across(X, Y, (field.reshape(-1, nz) @ Z).view(np.complex64)),
        lambda spectrum: across(*back[:2], spectrum).view(np.float32).reshape(-1, Z.shape[1]) @ back[2],
    )
