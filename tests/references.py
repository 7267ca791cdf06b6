"""Closed forms of solid mechanics."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ellipk


def elastica(eulers):
    """The side deflection of a cantilever's tip over its length, under this many Euler loads."""
    m = brentq(lambda m: ellipk(m) - np.pi / 2 * eulers**0.5, 0, 1 - 1e-16)
    return 2 * m**0.5 / ellipk(m)


def inflation(stretch, outer, d, slope=lambda I1: 0.5):
    """The pressure in an incompressible tube (d = 2) or sphere (3) of radii 1 and `outer`; slope = ∂Ψ/∂I₁."""

    def integrand(s):
        I1 = (d - 1) * s**2 + s ** (2 - 2 * d) + 3 - d
        return slope(I1) * 2 * (d - 1) * (s - s ** (1 - 2 * d)) / (s**d - 1)

    return quad(integrand, (1 + (stretch**d - 1) / outer**d) ** (1 / d), stretch)[0]


def bonded_strip(width, thickness, shear, bulk):
    """The compression modulus of a thin strip between rigid plates, from its equation of pressure."""
    k = width / 2 * np.sqrt(12 * shear / bulk) / thickness
    return bulk * (1 - np.tanh(k) / k)
