"""The network's inputs: invariants, their whitening, and the terms that cancel the stress at rest."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.transform import Rotation

from ..codegen.expression import gradient, interpreter
from ..codegen.potential import STRAIN, C
from ..materials.learned import growth_term
from ..materials.symmetry import SymmetryClass
from ..tensors import Array, det, pack, transpose, unpack


@functools.cache
def _program(kind: SymmetryClass, incompressible: bool) -> Callable:
    terms = [*kind.invariants(C, incompressible), growth_term(np.sqrt(det(C)))]
    return interpreter([entry for term in terms for entry in (term, *gradient(term, STRAIN))])


def invariants(kind: SymmetryClass, incompressible: bool, strain: Array) -> tuple[Array, Array]:
    """The invariants and, last, the growth term at C (n, 6): values (n, k + 1), gradients (n, 6, k + 1)."""
    values = np.array(_program(kind, incompressible)(dict(zip(STRAIN, strain.T.copy()))))
    table = values.reshape(-1, 7, len(strain)).T
    return table[:, 0], table[:, 1:]


def turning(axes: Array) -> Array:
    """The matrix (6, 6) that takes packed tensors, as rows, into the frame `axes`."""
    return pack(axes @ unpack(np.eye(6)) @ axes.T)


def whitening(kind: SymmetryClass, incompressible: bool, tensors: Array, decorrelate: bool) -> Array:
    """A matrix T for which the inputs T x are of size one over the data's C (n, 3, 3).

    Each C is first turned at random, as a few load paths would leave some invariants constant. To
    `decorrelate` the inputs speeds training, but spoils any constraint on signs. The isotropic ones then
    come first, and each further structural tensor adds a pair: those pairs are the gated groups.
    """
    turns = Rotation.random(1000, 0).as_matrix()
    cloud = turns @ tensors[np.linspace(0, len(tensors) - 1, 1000).astype(int)] @ transpose(turns)
    x = invariants(kind, incompressible, pack(cloud))[0][:, kind.branches(incompressible)[0]]
    floor = 0.02 * np.mean((cloud - np.eye(3)) ** 2) * 9 / 4  # third-order invariants vanish at small strain
    if not decorrelate:
        return np.diag(1 / np.sqrt(np.mean(x**2, axis=0) + floor**2))
    m, unit = len(kind.tensors), np.eye(x.shape[1])
    rows = [*unit[2 * m :][: 0 if incompressible else 1], unit[:m].sum(0), unit[m : 2 * m].sum(0)]
    rows += [*unit[2 * m :][: 2 if incompressible else 0]]
    for a in range(m - 1):
        rows += [(m - 1 - a) * unit[s + a] - unit[s + a + 1 : s + m].sum(0) for s in (0, m)]
    nested = np.array(rows)
    y = x @ nested.T
    moments = y.T @ y / len(y)
    # In the moments the isotropic inputs do not mix with the others, were it not for the finite sample.
    isotropic = np.arange(len(rows)) < len(rows) - 2 * (m - 1)
    moments *= isotropic[:, None] == isotropic
    factor = np.linalg.cholesky(moments + np.diag(floor**2 + 1e-3 * incompressible * np.diag(moments)))
    return solve_triangular(factor, nested, lower=True)


def rest_correction(kind: SymmetryClass, incompressible: bool, slope: Array, monotone: bool) -> Array:
    """A matrix K such that adding (K slope) · x to a potential with this slope at rest frees it of stress.

    At rest S/2 = Σ (gₐ − hₐ) Mₐ + a pressure, with g and h the slopes in tr(C M) and tr(Cof C · M). The
    differences are levelled, and J takes the pressure. A `monotone` potential has slopes only raised,
    which keeps it polyconvex.
    """
    tensors, unit = kind.tensors, np.eye(len(slope))
    m = len(tensors)
    difference = unit[:m] - unit[m : 2 * m]
    level = difference[np.argmax(difference @ slope)] if monotone else difference.mean(axis=0)
    K = np.zeros_like(unit)
    if len(kind.orders) == 1:  # a sum over the cube's branches is level already
        K[:m] = level - difference
    if not incompressible:
        corrected, traces = unit + K, np.trace(tensors, axis1=1, axis2=2)
        K[-1] = -unit[-1] - 2 / 3 * traces @ (corrected[:m] + 2 * corrected[m : 2 * m])
    return K
