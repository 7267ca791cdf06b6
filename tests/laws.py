"""Laws of all five classes beyond the built-in ones, for tests and benchmarks."""

import numpy as np
from scipy.spatial.transform import Rotation

import tbnn_fem
from tbnn_fem import Law, Symmetry, det, law

X, Y, Z = np.eye(3)


def matrix(C):
    J = np.sqrt(det(C))
    return (np.trace(C) - 3) / 2 - np.log(J) + 1.5 * (J - 1) ** 2


def fibres(name, *families):
    """The matrix with a quadratic and quartic energy for each (stiffness, direction)."""

    def energy(C):
        strains = [(k, np.array(n) @ C @ np.array(n) / np.dot(n, n) - 1) for k, n in families]
        return matrix(C) + sum(k * (e**2 + e**4) for k, e in strains)

    return Law(energy, Symmetry(name))


def mooney_rivlin(C):
    J, I1 = np.sqrt(det(C)), np.trace(C)
    I2 = (I1**2 - np.trace(C @ C)) / 2
    return 0.3 * (I1 - 3) + 0.2 * (I2 - 3) + 0.1 * (I1 - 3) ** 2 - 1.4 * np.log(J) + 2 * (J - 1) ** 2


def fung(weights):
    def energy(C):
        E = (C - np.eye(3)) / 2
        return np.exp(np.sum(np.array(weights) * E * E) + np.trace(E) ** 2) - 1

    return energy


LAWS = {
    "neo-hooke": lambda: law("neo-hooke"),
    "mooney-rivlin": lambda: Law(mooney_rivlin, Symmetry("isotropic")),
    "blatz-ko": lambda: law("blatz-ko"),
    "bonet-burton": lambda: law("bonet-burton"),
    "polyconvex-fibre": lambda: law("polyconvex-fibre"),
    "weak-fibre": lambda: fibres("transversely-isotropic", (0.02, X)),
    "cubic-fibres": lambda: fibres("cubic", (0.5, X), (0.5, Y), (0.5, Z)),
    "cubic-fung": lambda: Law(fung(1 + 2 * np.eye(3)), Symmetry("cubic")),
    "two-fibre": lambda: law("two-fibre"),
    "dispersed-fibres": lambda: law("dispersed-fibres"),
    "crossed-fibres": lambda: fibres("orthotropic", (0.5, (2, 1, 0)), (0.5, (2, -1, 0))),
    "orthotropic-fung": lambda: Law(fung([[3, 1, 1.4], [1, 2, 0.7], [1.4, 0.7, 1]]), Symmetry("orthotropic")),
    "monoclinic": lambda: fibres("anisotropic", (0.6, X), (0.3, (1, 1.5, 0))),
    "triclinic": lambda: fibres("anisotropic", (0.5, X), (0.3, (1, 1, 0)), (0.2, (1, 0.4, 1))),
}


def turned(name, seed):
    return LAWS[name]().rotated(Rotation.random(1, seed).as_matrix()[0])


def noisy(data, level, seed):
    """Each component of P gets Gaussian noise, `level` times its own size."""
    noise = level * np.random.default_rng(seed).normal(size=data.P.shape)
    return tbnn_fem.Dataset(F=data.F, P=data.P * (1 + noise))


def axis_error(found, true):
    """The largest angle, in degrees, from a true axis to the nearest one found."""
    if not len(true.distinguished_axes):
        return 0.0
    cosines = np.abs(true.distinguished_axes @ found.distinguished_axes.T).max(axis=1)
    return float(np.degrees(np.arccos(min(cosines.min(), 1.0))))
