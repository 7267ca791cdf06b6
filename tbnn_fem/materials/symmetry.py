"""Symmetry classes and their invariants.

A class is a set of positive semi-definite structural tensors M. Its invariants are tr(C M),
tr(Cof C · M) and J, each of them convex in one of F, Cof F and det F.
"""

from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np

from ..errors import choose
from ..tensors import Array, cofactor, det

_GOLDEN = (1 + 5**0.5) / 2
_DYADS = np.array([np.diag(axis) for axis in np.eye(3)])
# The six axes of an icosahedron: their dyads span all symmetric tensors, evenly.
_ICOSAHEDRON = np.array([np.roll([0, sign, _GOLDEN], shift) for shift in range(3) for sign in (1, -1)])


@dataclass(frozen=True, eq=False)
class SymmetryClass:
    tensors: Array  # the structural tensors, in the material's own frame
    orders: tuple[tuple[int, ...], ...]  # the potential is summed over these selections of the tensors

    def branches(self, incompressible: bool) -> list[list[int]]:
        """The selections, as indices of `invariants`."""
        m = len(self.tensors)
        rest = [2 * m, 2 * m + 1] if incompressible else [2 * m]
        return [[*order, *(m + a for a in order), *rest] for order in self.orders]

    def invariants(self, C: Array, incompressible: bool) -> list[Any]:
        """The invariants of one C in the material's frame, less their values at rest.

        Incompressible materials use the isochoric part of C. In place of J they get the norms of F and
        Cof F, with which a convex network can grow more slowly than I₁, as rubber does.
        """
        J2 = det(C)
        shrink = J2 ** (-1 / 3) if incompressible else 1.0
        stretch = [np.sum(M * C) * shrink - np.trace(M) for M in self.tensors]
        area = [np.sum(M * cofactor(C)) * shrink**2 - np.trace(M) for M in self.tensors]
        if incompressible:
            return [*stretch, *area, *(np.sqrt(sum(part) + 3) - 3**0.5 for part in (stretch, area))]
        return [*stretch, *area, np.sqrt(J2) - 1]


# From the most symmetric to the least.
CLASSES = {
    "isotropic": SymmetryClass(np.eye(3)[None], ((0,),)),
    "transversely-isotropic": SymmetryClass(np.array([_DYADS[0], np.eye(3) - _DYADS[0]]), ((0, 1),)),
    "cubic": SymmetryClass(_DYADS, tuple(permutations(range(3)))),
    "orthotropic": SymmetryClass(_DYADS, ((0, 1, 2),)),
    "anisotropic": SymmetryClass(
        np.array([np.outer(n, n) / (2 * n @ n) for n in _ICOSAHEDRON]), (tuple(range(6)),)
    ),
}

# Shear is not convex in the invariants of the cube's edges alone, so constrained networks get its diagonals.
_DIAGONALS = np.array([np.outer(n, n) / 3 for n in [np.ones(3), *(1 - 2 * np.eye(3))]])
_BRACED_CUBE = SymmetryClass(
    np.concatenate([_DYADS, np.eye(3) - _DYADS, _DIAGONALS]),
    tuple((edge, 3 + edge, 6 + diagonal) for edge in range(3) for diagonal in range(4)),
)


def structure(symmetry: str, network: str) -> SymmetryClass:
    """The structural tensors with which a kind of network realises a class."""
    return _BRACED_CUBE if symmetry == "cubic" and network != "mlp" else CLASSES[symmetry]


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A class and its frame: one unit axis a row. For transverse isotropy, row 0 is the fibre."""

    name: str
    axes: Array = field(default_factory=lambda: np.eye(3))

    def __post_init__(self) -> None:
        choose("symmetry", self.name, CLASSES)

    @property
    def distinguished_axes(self) -> Array:
        """The rows of `axes` that mean something."""
        return self.axes[: {"transversely-isotropic": 1, "cubic": 3, "orthotropic": 3}.get(self.name, 0)]

    def turn(self, frame: Array) -> Array:
        """The rotations that lay the axes, or x, y and z if there are none, along the rows of `frame`."""
        return np.swapaxes(frame, -1, -2) @ (self.axes if len(self.distinguished_axes) else np.eye(3))

    def __str__(self) -> str:
        rows = np.round(self.distinguished_axes, 4) + 0.0
        axes = ", ".join("({:.4f}, {:.4f}, {:.4f})".format(*axis) for axis in rows)
        return self.name + {0: "", 1: f", fibre {axes}", 3: f", axes {axes}"}[len(rows)]
