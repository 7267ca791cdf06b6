"""A potential in training: a network on the invariants of a class, in a frame that may turn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.spatial.transform import Rotation

from ..codegen.potential import Network
from ..materials.symmetry import SymmetryClass, structure
from ..tensors import Array, pack, transpose, unpack
from .inputs import invariants, rest_correction, turning, whitening
from .network import Architecture
from .observations import Observations


@dataclass(frozen=True, eq=False)
class Model:
    """The parameters are the network's weights and, last, the factor of the growth term.

    A weight that must not be negative is its floor plus the square of its parameter.
    """

    symmetry: str
    network: str
    incompressible: bool
    architecture: Architecture
    whitening: Array
    emphasis: Array  # the size of each input over the data
    strain_scale: float
    axes: Array
    parameters: Array

    @classmethod
    def start(
        cls,
        data: Observations,
        symmetry: str,
        network: str,
        axes: Array,
        shape: tuple[int, int, str],
        seed: int,
    ) -> Model:
        incompressible = data.specimens.incompressible
        kind = structure(symmetry, network)
        T = whitening(kind, incompressible, data.C, network == "mlp")
        emphasis = np.ones(len(T))
        if network != "mlp":  # where the data leaves a choice, favour lines over areas and volume
            emphasis[len(kind.orders[0]) :] = 0.3 if data.scattered or incompressible else 0.06
        # Between a few load paths, nothing would check a steep exponential.
        T, exponent = emphasis[:, None] * T, 12.0 if data.scattered else 3.0
        architecture = Architecture(len(T), *shape, exponent)
        weights = np.random.default_rng(seed).normal(size=architecture.size + 1)
        *layers, output, linear = architecture.split(weights)
        for layer in layers:
            layer[:, 1:] *= 0.4 / np.sqrt(layer.shape[1] - 1)
        output *= 0.1 / len(kind.orders)
        linear *= 0.1
        weights[-1] = 1e-5
        scale = float(np.sqrt(np.mean(data.distance**2)))
        model = cls(symmetry, network, incompressible, architecture, T, emphasis, scale, axes, weights)
        return replace(model, parameters=np.where(model.squared, np.sqrt(np.abs(weights)), weights))

    @property
    def kind(self) -> SymmetryClass:
        return structure(self.symmetry, self.network)

    def seeded_by(self, isotropic: Model) -> Model:
        """This mlp, begun as a small perturbation of an isotropic one of the same shape."""
        parameters, k = (
            np.append(0.1 * self.parameters[:-1], isotropic.parameters[-1]),
            len(isotropic.whitening),
        )
        *layers, output, linear = self.architecture.split(parameters)
        *old_layers, old_output, old_linear = isotropic.architecture.split(isotropic.parameters)
        for layer, old in zip(layers, old_layers):
            layer[:, : 1 + k], layer[:, 1 + len(linear) :] = old[:, : 1 + k], old[:, 1 + k :]
        output[:], linear[:k] = old_output / len(self.kind.orders), old_linear / len(self.kind.orders)
        return replace(self, parameters=parameters)

    def revived(self, rng: np.random.Generator) -> Model:
        """This constrained model with its idle last units begun afresh.

        A unit whose output weight has come to rest at zero has no gradient, and would never return.
        """
        parameters, k = self.parameters.copy(), len(self.whitening)
        (*_, layer, output, _), squared = (
            self.architecture.split(parameters),
            self.architecture.split(self.squared)[-3],
        )
        work = self.architecture.contributions(self.weights, 2 * self.emphasis * rng.normal(size=(200, k)))
        idle = np.argsort(work)[: max(2, np.sum(work < 1e-4))]
        busy = np.setdiff1d(range(len(output)), idle)
        for unit, a in zip(idle, rng.integers(k, size=len(idle))):
            gain = rng.uniform(0.5, 2 if self.architecture.shift[unit] else 5)
            if len(busy) and not self.architecture.shift[unit] and rng.random() < 0.7:
                # A bend that is in use, made sharper or blunter. An exponential would explode on it.
                row = gain * self.architecture.split(self.weights)[-3][rng.choice(busy)]
                row[0] += rng.normal()
            else:
                row = np.full(layer.shape[1], 1e-3)
                row[0], row[1 + a] = -gain * rng.uniform(0, 2), rng.choice([-1, 1]) * gain / self.emphasis[a]
            layer[unit], output[unit] = np.where(squared[unit], np.sqrt(np.abs(row)), row), 0.03
        return replace(self, parameters=parameters)

    def moved(self, step: Array, angles: Array) -> Model:
        """After a step in the parameters, and a turn of the frame about its own axes."""
        axes = Rotation.from_rotvec(angles).as_matrix() @ self.axes if angles.any() else self.axes
        moved = replace(self, parameters=self.parameters + step, axes=axes)
        vars(moved).update(squared=self.squared, _floor=self._floor, _maps=self._maps)
        return moved

    @cached_property
    def squared(self) -> Array:
        """Which weights must not be negative."""
        mask = self.architecture.acting_on_units() & (self.network != "mlp")
        if self.network == "polyconvex":  # every invariant but J
            mask |= self.architecture.acting_on(list(range(len(self.whitening) - (not self.incompressible))))
        return np.append(mask, True)

    @cached_property
    def _floor(self) -> Array:
        """A trace of I₁ makes ellipticity strict, and one of the growth term resists collapse."""
        floor = np.zeros_like(self.parameters)
        if self.network == "polyconvex":
            self.architecture.split(floor)[-1][: len(self.kind.orders[0])] = 1e-5
        floor[-1] = 1e-7
        return floor

    @cached_property
    def weights(self) -> Array:
        return np.where(self.squared, self.parameters**2 + self._floor, self.parameters)

    @cached_property
    def _maps(self) -> Array:
        """From the invariants to the inputs of every branch, shape (invariants, branches, inputs)."""
        branches = self.kind.branches(self.incompressible)
        unit = np.eye(np.max(branches) + 1)
        return np.stack([(self.whitening @ unit[branch]).T for branch in branches], axis=1)

    def _inputs(self, x: Array) -> Array:
        k = x.shape[-1]
        return (x.reshape(-1, k) @ self._maps.reshape(k, -1)).reshape(*x.shape[:-1], *self._maps.shape[1:])

    def _network(self, x: Array) -> tuple[Array, Array]:
        """The sum over the branches, and its gradient in the invariants."""
        value, gradient = self.architecture.evaluate(self.weights, self._inputs(x))
        return value.sum(axis=1), gradient.reshape(len(x), -1) @ self._maps.reshape(x.shape[1], -1).T

    @cached_property
    def _rest(self) -> tuple[float, Array, Array]:
        """The network's value at rest, the correction of its slope there, and that correction's matrix."""
        value, slope = self._network(np.zeros((1, len(self._maps))))
        K = rest_correction(self.kind, self.incompressible, slope[0], self.network == "polyconvex")
        return value[0], K @ slope[0], K

    def features(self, C: Array, dC: Array) -> tuple[Array, Array]:
        """The invariants and the growth term (n, k + 1), and their changes (n, m, k + 1)."""
        turn = turning(self.axes)
        x, gradient = invariants(self.kind, self.incompressible, C @ turn)
        return x, (dC.reshape(-1, 6) @ turn).reshape(dC.shape) @ np.ascontiguousarray(gradient)

    def respond(self, x: Array, dx: Array) -> tuple[Array, Array]:
        """The energy (n,) and its changes (n, m)."""
        value, slope = self._network(x[:, :-1])
        linear = np.append(self._rest[1], self.weights[-1] / self.strain_scale**2)
        slope = np.column_stack([slope, np.zeros(len(x))]) + linear
        energy = value - self._rest[0] + x @ linear
        return self.strain_scale * energy, self.strain_scale * (dx @ slope[..., None])[..., 0]

    @cached_property
    def _rest_jacobian(self) -> Array:
        """Of the network's slope at rest in each invariant and, last, of its value there."""
        k = len(self._maps)
        rest, unit = np.empty((1, k + 1, self.architecture.size)), np.eye(k + 1)[None]
        x, v = self._inputs(np.zeros((1, k))), self._inputs(unit[..., :-1])
        self.architecture.jacobian(self.weights, x, v, unit[..., -1], rest)
        return rest[0]

    def jacobian(self, x: Array, dx: Array, e: Array, out: Array) -> None:
        """The derivative in the weights of dΨ + e Ψ, into the first columns of a contiguous `out`."""
        dx, e, size = self.strain_scale * dx, self.strain_scale * e, self.architecture.size
        self.architecture.jacobian(self.weights, self._inputs(x[:, :-1]), self._inputs(dx[..., :-1]), e, out)
        linear = dx + e[..., None] * x[:, None]
        out[..., size] = linear[..., -1] / self.strain_scale**2
        factors = np.concatenate([linear[..., :-1] @ self._rest[2], -e[..., None]], axis=-1).reshape(
            e.size, -1
        )
        rest = np.zeros((factors.shape[1], out.shape[-1]))
        rest[:, :size] = self._rest_jacobian
        # out += factors @ rest, with no temporary of that size.
        dgemm(1.0, rest.T, factors.T, 1.0, out.reshape(e.size, -1).T, overwrite_c=True)

    def energy(self, C: Array) -> Array:
        """At C (n, 6)."""
        return self.respond(*self.features(C, np.zeros((len(C), 0, 6))))[0]

    def stress(self, F: Array) -> Array:
        unit = np.broadcast_to(np.diag([2.0, 2, 2, 1, 1, 1]), (len(F), 6, 6))
        return F @ unpack(self.respond(*self.features(pack(transpose(F) @ F), unit))[1])

    def gate_groups(self) -> list[Array]:
        """For each structural tensor beyond the identity, an mlp's parameters on its two inputs."""
        k, gates = len(self.whitening), len(self.kind.orders[0]) - 1
        return [np.flatnonzero(self.architecture.acting_on([a, a + 1])) for a in range(k - 2 * gates, k, 2)]

    def unscaled(self, stress_scale: float) -> tuple[Network, Array, float]:
        """The network, the linear terms and the growth factor, in plain invariants and the data's unit."""
        *layers, output, linear = self.architecture.split(self.weights.copy())
        k, scale = len(self.whitening), stress_scale * self.strain_scale
        for layer in layers:
            layer[:, 1 : 1 + k] = layer[:, 1 : 1 + k] @ self.whitening
        layers[-1][:, 0] -= self.architecture.shift
        output *= np.exp(self.architecture.shift)
        linear = self._maps.sum(axis=1) @ linear + self._rest[1]
        growth = float(scale * self.weights[-1] / self.strain_scale**2)
        return Network(tuple(layers), scale * output, self.architecture.activation), scale * linear, growth
