"""From a trained potential to a material: its axes by convention, its fibres, and the user's unit."""

from dataclasses import replace

import numpy as np

from ..materials.learned import LearnedMaterial
from ..materials.symmetry import CLASSES, Symmetry
from ..materials.trained_range import TrainedRange
from ..tensors import Array, complete_frame, exact_zeros, transpose
from .fibres import fibres
from .misfit import deformations
from .observations import Observations
from .probes import AREAS, GROWTH, LINES, NORMS, VOLUME, as_tensors
from .trainee import Trainee

# Lines that a conventional frame makes as stiff as it can, in this order.
_STRETCHED = np.array([[1, 0, 0], [0, 1, 0], [0, 0.5**0.5, 0.5**0.5]])
_RIGID = 1000.0  # the bulk modulus of an incompressible model, in units of the data's secant modulus
_LEAST_GROWTH = 1e-7  # in the same unit: a trace of the growth term resists collapse


def as_material(
    model: Trainee, data: Observations, bulk: float | None = None, known: int = 0
) -> LearnedMaterial:
    """`known` of the axes were given, and are the first rows of the data's frame."""
    structure, network, linear = model.stored(data.strain_scale)
    axes = conventional_axes(model, data, known)
    flat = np.linalg.pinv(structure.tensors.reshape(-1, 9))
    scalars = [VOLUME] * (not model.incompressible) + NORMS * bool(structure.norms)
    weights = np.concatenate(
        [*(as_tensors(linear[part]).ravel() @ flat for part in (LINES, AREAS)), linear[scalars]]
    )
    turn = (axes @ model.axes.T).round(15)
    symmetry = Symmetry(
        model.symmetry, np.eye(3) if model.symmetry == "isotropic" else axes @ data.frame + 0.0
    )
    if CLASSES[model.symmetry].finite:
        structure = replace(structure, tensors=exact_zeros(turn @ structure.tensors @ turn.T))
    modulus = data.stress_scale / data.strain_scale
    growth = data.stress_scale * linear[GROWTH] + _LEAST_GROWTH * modulus
    return LearnedMaterial(
        model.network,
        replace(network, output=data.stress_scale * network.output),
        data.stress_scale * weights,
        (bulk or _RIGID * modulus) if model.incompressible else growth,
        TrainedRange.of(deformations(model, data), symmetry, model.incompressible),
        symmetry,
        model.incompressible,
        structure=structure,
        directions=fibres(model, data) @ turn.T,
    )


def conventional_axes(model: Trainee, data: Observations, known: int) -> Array:
    """Of the frames that show the same symmetry: the one given, the stiffest, the nearest to x, y, z."""
    group = CLASSES[model.symmetry]
    frames = group.frames @ model.axes
    if known:
        nearness = np.trace(frames, axis1=1, axis2=2) if known > 1 else frames[:, group.given, 0]
        frames = frames[nearness >= nearness.max() - (1e-9 if known > 1 else 0.1)]
    for line in _STRETCHED[: 3 * group.finite]:
        n = line @ frames
        energy = model.energy(np.eye(3) + 2 * data.strain_scale * n[:, :, None] * n[:, None])
        frames = frames[energy >= energy.max() - 1e-7 * abs(energy.max())]
    best = frames[np.argmax(np.einsum("kii,i->k", frames @ data.frame, [1, group.finite, group.finite]))]
    if model.symmetry == "transversely-isotropic" and known < 2:
        return complete_frame(best[0] @ data.frame) @ transpose(data.frame)
    return best
