"""Symmetry discovery: the most symmetric class that explains held-out data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..materials.symmetry import CLASSES
from ..tensors import Array, pack
from . import frames, validation
from .model import Model, X
from .observations import Observations
from .optimiser import Training, squared_errors, train

_SHAPE = (X("DW", 8), 2, "softplus")
_ITERATIONS = X("DI", 40)
FREE = (0, 1, 2)


@dataclass
class Discovery:
    """A class, its frame, the axes about which that may still turn, and the evidence."""

    symmetry: str
    axes: Array
    turn: tuple[int, ...]
    evidence: dict[str, Any] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


class Search:
    """Fits small networks of each class to one part of the data, and compares them on the other.

    `known` is how many of the frame's axes the user gave; the data is then in that frame.
    """

    def __init__(self, data: Observations, known: int, seed: int, report: Callable[[str], None]) -> None:
        rng = np.random.default_rng(seed)
        out = validation.held_out(data, 0.25, rng)
        rest, held = data[~out], data[out]
        self.data, self.known, self.seed, self.report = data, known, seed, report
        self.fitted, self.spare = rest[validation.thinned(rest, 200, rng)], rest[rng.permutation(len(rest))[:500]]
        self.held = held[rng.permutation(len(held))[:300]]
        self.network = "convex" if data.partial else "mlp"
        self.models: dict[str, Model] = {}
        self.history: dict[str, list] = {"error": [], "gates": [], "axes": []}
        self.base: Array | None = np.eye(3)  # the frame, where it is not searched for freely
        self.turn: tuple[int, ...] = (0,) if known == 1 else ()
        if not known and data.partial:
            directions = np.unique(np.round(np.abs(data.specimens.axes[:, 0] @ data.specimens.axes[0].T), 3), axis=0)
            self.base, self.turn = data.specimens.axes[0], (2,) if len(directions) > 2 else ()
        elif not known:
            self.base = frames.common_axes(data)
            self.turn = FREE if self.base is None else ()

    def run(self, symmetry: str) -> Discovery:
        names = list(CLASSES) if symmetry == "auto" else [symmetry]
        self._fit("isotropic", [np.eye(3)])
        if self.base is None or (symmetry == "auto" and not self.data.partial):
            self._fit("anisotropic", [np.eye(3)])
        for name in ("orthotropic", "transversely-isotropic", "cubic"):
            # Cubic and isotropic materials differ only in shear, which tests along the axes do not see.
            unseen = name == "cubic" and symmetry == "auto" and not self._sheared()
            if name in names and not unseen:
                self._fit(name, self._starts(name, symmetry))
        squares = {name: self._squares(name) for name in names if name in self.models}
        name, doubts = self._decide(squares)
        model = self.models[name]
        evidence: dict[str, Any] = {"classes": {n: validation.error(s, self.held) for n, s in squares.items()}}
        if self.history["gates"]:
            evidence |= {"gates": self.history["gates"][-1], "discovery": self.history}
        axes = model.axes
        if name == "orthotropic" and not self.known:
            axes = frames.stiffest_first(model, 2 * model.strain_scale)
        turn = () if name in ("isotropic", "anisotropic") else self.turn
        if len(turn) == 1:  # the same direction in space, wherever it now stands in the frame
            assert self.base is not None
            turn = (int(np.abs(axes @ self.base[turn[0]]).argmax()),)
        return Discovery(name, axes, turn, evidence, doubts)

    def _sheared(self) -> bool:
        axes = np.eye(3) if self.base is None else self.base
        return bool(self.turn or np.abs(pack(axes @ self.data.C @ axes.T)[:, 3:]).max() > 1e-3)

    def _starts(self, name: str, asked: str) -> list[Array]:
        fibre = name == "transversely-isotropic"
        if self.base is not None:
            angles = np.radians(np.arange(0, 180 if fibre else 90, 30)) if self.turn else [0.0]
            axis = np.eye(3)[self.turn[0] if self.turn else 0]
            starts = [Rotation.from_rotvec(angle * axis).as_matrix() @ self.base for angle in angles]
            if fibre and self.known and (asked == name or self.turn):
                return [self.base]
            return [np.roll(self.base, shift, axis=0) for shift in range(3)] if fibre and not self.turn else starts
        guide = min((n for n in ("anisotropic", "orthotropic") if n in self.models), key=self._typical)
        starts = frames.candidate_frames(self.models[guide], self.fitted, name, 2 if name == "orthotropic" else 1)
        principal = frames.principal_frame(self.fitted)
        if name == "cubic":
            return starts
        if fibre:
            return starts + [principal] * bool(abs(starts[0][0] @ principal[0]) < 0.98)
        # The axis most like a fibre goes first, so that the second gate can close.
        starts = [start[np.argsort(-np.abs(start @ principal[0]))] for start in starts]
        return starts + [principal] * bool(np.abs(starts[0] @ principal.T).max(axis=1).min() < 0.98)

    def _fit(self, name: str, starts: list[Array]) -> None:
        self.report(name)
        turn = self.turn if name not in ("isotropic", "anisotropic") else ()
        plan = Training(_ITERATIONS, turn, gated=name == "orthotropic" and self.network == "mlp", goal=2e-4)
        trials = []
        for axes in starts:
            model = Model.start(self.fitted, name, self.network, axes, _SHAPE, self.seed)
            if name != "isotropic" and self.network == "mlp":
                model = model.seeded_by(self.models["isotropic"])
            log: list[tuple[Model, float]] = []
            first = replace(plan, iterations=_ITERATIONS // 3, watch=lambda *step, log=log: log.append(step))  # type: ignore[misc]
            model = train(model, self.fitted, first)
            trials.append((np.mean(np.log(squared_errors(model, self.spare) + 1e-30)), model, log))
        _, model, log = min(trials, key=lambda trial: trial[0])
        plan = replace(plan, watch=lambda *step: log.append(step))
        model = train(model, self.fitted, plan)
        if self.data.scattered and len(self.spare) > len(self.fitted) and self._is_noisy(model):
            model = train(model, self.spare, replace(plan, iterations=10))
        self.models[name] = model
        if plan.gated:
            for step, error in log:
                self.history["error"].append(error)
                self.history["gates"].append([float(np.linalg.norm(step.parameters[g])) for g in step.gate_groups()])
                self.history["axes"].append((step.axes @ self.data.frame).round(6).tolist())

    def _is_noisy(self, model: Model) -> bool:
        return validation.error(squared_errors(model, self.fitted), self.fitted) > 2 * validation.TOLERANCE

    def _typical(self, name: str) -> float:
        return float(np.mean(np.log(squared_errors(self.models[name], self.held) + 1e-30)))

    def _squares(self, name: str) -> Array:
        """Held-out errors of the class's own network, or of a more general one made symmetric."""
        model = self.models[name]
        options = [squared_errors(model, self.held)]
        more_general = list(CLASSES)[1 + list(CLASSES).index(name) :] if self.data.scattered else []
        for other in more_general:
            if other in self.models and (name, other) != ("transversely-isotropic", "cubic"):
                options.append(frames.averaged_errors(self.models[other], self.held, name, model.axes))
        return min(options, key=lambda squares: np.mean(np.log(squares + 1e-30)))

    def _decide(self, squares: dict[str, Array]) -> tuple[str, list[str]]:
        errors = {name: validation.error(values, self.held) for name, values in squares.items()}
        scattered = self.data.scattered
        best = min(squares, key=lambda n: np.mean(np.log(squares[n] + 1e-30)) if scattered else errors[n])
        tolerance = validation.SPECIMEN_SCATTER if self.data.partial else validation.TOLERANCE
        doubts = []
        for name in squares:
            if errors[name] ** 2 - errors[best] ** 2 <= tolerance**2 and not scattered:
                return name, doubts
            if not scattered:
                if errors[name] <= 1.5 * errors[best]:
                    return name, doubts
                continue
            typical = np.sqrt(np.median(squares[name] - squares[best]).clip(0) / np.median(self.held.weight**2 * np.sum(self.held.target**2, axis=1)))
            if max(typical, errors[name] - errors[best]) <= tolerance:
                return name, doubts
            excess = validation.significance(squares[name], squares[best])
            if X("V",0): print(name, excess, typical)
            if 2 < excess < 4:
                doubts.append(
                    f"The data barely tells {name} from {best}. More points, with all six strain components "
                    "varied, would decide it."
                )
            if excess < 3:
                return name, doubts
        return best, doubts
