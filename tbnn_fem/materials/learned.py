"""The learned potential."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..codegen.potential import C, Network, Potential
from ..errors import InputError
from ..files import PathLike
from ..tensors import Array, det, orthogonal, positive, senses
from . import model_file
from .description import NETWORKS
from .material import GeneratedMaterial
from .structure import Structure
from .symmetry import Symmetry
from .trained_range import TrainedRange, evaluate


def growth_term(J: Any) -> Any:
    """Convex in J, flat to third order at rest, and unbounded as the volume vanishes."""
    return (J + 1 / J - 2) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class LearnedMaterial(GeneratedMaterial):
    """Ψ = Σ N(x) − Σ N(0) + linear · x + a volumetric term, with x the invariants of `structure`.

    The sums run over its branches. The volumetric term is `volumetric` times the growth
    term or, for an incompressible material, times (J − 1)²/2.
    """

    network: str
    weights: Network
    linear: Array
    volumetric: float
    trained_range: TrainedRange
    symmetry: Symmetry = field()
    incompressible: bool = False
    training: dict[str, Any] = field(default_factory=dict)  # the evidence; see docs/formats.md
    _: KW_ONLY
    structure: Structure
    directions: Array  # of the fibres, in the material's frame

    def potential(self) -> Potential:
        kind, axes = self.structure, self.symmetry.axes
        local = axes @ C @ axes.T if self.symmetry.name != "isotropic" else C
        x, branches = kind.invariants(local, self.incompressible), kind.branches(self.incompressible)
        J = np.sqrt(det(local))
        volumetric = self.volumetric * ((J - 1) ** 2 / 2 if self.incompressible else growth_term(J))
        at_rest = len(branches) * self.weights(np.zeros(len(branches[0])))
        return Potential(self.linear @ np.array(x) + volumetric - float(at_rest), self.weights, x, branches)

    @cached_property
    def fibres(self) -> Array:
        return senses(self.directions @ self.symmetry.axes)

    @property
    def guarantee(self) -> str:
        if self.incompressible and self.network == "polyconvex":
            return "polyconvex at constant volume, so elliptic at every isochoric deformation"
        return NETWORKS[self.network]

    @property
    def unit(self) -> str | None:
        """The unit of stress, if the data named one."""
        return self.training.get("unit")

    def rotated(self, rotation: ArrayLike) -> LearnedMaterial:
        return replace(
            self, symmetry=Symmetry(self.symmetry.name, self.symmetry.axes @ orthogonal(rotation).T)
        )

    def with_bulk(self, bulk: float) -> LearnedMaterial:
        """An incompressible model with another bulk modulus."""
        if not self.incompressible:
            raise InputError(
                "This model learned its bulk response from data, so a bulk modulus cannot be set. "
                "Leave it out, or train with --incompressible."
            )
        return replace(self, volumetric=positive("The bulk modulus", bulk))

    def extrapolation(self, F: ArrayLike) -> Array:
        self.response(F)  # refuses what is no deformation
        excess = self.trained_range.excess(self.symmetry, self.incompressible)
        return evaluate([excess], np.asarray(F, dtype=float))[0]

    def save(self, path: PathLike) -> None:
        """Write TorchScript with the description inside or, to a .json file, the description alone."""
        model_file.write({f.name: getattr(self, f.name) for f in fields(self)}, self.potential(), path)

    def __repr__(self) -> str:
        return f"<LearnedMaterial: {self.network} network, {self.symmetry}>"


def load(path: PathLike) -> LearnedMaterial:
    """Open a saved model. Only its description is read: no code runs, and PyTorch is not imported."""
    return LearnedMaterial(**model_file.read(path))
