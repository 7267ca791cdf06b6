"""From a trained potential to a material: its axes by convention, its fibres, and the user's unit."""

from dataclasses import replace

import numpy as np

from ..materials.learned import LearnedMaterial
from ..materials.symmetry import CLASSES, Symmetry
from ..materials.trained_range import TrainedRange
from ..tensors import Array, complete_frame, transpose
from .misfit import Misfit, deformations
from .observations import Observations
from .probes import AREAS, GROWTH, LINES, NORMS, VOLUME, as_tensors
from .ridges import Ridges
from .trainee import Trainee

_STRETCHED = np.array(
    [[1, 0, 0], [0, 1, 0], [0, 0.5**0.5, 0.5**0.5]]
)  # each as stiff as can be, in this order
_RIGID = 1000.0  # the bulk modulus of an incompressible model, in units of the data's secant modulus
_LEAST_GROWTH = 1e-7  # in the same unit: a trace of the growth term resists collapse
_SHARE = 0.02  # of the stress, which a family of fibres must carry
_PROLATE = (
    3.0  # a fibre's tensor has one eigenvalue this many times further from the middle one than the other
)
_SAME = np.cos(np.radians(3))  # nearer directions are one family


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
        structure = replace(structure, tensors=_cleaned(turn @ structure.tensors @ turn.T))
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


def _cleaned(tensors: Array) -> Array:
    """A zero that stays exact costs the kernel nothing."""
    return np.where(np.abs(tensors) < 1e-13, 0.0, tensors)


def conventional_axes(model: Trainee, data: Observations, known: int) -> Array:
    """Among the frames that show the same symmetry: the stiffest first, and then the nearest to x, y, z."""
    group = CLASSES[model.symmetry]
    frames = group.frames @ model.axes
    for line in _STRETCHED[: 0 if known or not group.finite else 3]:
        n = line @ frames
        energy = model.energy(np.eye(3) + 2 * data.strain_scale * n[:, :, None] * n[:, None])
        frames = frames[energy >= energy.max() - 1e-7 * abs(energy.max())]
    if known:
        nearness = (
            np.einsum("kii,i->k", frames, [1, 1, 1] if known > 1 else [1, 0, 0]) + 1e-3 * frames[:, 2, 0]
        )
    else:
        nearness = np.einsum("kii,i->k", frames @ data.frame, [1, 1, 1] if group.finite else [1, 0, 0])
    best = frames[np.argmax(nearness)]
    if model.symmetry == "transversely-isotropic" and known < 2:
        return complete_frame(best[0] @ data.frame) @ transpose(data.frame)
    return best


def fibres(model: Trainee, data: Observations) -> Array:
    """Unit vectors (k, 3) in the model's frame, along which units feel stretch. The strongest come first."""
    group = CLASSES[model.symmetry]
    if not group.finite or not isinstance(model, Ridges):
        return np.eye(3)[: group.meaningful * (not group.finite)]
    rows = data.thinned(500, np.random.default_rng(0))
    misfit = Misfit(model, data[rows], data.training_weight()[rows])
    share = np.linalg.norm(model.terms(misfit.probes(model)), axis=(0, 1))[: len(model.units)] * model.output
    found = np.zeros((0, 3))
    for unit in np.argsort(-share)[: np.sum(share > _SHARE * np.sqrt(misfit.total))]:
        image = model.images[unit, 0]
        (low, middle, high), vectors = np.linalg.eigh(as_tensors(image[LINES]))
        others = np.ptp(np.linalg.eigvalsh(as_tensors(image[AREAS]))) + abs(image[VOLUME]) / 10
        if high > 0 and high - middle > _PROLATE * max(middle - low, others):
            images = group.rotations @ vectors[:, -1]
            cosines = images @ images[0]
            mean = (
                np.sign(cosines) * (np.abs(cosines) > _SAME)
            ) @ images  # so it lies in a mirror that it is near
            for n in group.rotations @ mean / np.linalg.norm(mean):
                if not np.any(np.abs(found @ n) > _SAME):
                    found = np.vstack([found, n])
    return found
