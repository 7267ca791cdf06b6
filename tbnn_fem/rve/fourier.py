"""The inverse of the stiffness of a uniform medium on a grid of voxels, by the FFT."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..tensors import Array, cofactor, det
from .discretisation import Operator
from .threads import threads

_SHORT = 64  # voxels along an edge


def uniform_inverse(shape: Sequence[int], spacing: Array, A: Array, volume: Array) -> Operator | None:
    """For the energy ∇w : A : ∇w + (`volume` : each voxel's mean ∇w)². None unless that is positive."""
    waves = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in shape), indexing="ij", sparse=True)
    angles = [waves[0][: shape[0] // 2 + 1], *waves[1:]]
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
        spectrum = forward(force.astype(np.float32))
        eased = np.einsum("ikn,kn->in", inverse, spectrum.view(np.float32).reshape(3, -1))
        return backward(eased.view(np.complex64).reshape(spectrum.shape)).ravel()

    return apply


def _awkward(shape: Sequence[int]) -> bool:
    """The FFT is slow for a length with a large prime factor. If it is short, a matrix product is faster."""
    return max(shape) <= _SHORT and any(fft.next_fast_len(n) != n for n in shape)


def _by_fft(shape: Sequence[int]) -> tuple[Operator, Operator]:
    """From a field (x, y, z, 3) to its spectrum (3, x, y, z) for half the waves along x, and back."""
    options = {"axes": (2, 3, 1), "overwrite_x": True, "workers": threads(int(np.prod(shape)))}
    return (
        lambda field: fft.rfftn(np.moveaxis(field.reshape(*shape, 3), 3, 0).copy(), **options),
        lambda spectrum: np.stack(list(fft.irfftn(spectrum, (*shape[1:], shape[0]), **options)), axis=3),
    )


def _by_matrices(shape: Sequence[int]) -> tuple[Operator, Operator]:
    """The same. Each product transforms the first axis and makes it the last."""
    nx, ny, nz = shape
    X = fft.rfft(np.eye(nx, dtype=np.float32)).view(np.float32)
    Y, Z = (fft.fft(np.eye(n, dtype=np.float32)) for n in (ny, nz))
    back = (
        fft.irfft(np.eye(X.shape[1], dtype=np.float32).view(np.complex64), nx).T,
        Y.conj() / ny,
        Z.conj() / nz,
    )

    def forward(field: Array) -> Array:
        spectrum = (field.reshape(nx, -1).T @ X).view(np.complex64)
        return (spectrum.reshape(ny, -1).T @ Y).reshape(nz, -1).T @ Z

    def backward(spectrum: Array) -> Array:
        spectrum = back[1] @ (back[2] @ spectrum.reshape(-1, nz).T).reshape(-1, ny).T
        return back[0] @ spectrum.view(np.float32).reshape(-1, X.shape[1]).T

    return forward, backward
