"""Training the final network of a known class, and choosing its kind."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..materials.learned import NETWORKS
from ..tensors import pack
from . import validation
from .discovery import Discovery
from .model import Model
from .observations import Observations
from .optimiser import Training, axis_uncertainty, squared_errors, train


@dataclass
class Trial:
    """A model, and its error at each iteration so far."""

    model: Model
    history: list[float] = field(default_factory=list)


@dataclass
class Learner:
    found: Discovery
    shape: tuple[int, int, str]
    seed: int
    tick: Callable[[str, float], None]
    notes: list[str] = field(default_factory=list)

    def select(self, data: Observations, network: str) -> tuple[Model, dict[str, Any]]:
        """The most constrained network that predicts held-out data about as well as any, and the evidence."""
        folds, held_out = validation.folds(data, np.random.default_rng(self.seed))
        held = data[np.concatenate([np.flatnonzero(out) for out in folds])]
        errors, fits, trials = {}, {}, {}
        for kind in NETWORKS if network == "auto" else [network]:
            learn = self._scattered if data.scattered else self._along_paths
            trials[kind] = [learn(data[~out], kind) for out in folds]
            squares = [squared_errors(trial.model, data[out]) for trial, out in zip(trials[kind], folds)]
            errors[kind] = validation.error(np.concatenate(squares), held)
            fits[kind] = float(np.median([trial.history[-1] for trial in trials[kind]]))
            if errors[kind] <= validation.PRICE_OF_GUARANTEE:
                break
        kind = _most_constrained(errors, fits)
        # The held-out points have served, and are often the extremes that a model needs most.
        trial = self._finish(trials[kind][0] if data.scattered else self._along_paths(data, kind, 12), data)
        evidence: dict[str, Any] = {
            "held_out_error": errors[kind],
            "held_out": held_out,
            "training_error": validation.error(squared_errors(trial.model, data), data),
            "networks": errors,
            "history": trial.history,
        }
        if not evidence["training_error"] < 0.9:
            raise ConvergenceError(
                "No potential fits this data. Check that its stresses belong to its strains."
            )
        if self.found.turn:
            variance = max(errors[kind] ** 2 * np.mean(data.target**2), 1e-16)
            rows = validation.thinned(data, 1000, np.random.default_rng(self.seed))
            evidence["axis_uncertainty"] = axis_uncertainty(
                trial.model, data[rows], variance * len(rows) / len(data)
            )
        return trial.model, evidence

    def _start(self, data: Observations, kind: str, number: int) -> Trial:
        return Trial(
            Model.start(
                data, self.found.symmetry, kind, self.found.axes, self.shape, self.seed + 1000 * number
            )
        )

    def _train(self, trial: Trial, data: Observations, iterations: int, energies: bool = False) -> Trial:
        def watch(model: Model, error: float) -> None:
            trial.history.append(error)
            self.tick(f"{model.network} network", error)

        trial.model = train(
            trial.model, data, Training(iterations, self.found.turn, energies=energies, watch=watch)
        )
        return trial

    def _revive(self, trial: Trial, data: Observations, energies: bool = False) -> Trial:
        """Give idle units new starts for as long as that helps."""
        rng, failures = np.random.default_rng(self.seed), 0
        for _ in range(20):
            patience = 8 if data.scattered and trial.history[-1] < 0.012 else 2  # noise would never yield
            if failures >= patience or trial.history[-1] < validation.TOLERANCE / 4:
                break
            new = self._train(Trial(trial.model.revived(rng), trial.history.copy()), data, 35, energies)
            failures += new.history[-1] > 0.9 * trial.history[-1]
            trial = min(trial, new, key=lambda trial: trial.history[-1])
        return trial

    def _scattered(self, data: Observations, kind: str) -> Trial:
        """Train on a few hundred points, and take in the worst predicted of the others as it goes."""
        rng = np.random.default_rng(self.seed)
        rows = validation.thinned(data, 160, rng)
        trials = [
            self._train(self._start(data, kind, number), data[rows], 35)
            for number in range(3 if kind == "mlp" else 1)
        ]
        trial = min(trials, key=lambda trial: squared_errors(trial.model, data).sum())
        if kind != "mlp":
            trial = self._revive(trial, data[rows])
        squares = squared_errors(trial.model, data)
        for stage in range(11):
            # Where even the fitted points are missed, the worst predicted are only the noisiest.
            noisy = np.median(squares[rows]) > 3e-3**2 * np.median(np.sum(data.target**2, axis=1))
            rows = np.union1d(
                rows, validation.thinned(data, 500, rng) if noisy else np.argsort(-squares)[:40]
            )
            self._train(trial, data[rows], 40)
            before, squares = squares, squared_errors(trial.model, data)
            error = validation.error(squares, data)
            stalled = (noisy or stage > 4) and squares.sum() > 0.8 * before.sum()
            if stalled or error < (2 if stage < 4 else 4) * Training.goal:
                break
        return trial

    def _along_paths(self, data: Observations, kind: str, starts: int = 1) -> Trial:
        """Between a few paths, networks that fit about as well differ much. The best of many is safest."""
        few = data[validation.thinned(data, 100, np.random.default_rng(self.seed))]
        trials = [self._train(self._start(data, kind, 0), few, 80)]
        if starts == 1:
            return trials[0]
        energies = _energies_agree(trials[0].model, data)
        trials += [self._start(data, kind, number) for number in range(1, starts)]
        for kept in (starts // 2, 1):
            trials = [self._train(trial, few, 50, energies) for trial in trials]
            trials = sorted(trials, key=lambda trial: trial.history[-1])[:kept]
        return trials[0] if kind == "mlp" else self._revive(trials[0], few, energies)

    def _finish(self, trial: Trial, data: Observations) -> Trial:
        energies, rng = _energies_agree(trial.model, data), np.random.default_rng(self.seed)
        if not energies and np.isfinite(data.energy).any():
            self.notes.append(
                "The energies W do not match the work of the stresses, so they were left out. "
                "W must be per reference volume, in the unit of stress, and zero at rest."
            )
        squares = squared_errors(trial.model, data)
        if not data.scattered:
            data = data[validation.thinned(data, 400, rng)]
        elif np.median(squares) < validation.TOLERANCE**2:  # more of the points that fit would teach nothing
            data = data[np.union1d(validation.thinned(data, 300, rng), np.argsort(-squares)[:200])]
        return self._train(trial, data, 30 if len(data) < 1000 else 12, energies)


def _energies_agree(model: Model, data: Observations) -> bool:
    """With a model that was trained on the stresses."""
    known = np.isfinite(data.energy)
    if not known.any():
        return False
    error = np.sqrt(
        np.median(squared_errors(model, data) / data.weight**2) / np.median(np.sum(data.target**2, axis=1))
    )
    mismatch = np.median(np.abs(model.energy(pack(data.C)) - data.energy)[known])
    return bool(mismatch <= (3 * error + validation.TOLERANCE) * np.median(np.abs(data.energy[known])))


def _most_constrained(held_out: dict[str, float], trained_on: dict[str, float]) -> str:
    """Among the kinds that can follow their own data, the first that predicts about as well as any.

    Errors beyond a half all count the same: none of them is a prediction.
    """
    able = {
        k: min(error, 0.5)
        for k, error in held_out.items()
        if trained_on[k] <= min(trained_on.values()) + 0.02
    }
    best = min(able.values())
    bound = max(1.1 * best, np.hypot(best, validation.PRICE_OF_GUARANTEE))
    return next(kind for kind, error in able.items() if error <= bound)
