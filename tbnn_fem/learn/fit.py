"""From data to a learned material."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from ..codegen.potential import ACTIVATIONS
from ..errors import ConvergenceError, InputError, choose, warn
from ..materials.learned import NETWORKS, LearnedMaterial
from ..materials.model_file import MAX_DEPTH, MAX_WIDTH
from ..materials.symmetry import CLASSES, Symmetry
from ..materials.trained_range import TrainedRange
from ..progress import progress_bar
from ..tensors import Array, directions, frame, pack, positive, whole
from . import intake, validation
from .discovery import Discovery, Search
from .model import Model, X
from .observations import Data, Observations, observe
from .optimiser import Misfit, Training, axis_uncertainty, squared_errors, train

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
        raise InputError(f"A network of {depth} × {width} units has over {_MAX_WEIGHTS} weights. Make it smaller.")
    if choose("activation", activation, ACTIVATIONS) == "tanh" and network != "mlp":
        if network != "auto":
            raise InputError(f"tanh is not convex, so a {network} network cannot use it. Use softplus, or mlp.")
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
        if symmetry in ("isotropic", "anisotropic") or (symmetry != "auto" and known > (symmetry != "transversely-isotropic")):
            found = Discovery(symmetry, np.eye(3), ())
        else:
            found = Search(observed, known, seed, lambda name: bar.set_description(f"trying {name}")).run(symmetry)
        learner = _Learner(found, shape, seed, lambda error: (bar.set_postfix_str(f"error {error:.1e}", False), bar.update()))
        model, evidence = learner.select(observed, network, bar.set_description)
    notes += found.doubts + learner.notes + intake.limits_of(observed, symmetry == "auto", found, known)
    material = _material(model, observed, bulk, keep_axes=known > 1)
    evidence = found.evidence | evidence | {"points": len(observed), "unit": unit, "seed": seed}
    notes += intake.doubts_about(evidence)
    material.training.update(evidence, notes=notes)
    for note in notes:
        warn(note)
    return material


@dataclass
class _Learner:
    """Trains networks of the class that was found."""

    found: Discovery
    shape: tuple[int, int, str]
    seed: int
    tick: Callable[[float], Any]

    def __post_init__(self) -> None:
        self.notes: list[str] = []
        self.history: list[float] = []

    def select(self, data: Observations, network: str, report: Callable[[str], Any]) -> tuple[Model, dict[str, Any]]:
        """The most constrained network that predicts held-out data about as well as any, and the evidence."""
        folds, held_out = validation.folds(data, np.random.default_rng(self.seed))
        held = data[np.concatenate([np.flatnonzero(out) for out in folds])]
        errors, fits, trained = {}, {}, {}
        for kind in NETWORKS if network == "auto" else [network]:
            report(f"{kind} network")
            models = [self._learn(data[~out], kind, len(folds) == 1) for out in folds]
            squares = np.concatenate([squared_errors(model, data[out]) for model, out in zip(models, folds)])
            errors[kind], trained[kind] = validation.error(squares, held), (models[0], self.history)
            fits[kind] = max(validation.error(squared_errors(m, data[~out]), data[~out]) for m, out in zip(models, folds))
            if errors[kind] <= validation.TOLERANCE:
                break
        kind = _most_constrained(errors, fits)
        model, self.history = trained[kind]
        if len(folds) > 1:
            model = self._learn(data, kind, True)
        else:  # the held-out points have served, and are often the extremes that a model needs most
            model = self._polish(model, data)
        squares = squared_errors(model, data)
        evidence = {
            "held_out_error": errors[kind],
            "held_out": held_out,
            "training_error": validation.error(squares, data),
            "networks": errors,
            "history": self.history,
        }
        if not evidence["training_error"] < 0.9:  # type: ignore[operator]
            raise ConvergenceError("No potential fits this data. Check that its stresses belong to its strains.")
        if self.found.turn:
            variance = max(errors[kind] ** 2 * np.mean(data.target**2), 1e-16)
            rows = validation.thinned(data, 2500, np.random.default_rng(self.seed))
            evidence["axis_uncertainty"] = axis_uncertainty(model, data[rows], variance)
        return model, evidence

    def _plan(self, iterations: int) -> Training:
        def watch(model: Model, error: float) -> None:
            self.history.append(error)
            self.tick(error)

        return Training(iterations, self.found.turn, watch=watch)

    def _learn(self, data: Observations, kind: str, thorough: bool) -> Model:
        """Train on a few hundred points, taking in the worst predicted as it goes, and finish on all."""
        rng, self.history = np.random.default_rng(self.seed), []
        rows = validation.thinned(data, 160 if data.scattered else X("NP", 160), rng)
        starts = [
            Model.start(data, self.found.symmetry, kind, self.found.axes, self.shape, self.seed + 1000 * k)
            for k in range(1 if not thorough else 2 if data.scattered else X("MS", 8))
        ]
        trials = []
        for start in starts:
            self.history = []
            model = train(start, data[rows], self._plan(40))
            trials.append((squared_errors(model, data), model, self.history))
        squares, model, self.history = min(trials, key=lambda trial: trial[0].sum())
        for _ in range(X("ST", 5) if thorough else 1):
            if data.scattered:
                # Where even the fitted points are missed, the worst predicted are only the noisiest.
                noisy = np.median(squares[rows]) > X("NZ", 3e-3) ** 2 * np.median(np.sum(data.target**2, axis=1))
                more = validation.thinned(data, 600, rng) if noisy else np.argsort(-squares)[:60]
                rows = np.union1d(rows, more)
            model = train(model, data[rows], self._plan(40))
            before, squares = squares, squared_errors(model, data)
            error = validation.error(squares, data)
            if error < 2 * Training.goal or (squares.sum() > 0.8 * before.sum() and error > 3e-3):
                break
        return self._polish(model, data if thorough else data[rows], warn_of_energies=False)

    def _polish(self, model: Model, data: Observations, warn_of_energies: bool = True) -> Model:
        squares = squared_errors(model, data)
        error, known = validation.error(squares, data), np.isfinite(data.energy)
        energies = False
        if known.any():
            mismatch = np.linalg.norm((model.energy(pack(data.C)) - data.energy)[known])
            energies = bool(mismatch <= (3 * error + 1e-3) * np.linalg.norm(data.energy[known]))
            if warn_of_energies and not energies:
                self.notes.append(
                    "The energies W do not match the work of the stresses, so they were left out. "
                    "W must be per reference volume, in the unit of stress, and zero at rest."
                )
        rng = np.random.default_rng(self.seed)
        if error < validation.TOLERANCE and data.scattered:  # more of the points that fit would teach nothing
            data = data[np.union1d(validation.thinned(data, 600, rng), np.argsort(-squares)[:200])]
        elif not data.scattered:
            data = data[validation.thinned(data, 600, rng)]
        return train(model, data, replace(self._plan(15), energies=energies))


def _most_constrained(held_out: dict[str, float], trained_on: dict[str, float]) -> str:
    """Among the kinds that can follow their own data, the first that predicts about as well as any."""
    able = {kind: error for kind, error in held_out.items() if trained_on[kind] <= min(trained_on.values()) + 0.05}
    return next(kind for kind, error in able.items() if error <= 1.1 * min(able.values()) + validation.TOLERANCE)


def _material(model: Model, data: Observations, bulk: float | None, keep_axes: bool) -> LearnedMaterial:
    axes = np.eye(3) if model.symmetry == "isotropic" else model.axes @ data.frame
    if model.symmetry not in ("isotropic", "anisotropic") and not keep_axes:
        if model.symmetry == "cubic":  # any order will do, so take the one nearest to x, y, z
            axes = axes[linear_sum_assignment(-np.abs(axes.T))[1]]
        axes = axes * np.sign(axes[range(3), np.argmax(np.abs(axes) > 0.5, axis=1)])[:, None]
        axes[2] = np.cross(axes[0], axes[1])
    symmetry = Symmetry(model.symmetry, axes + 0.0)
    weights, linear, volumetric = model.unscaled(data.stress_scale)
    misfit = Misfit(data)
    misfit.settle(model, 30)
    F = misfit.data.specimens.to_laboratory(misfit.data.specimens.F) @ data.frame
    trained_range = TrainedRange.of(F, symmetry, model.incompressible)
    if model.incompressible:
        volumetric = bulk or 1000 * data.stress_scale / model.strain_scale
    return LearnedMaterial(model.network, weights, linear, volumetric, trained_range, symmetry, model.incompressible)
