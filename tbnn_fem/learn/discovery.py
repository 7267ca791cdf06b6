"""Symmetry discovery: the most symmetric class that explains held-out data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..materials.symmetry import CLASSES
from ..tensors import Array, pack
from . import frames, validation
from .model import Model
from .observations import Observations
from .optimiser import Training, squared_errors, train

_SHAPE = (8, 2, "softplus")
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

    def __init__(self, data: Observations, known: int, seed: int, tick: Callable[[str, float], None]) -> None:
        rng = np.random.default_rng(seed)
        out = validation.held_out(data, 0.25, rng)
        rest, held = data[~out], data[out]
        self.data, self.known, self.seed, self.tick = data, known, seed, tick
        self.fitted, self.spare = (
            rest[validation.thinned(rest, 160, rng)],
            rest[rng.permutation(len(rest))[:500]],
        )
        self.held = held[rng.permutation(len(held))[:300]]
        self.network = "convex" if data.partial else "mlp"
        self.models: dict[str, Model] = {}
        self.history: dict[str, list] = {"error": [], "gates": [], "axes": []}
        self.base: Array | None = np.eye(3)  # the frame, where it is not searched for freely
        self.turn: tuple[int, ...] = (0,) if known == 1 else ()
        if not known and data.partial:
            directions = np.unique(
                np.round(np.abs(data.specimens.axes[:, 0] @ data.specimens.axes[0].T), 3), axis=0
            )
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
        name, doubts = _decide(squares, self.held)
        model = self.models[name]
        evidence: dict[str, Any] = {
            "classes": {n: min(validation.error(s, self.held), 1.0) for n, s in squares.items()}
        }
        if self.history["gates"]:
            evidence |= {"gates": self.history["gates"][-1], "discovery": self.history}
        axes = model.axes
        if name == "orthotropic" and not self.known:
            axes = self._plainest_frame(model)
        turn = () if name in ("isotropic", "anisotropic") else self.turn
        if len(turn) == 1:  # the same direction in space, wherever it now stands in the frame
            assert self.base is not None
            turn = (int(np.abs(axes @ self.base[turn[0]]).argmax()),)
        return Discovery(name, axes, turn, evidence, doubts)

    def _plainest_frame(self, model: Model) -> Array:
        """The axes, stiffest first. Two equal fibres at right angles allow a second frame: take theirs."""
        options = [model.axes]
        if self.turn == FREE and self.data.scattered:
            own = _typical(frames.averaged_errors(model, self.held, "orthotropic", model.axes))
            for axes in Rotation.from_rotvec(np.pi / 4 * np.eye(3)).as_matrix() @ model.axes:
                if _typical(frames.averaged_errors(model, self.held, "orthotropic", axes)) < own + 0.5:
                    options.append(axes)
        energies = [frames.stretching_energy(model, axes) for axes in options]
        best = int(np.argmax(np.sum(energies, axis=1)))
        return options[best][np.argsort(-energies[best])]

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
            return (
                [np.roll(self.base, shift, axis=0) for shift in range(3)]
                if fibre and not self.turn
                else starts
            )
        guide = min(
            (n for n in ("anisotropic", "orthotropic") if n in self.models),
            key=lambda n: _typical(squared_errors(self.models[n], self.held)),
        )
        starts = frames.candidate_frames(
            self.models[guide], self.fitted, name, 2 if name == "orthotropic" else 1
        )
        principal = frames.principal_frame(self.fitted)
        if name == "cubic":
            return starts
        if fibre:
            return starts + [principal] * bool(abs(starts[0][0] @ principal[0]) < 0.98)
        # The axis most like a fibre goes first, so that the second gate can close.
        starts = [start[np.argsort(-np.abs(start @ principal[0]))] for start in starts]
        return starts + [principal] * bool(np.abs(starts[0] @ principal.T).max(axis=1).min() < 0.98)

    def _fit(self, name: str, starts: list[Array]) -> None:
        log: list[tuple[Model, float]] = []

        def watch(model: Model, error: float) -> None:
            log.append((model, error))
            self.tick(f"trying {name}", error)

        turn = self.turn if name not in ("isotropic", "anisotropic") else ()
        plan = Training(
            15, turn, gated=name == "orthotropic" and self.network == "mlp", goal=2e-4, watch=watch
        )
        trials = []
        for axes in starts:
            model, log = Model.start(self.fitted, name, self.network, axes, _SHAPE, self.seed), []
            if name != "isotropic" and self.network == "mlp":
                model = model.seeded_by(self.models["isotropic"])
            model = train(model, self.fitted, plan)
            trials.append((_typical(squared_errors(model, self.spare)), model, log))
        _, model, log = min(trials, key=lambda trial: trial[0])
        model = train(model, self.fitted, replace(plan, iterations=35))
        if (
            self.data.scattered
            and len(self.spare) > len(self.fitted)
            and log[-1][1] > 2 * validation.TOLERANCE
        ):
            model = train(model, self.spare, replace(plan, iterations=6))  # against noise, every point counts
        self.models[name] = model
        if plan.gated:
            for step, error in log:
                self.history["error"].append(error)
                self.history["gates"].append(
                    [float(np.linalg.norm(step.parameters[g])) for g in step.gate_groups()]
                )
                self.history["axes"].append((step.axes @ self.data.frame).round(6).tolist())

    def _squares(self, name: str) -> Array:
        """Held-out errors of the class's own network, or of a more general one made symmetric."""
        model = self.models[name]
        options = [squared_errors(model, self.held)]
        more_general = list(CLASSES)[1 + list(CLASSES).index(name) :] if self.data.scattered else []
        for other in more_general:
            if other in self.models and (name, other) != ("transversely-isotropic", "cubic"):
                options.append(frames.averaged_errors(self.models[other], self.held, name, model.axes))
        return min(options, key=_typical)


def _typical(squares: Array) -> float:
    """A measure of error that a few extreme points do not sway."""
    return float(np.mean(np.log(squares + 1e-30)))


def _decide(squares: dict[str, Array], held: Observations) -> tuple[str, list[str]]:
    """The first class that the best does not clearly beat, and any doubts."""
    errors = {name: validation.error(values, held) for name, values in squares.items()}
    if not held.scattered:  # neighbouring points are not independent, so there is no test of significance
        tolerance = validation.SPECIMEN_SCATTER if held.partial else validation.TOLERANCE
        bound = max(np.hypot(min(errors.values()), tolerance), 1.5 * min(errors.values()))
        return next(name for name, error in errors.items() if error <= bound), []
    best, doubts = min(squares, key=lambda name: _typical(squares[name])), []
    for name in squares:
        median = np.median(squares[name] - squares[best]) / (
            np.median(np.sum(held.target**2, axis=1)) + 1e-30
        )
        if median <= validation.TOLERANCE**2 and errors[name] - errors[best] <= validation.TOLERANCE:
            break
        excess = validation.significance(squares[name], squares[best])
        if 2 < excess < 4:
            doubts.append(
                f"The data barely tells {name} from {best}. More points, with all six strain components "
                "varied, would decide it."
            )
        # Few points give little significance, so twice the error decides too.
        if excess < (2 if _typical(squares[name]) - _typical(squares[best]) > np.log(4) else 3):
            break
    return name, doubts
