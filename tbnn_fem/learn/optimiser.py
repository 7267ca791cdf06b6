"""Levenberg–Marquardt training, with geodesic acceleration.

The objective is the squared error plus a weight decay and, where asked, an L1 penalty on the gates. Both
penalties scale with the mean squared error, so they fade on clean data and hold firm on noisy data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..tensors import Array
from .model import Model
from .observations import Observations

# Constraints on signs do part of the decay's work, and on a squared parameter it acts as an L1 penalty.
DECAY = {"mlp": 10.0, "convex": 3.0, "polyconvex": 1.0}
_GATE = 30.0
_CHUNK = 2**18  # entries of the Jacobian that are formed at once, to stay in cache
_KEPT = 2**25  # entries up to which it is kept whole, as the acceleration needs


class Misfit:
    """The weighted residuals (n, m) of a model; energies, where they are used, are one more column."""

    def __init__(self, data: Observations, energies: bool = False) -> None:
        self.data = data[np.arange(len(data))]  # its own copy: free faces are state
        self._strains: tuple[Array, Array] | None = None
        self._jacobian: Array | None = None
        self._cached: tuple = (None, None)
        self._weight, self._target = data.weight[:, None], data.target
        self._energy_weight = np.zeros(data.target.shape)
        if energies and (known := np.isfinite(data.energy)).any():
            # Where the data is linear, an error in Ψ is half the strain times the error in stress.
            factor = known / np.sqrt(np.mean(data.distance**2))
            self._energy_weight = np.column_stack([self._energy_weight, factor])
            self._target = np.column_stack([data.target, factor * np.nan_to_num(data.energy)])

    def settle(self, model: Model, iterations: int) -> None:
        # An isotropic, incompressible specimen is in equilibrium from the start.
        moves = self.data.specimens.free.shape[1] and not (
            model.incompressible and model.symmetry == "isotropic"
        )
        if moves or self._strains is None:
            C, dC = self.data.strains(model.stress, iterations if moves else 0)
            self._strains = C, np.pad(dC, [(0, 0), (0, self._target.shape[1] - dC.shape[1]), (0, 0)])
            self._cached = (None, None)

    def _features(self, model: Model) -> tuple[Array, Array]:
        assert self._strains is not None
        if self._cached[0] is not model.axes:
            self._cached = model.axes, model.features(*self._strains)
        return self._cached[1]

    def residual(self, model: Model) -> Array:
        """At the free faces' last positions, which is right to first order."""
        energy, work = model.respond(*self._features(model))
        return self._weight * (work + self._energy_weight * energy[:, None] - self._target)

    def linearise(
        self, model: Model, residual: Array, turn: tuple[int, ...]
    ) -> tuple[Array, Array, Array | None]:
        """JᵀJ and Jᵀr in the weights and the frame's angles, and J itself if it is small enough."""
        x, dx = self._features(model)
        dx, e = dx * self._weight[..., None], self._energy_weight * self._weight
        size, (n, m) = len(model.parameters), residual.shape
        columns = size + len(turn)
        nudge = min(1e-7 / model.strain_scale, 1e-2)  # at small strain, the invariants lose digits
        turned = [self.residual(model.moved(np.zeros(size), nudge * np.eye(3)[a])) for a in turn]
        rows, whole = max(_CHUNK // (m * columns), 32), n * m * columns <= _KEPT
        if self._jacobian is None:  # fresh memory would cost as much as filling it
            self._jacobian = np.empty((n if whole else rows, m, columns))
        J = self._jacobian
        normal, gradient = np.zeros((columns, columns)), np.zeros(columns)
        for start in range(0, n, rows):
            part = slice(start, start + rows)
            block = J[part] if whole else J[: len(x[part])]
            model.jacobian(x[part], dx[part], e[part], block)
            for a, moved in enumerate(turned):
                block[..., size + a] = (moved[part] - residual[part]) / nudge
            flat = block.reshape(-1, columns)
            normal += flat.T @ flat
            gradient += residual[part].ravel() @ flat
        return normal, gradient, J.reshape(-1, columns) if whole else None


def _unsheared(model: Model, data: Observations) -> Observations:
    """Specimens cut along the material's axes do not shear, so those free modes need no solving."""
    specimens = data.specimens
    if not specimens.free.shape[1] or model.symmetry == "anisotropic":
        return data
    cosines = np.abs(specimens.axes @ model.axes.T).max(axis=2)
    if model.symmetry != "isotropic" and cosines.min() < 1 - 1e-12:
        return data
    free = specimens.free * np.eye(3)
    return replace(data, specimens=replace(specimens, free=free[:, free.any(axis=(0, 2, 3))]))


def deformations(model: Model, data: Observations) -> Array:
    """F at each point once its free faces have settled, in the laboratory's frame."""
    misfit = Misfit(_unsheared(model, data))
    misfit.settle(model, 30)
    return misfit.data.specimens.to_laboratory(misfit.data.specimens.F) @ data.frame


def squared_errors(model: Model, data: Observations) -> Array:
    """The weighted squared error of stress at each point."""
    misfit = Misfit(_unsheared(model, data))
    with np.errstate(all="ignore"):
        misfit.settle(model, 30)
        return np.nan_to_num(np.sum(misfit.residual(model) ** 2, axis=1), nan=1e30, posinf=1e30)


@dataclass(frozen=True)
class Training:
    iterations: int
    turn: tuple[int, ...] = ()  # the axes about which the frame may turn
    gated: bool = False
    energies: bool = False
    goal: float = 2e-5  # a relative error at which to stop
    watch: Callable[[Model, float], None] = lambda model, error: None


def train(model: Model, data: Observations, plan: Training) -> Model:
    if data.scattered:  # noise tends to grow with the stress, and a few points must not decide everything
        size = np.sum(data.target**2, axis=1)
        weight = 1 / np.sqrt(size + 2 * np.median(size) + 1e-12)
        data = replace(data, weight=weight / np.sqrt(np.mean(weight**2 * size) + 1e-12))
    with np.errstate(all="ignore"):  # a step that overflows is rejected like any other bad step
        return _train(model, Misfit(data if plan.turn else _unsheared(model, data), plan.energies), plan)


def _train(model: Model, misfit: Misfit, plan: Training) -> Model:
    size, extra = len(model.parameters), len(plan.turn)
    groups = model.gate_groups() if plan.gated else []
    total = np.sum((misfit.data.weight[:, None] * misfit.data.target) ** 2) + 1e-300
    count = np.count_nonzero(misfit.data.specimens.measured.any(axis=(2, 3)))
    squared = np.append(model.squared, np.zeros(extra, dtype=bool))

    # Left as free as the others, an exponential unit would make a spike out of one noisy point.
    decay = DECAY[model.network] * np.append(np.where(model.architecture.feeding_exponentials(), 10, 1), 1)

    def penalty(candidate: Model) -> float:
        gates = sum(np.linalg.norm(candidate.parameters[group]) for group in groups)
        return decay @ candidate.parameters**2 + 2 * _GATE * gates

    def moved(step: Array) -> Model:
        return model.moved(step[:size], step[size:] @ np.eye(3)[list(plan.turn)])

    misfit.settle(model, 10)
    residual, scores = misfit.residual(model), []
    damping = min(np.sum(residual**2), total) * 0.1
    for _ in range(plan.iterations):
        squares = np.sum(residual**2)
        error = float(np.sqrt(squares / total))
        # Uncapped, a poor start would raise the penalties until they left no network at all.
        variance = min(squares, 0.02**2 * total) / count
        plan.watch(model, error)
        scores.append(np.log(squares + 1e-300) + penalty(model) * variance / squares)
        if error < plan.goal or (len(scores) > 10 and scores[-11] - scores[-1] < min(0.03, 20 / count)):
            break
        normal, gradient, J = misfit.linearise(model, residual, plan.turn)
        theta = np.append(model.parameters, np.zeros(extra))
        stiffness = np.append(decay * variance, np.zeros(extra))
        for group in groups:
            stiffness[group] += _GATE * variance / (np.linalg.norm(theta[group]) + 1e-12)
        chain = np.where(squared, 2 * theta, 1)
        # The square's own curvature lets a weight come to rest at its bound instead of bouncing there.
        normal = normal * chain * chain[:, None] + np.diag(stiffness + 2 * squared * np.maximum(gradient, 0))
        gradient = chain * gradient + stiffness * theta
        scale = (np.diag(normal) / len(misfit.data) + 1e-2) ** 0.7  # between Levenberg's and Marquardt's
        faces = misfit.data.specimens.F
        for _ in range(20):
            try:
                factor = cho_factor(normal + np.diag(damping * scale), overwrite_a=True, check_finite=False)
            except LinAlgError:
                damping *= 10
                continue
            step = -cho_solve(factor, gradient, check_finite=False)
            if J is not None:
                probe = misfit.residual(moved(0.1 * step)) - residual
                bend = 200 * (probe.ravel() - 0.1 * J @ (chain * step))
                acceleration = -cho_solve(factor, chain * (bend @ J), check_finite=False)
                if not np.linalg.norm(acceleration) < 2 * np.linalg.norm(step):
                    damping *= 2.5
                    continue
                step = step + acceleration / 2
            trial = moved(step)
            misfit.settle(trial, 4)
            new = misfit.residual(trial)
            if np.sum(new**2) + variance * penalty(trial) < squares + variance * penalty(model):
                model, residual, damping = trial, new, max(damping / 3, 1e-13)
                break
            damping *= 2.5
            misfit.data.specimens.F = faces
            misfit.settle(model, 1)
        else:
            break
    return model


def axis_uncertainty(model: Model, data: Observations, variance: float) -> float:
    """One standard deviation of the least certain axis in degrees, by Laplace's approximation.

    `variance` is that of one component of the error.
    """
    misfit = Misfit(data)
    misfit.settle(model, 10)
    residual = misfit.residual(model)
    normal = misfit.linearise(model, residual, (0, 1, 2))[0] / variance
    chain = np.where(model.squared, 2 * model.parameters, 1)
    weights, coupling = normal[:-3, :-3] * chain * chain[:, None], normal[:-3, -3:] * chain[:, None]
    weights += (DECAY[model.network] + 1e-13 * np.trace(weights)) * np.eye(len(chain))
    covariance = np.linalg.inv(normal[-3:, -3:] - coupling.T @ np.linalg.solve(weights, coupling) + np.eye(3))
    # An axis is moved by the turns about the other two.
    variances = np.abs(np.trace(covariance) - np.diag(covariance))
    return float(
        np.degrees(np.sqrt(variances[: 1 if model.symmetry == "transversely-isotropic" else 3].max()))
    )
