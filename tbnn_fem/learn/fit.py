"""From data to a learned material."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from ..codegen.potential import ACTIVATIONS
from ..errors import InputError, choose, warn
from ..materials.learned import NETWORKS, LearnedMaterial
from ..materials.model_file import MAX_DEPTH, MAX_WIDTH
from ..materials.symmetry import CLASSES, Symmetry
from ..materials.trained_range import TrainedRange
from ..progress import progress_bar
from ..tensors import directions, frame, positive, whole
from . import intake
from .discovery import Discovery, Search
from .learner import Learner
from .model import Model
from .observations import Data, Observations, observe
from .optimiser import deformations

_AXES_NEEDED = dict(zip(CLASSES, (0, 1, 2, 2, 0))) | {"auto": 4}  # with these given, nothing is searched for
_MAX_WEIGHTS = 5000  # Levenberg–Marquardt factorises a dense matrix of this order


def fit(
    data: Data | Sequence[Data],
    network: str = "auto",
    symmetry: str = "auto",
    axes: Any = None,
    seed: int = 0,
    *,
    incompressible: bool = False,
    bulk: float | None = None,
    width: int = 10,
    depth: int = 2,
    activation: str = "softplus",
    progress: bool = False,
) -> LearnedMaterial:
    """Learn a potential, its symmetry and its frame from datasets and laboratory tests.

    `symmetry` and `axes` (such as "x,y", or rows of numbers) fix what is known. `bulk` is the bulk modulus
    of an incompressible model. The result's `training` holds the evidence; doubts are issued as warnings.
    """
    choose("network", network, ["auto", *NETWORKS])
    choose("symmetry", symmetry, ["auto", *CLASSES])
    shape = whole("width", width, 1, MAX_WIDTH), whole("depth", depth, 1, MAX_DEPTH), activation
    if width * (15 * depth + width * (depth - 1)) > _MAX_WEIGHTS:
        raise InputError(
            f"A network of {depth} × {width} units has over {_MAX_WEIGHTS} weights. Make it smaller."
        )
    if choose("activation", activation, ACTIVATIONS) == "tanh" and network != "mlp":
        if network != "auto":
            raise InputError(
                f"tanh is not convex, so a {network} network cannot use it. Use softplus, or mlp."
            )
        network = "mlp"
    if bulk is not None and not incompressible:
        raise InputError("A bulk modulus can be set only for an incompressible model. Add --incompressible.")
    bulk = None if bulk is None else positive("The bulk modulus", bulk)
    seed, known = whole("The seed", seed, 0), 0 if axes is None else len(directions(axes))
    items, factors, unit, notes = intake.gather(data)
    incompressible = intake.volume_is_fixed(items, incompressible, notes)
    observed = observe(items, factors, incompressible, None if axes is None else frame(axes))

    # The matrices are too small for threads to pay, and one thread makes a seed reproducible.
    with threadpool_limits(1), progress_bar("training", None, progress) as bar:

        def tick(stage: str, error: float) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.set_postfix_str(f"error {error:.1e}", refresh=False)
            bar.update()

        if known >= _AXES_NEEDED[symmetry]:
            found = Discovery(symmetry, np.eye(3), ())
        else:
            found = Search(observed, known, seed, tick).run(symmetry)
        learner = Learner(found, shape, seed, tick)
        model, evidence = learner.select(observed, network)
    notes += found.doubts + learner.notes + intake.limits_of(observed, symmetry == "auto", found, known)
    material = _material(model, observed, bulk, keep_axes=known > 1)
    evidence = found.evidence | evidence | {"points": len(observed), "unit": unit, "seed": seed}
    notes += intake.doubts_about(evidence)
    material.training.update(evidence, notes=notes)
    for note in notes:
        warn(note)
    return material


def _material(model: Model, data: Observations, bulk: float | None, keep_axes: bool) -> LearnedMaterial:
    axes = np.eye(3) if model.symmetry == "isotropic" else model.axes @ data.frame
    if model.symmetry not in ("isotropic", "anisotropic") and not keep_axes:
        if model.symmetry == "cubic":  # any order will do, so take the one nearest to x, y, z
            axes = axes[linear_sum_assignment(-np.abs(axes.T))[1]]
        axes = axes * np.sign(axes[range(3), np.argmax(np.abs(axes) > 0.5, axis=1)])[:, None]
        axes[2] = np.cross(axes[0], axes[1])
    symmetry = Symmetry(model.symmetry, axes + 0.0)
    weights, linear, volumetric = model.unscaled(data.stress_scale)
    trained_range = TrainedRange.of(deformations(model, data), symmetry, model.incompressible)
    if model.incompressible:
        volumetric = bulk or 1000 * data.stress_scale / model.strain_scale
    return LearnedMaterial(
        model.network, weights, linear, volumetric, trained_range, symmetry, model.incompressible
    )
