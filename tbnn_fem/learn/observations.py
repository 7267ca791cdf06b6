"""All kinds of data in one form: at each point, the work of the stress on a few changes of F."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.dataset import Dataset
from ..data.laboratory import LabTest
from ..data.paths import load_paths
from ..data.specimens import Specimens, Stress, padded
from ..tensors import Array, cofactor, det, pack, square_root, transpose, unpack

Data = Dataset | LabTest


@dataclass
class Observations:
    """Stresses are in units of `stress_scale`, and tensors in the frame `frame`."""

    specimens: Specimens
    target: Array  # (n, m): P : dF for each measured mode
    energy: Array  # (n,), NaN where unknown
    weight: Array  # (n,)
    path: Array  # (n,): the load path of each point, or a number of its own if it is on none
    stress_scale: float
    frame: Array
    partial: bool  # whether laboratory tests are among the data
    scattered: bool  # whether the points are independent, not along paths

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Array) -> Observations:
        arrays = {
            name: getattr(self, name)[rows] for name in ("specimens", "target", "energy", "weight", "path")
        }
        return replace(self, **arrays)

    @property
    def C(self) -> Array:
        return self.specimens.to_laboratory(transpose(self.specimens.F) @ self.specimens.F)

    @property
    def S(self) -> Array:
        """Of full-tensor points; in an incompressible material, up to a pressure."""
        return np.linalg.solve(
            self.specimens.F, np.einsum("nm,nmij->nij", self.target, self.specimens.measured)
        )

    @property
    def distance(self) -> Array:
        """Of each point from rest."""
        return np.linalg.norm(self.C - np.eye(3), axis=(1, 2)) / 2

    def strains(self, stress: Stress, iterations: int) -> tuple[Array, Array]:
        """C (n, 6) and its changes (n, m, 6), once free faces have settled under `stress`."""
        dF = self.specimens.settle(stress, iterations, 1e-5)[0]
        half = np.swapaxes(transpose(self.specimens.F)[:, None] @ dF, 0, 1)
        return pack(self.C), np.swapaxes(pack(self.specimens.to_laboratory(half + transpose(half))), 0, 1)


def _rounded(values: Array) -> Array:
    """Training amplifies rounding errors, so those of a change of unit or frame are cut off first."""
    grid = 2.0 ** (np.ceil(np.log2(np.nanmax(np.abs(values), initial=1e-30) * 1.01)) - 24)
    return np.round(values / grid) * grid


def _own_frame(E: Array) -> Array:
    """A frame that turns with the strains (n, 3, 3), or the laboratory's if they single out none."""
    size = np.linalg.norm(E, axis=(1, 2))
    values, vectors = np.linalg.eigh(np.mean(E @ E + 0.37 * size[:, None, None] * E, axis=0))
    if np.diff(values).min() <= 1e-6 * np.abs(values).max():
        return np.eye(3)
    shear = (vectors.T @ E @ vectors)[:, 0, 1:]
    handedness = np.mean(shear**3, axis=0)
    if np.abs(handedness).min() <= 1e-9 * np.mean(size**3):
        return np.eye(3)
    axes = vectors.T * np.array([1, *np.sign(handedness)])[:, None]
    return axes * np.linalg.det(axes).round()


def _full_tensors(F: Array, S: Array, incompressible: bool) -> tuple[Specimens, Array]:
    """Orthonormal modes that span every admissible P, so that the loss is the error of P itself."""
    span = (F[:, None] @ unpack(np.eye(6))).reshape(-1, 6, 9)
    if incompressible:  # put the pressure first, and drop it
        span[:, 0] = cofactor(F).reshape(-1, 9)
    modes = transpose(np.linalg.qr(transpose(span))[0])[:, int(incompressible) :]
    target = (modes @ (F @ S).reshape(-1, 9, 1))[..., 0]
    axes = np.tile(np.eye(3), (len(F), 1, 1))
    return Specimens(
        F, axes, modes.reshape(len(F), -1, 3, 3), np.zeros((len(F), 0, 3, 3)), incompressible
    ), target


def _test_paths(test: LabTest) -> Array:
    """A biaxial file may hold several protocols: levels of one stretch, or rays."""
    if test.kind == "biaxial":
        for stretch in test.stretch.T:
            levels, label = np.unique(stretch, return_inverse=True)
            if 2 < len(levels) <= len(test) / 4:
                return label
        rays = load_paths(test.stretch - 1)
        if (
            rays is not None
            and len(np.unique(np.round(np.arctan2(*(test.stretch - 1).T), 2))) < len(test) / 4
        ):
            return rays
    return np.zeros(len(test), dtype=int)


def observe(
    data: Sequence[Data], factors: Sequence[float], incompressible: bool, frame: Array | None
) -> Observations:
    """Bring data to a form that does not depend on its unit, its order or the laboratory's frame."""
    tests = [(item, factor) for item, factor in zip(data, factors) if isinstance(item, LabTest)]
    sets = [(item, factor) for item, factor in zip(data, factors) if isinstance(item, Dataset)]
    scale = max(
        factor
        * np.abs(item.stress if isinstance(item, LabTest) else np.linalg.norm(item.P, axis=(1, 2))).max()
        for item, factor in tests + sets
    )
    parts = []
    if frame is None:
        frame = np.eye(3) if tests else _own_frame(np.concatenate([item.C for item, _ in sets]) - np.eye(3))
    if sets:
        C = frame @ np.concatenate([item.C for item, _ in sets]) @ frame.T
        P = [item.P * (factor / scale) for item, factor in sets]
        S = frame @ _admissible(np.concatenate([item.F for item, _ in sets]), np.concatenate(P)) @ frame.T
        W = [
            np.full(len(item), np.nan) if item.W is None else item.W * (factor / scale)
            for item, factor in sets
        ]
        if incompressible:
            shrink = det(C)[:, None, None] ** (-1 / 3)
            C, S = C * shrink, S / shrink
        E, S = _rounded(pack(C - np.eye(3))), _rounded(pack(S))
        order = np.lexsort([*S.T, *E.T])
        E, S, energy = E[order], S[order], _rounded(np.concatenate(W))[order]
        path = load_paths(E)
        specimens, target = _full_tensors(square_root(np.eye(3) + unpack(E)), unpack(S), incompressible)
        weight = _balanced(target, np.zeros(len(E), dtype=int) if path is None else path)
        parts.append((specimens, target, energy, weight, np.arange(len(E)) if path is None else path))
    for test, factor in sorted(
        tests, key=lambda pair: (pair[0].kind, *pair[0].axes.flat, *pair[0].stretch.max(axis=0))
    ):
        test = test[np.lexsort([*test.stress.T, *test.stretch.T])]
        test.stretch = 1 + _rounded(test.stretch - 1) if "shear-" not in test.kind else _rounded(test.stretch)
        specimens, target = Specimens.of(test, incompressible), _rounded(test.stress * (factor / scale))
        specimens.axes = specimens.axes @ frame.T
        path = _test_paths(test)
        weight = _balanced(target, np.zeros_like(path))
        parts.append((specimens, target, np.full(len(test), np.nan), weight, path))
    every, targets, energies, weights, paths = zip(*parts)
    offsets = np.cumsum([0, *(path.max() + 1 for path in paths)])
    target, weight = padded(targets), np.concatenate(weights)
    size = np.sqrt(np.mean(np.sum(target**2, axis=1)))
    weight *= size / np.sqrt(np.mean(weight**2 * np.sum(target**2, axis=1)))
    path = np.concatenate([path + offset for path, offset in zip(paths, offsets)])
    energy = np.concatenate(energies) / size
    return Observations(
        Specimens.join(every),
        target / size,
        energy,
        weight,
        path,
        scale * size,
        frame,
        bool(tests),
        not tests and offsets[-1] == len(path),
    )


def _admissible(F: Array, P: Array) -> Array:
    """The symmetric S whose F S is nearest to P. It solves C S + S C = Fᵀ P + Pᵀ F."""
    values, vectors = np.linalg.eigh(transpose(F) @ F)
    half = transpose(F @ vectors) @ P @ vectors
    return vectors @ ((half + transpose(half)) / (values[:, None] + values[:, :, None])) @ transpose(vectors)


def _balanced(target: Array, curve: Array) -> Array:
    """Weights under which each curve counts the same, however many its points and high its stress."""
    count = np.bincount(curve)
    square = np.bincount(curve, np.sum(target**2, axis=1)) / count
    square += square.mean() + 1e-12  # or a path of next to no stress would count for most
    return 1 / np.sqrt(count * square)[curve]
