"""The body of a routine that evaluates a potential, in any language that has a `Writer`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations_with_replacement, groupby, product
from typing import Any

import numpy as np

from ..tensors import Array
from .expression import Expr, Scalar, schedule, variable
from .potential import STRAIN, Network, Potential, Stage, material_derivatives

_RESULTS = "value", "slope", "curve"
_SUMS = 14  # that one loop builds up; more would not stay in a processor's registers


class Writer(ABC):
    """Collects statements. Every number goes into the table `w`, so the code depends on shapes alone."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self.table: list[float] = []
        self.locals: dict[str, int | None] = {}  # name: length, or None for a scalar
        self._names: dict[Scalar, str] = {}

    @abstractmethod
    def item(self, array: str, index: int | str) -> str:
        """An entry of an array that starts at 0."""

    @abstractmethod
    def _statement(self, target: str, value: str) -> str: ...

    @abstractmethod
    def _function(self, name: str, argument: str) -> str: ...

    @abstractmethod
    def _loop(self, counter: str, count: int) -> tuple[str, str]:
        """The opening and the closing line."""

    def local(self, name: str, length: int | None = None) -> str:
        self.locals[name] = length
        return name

    def assign(self, target: str, value: str) -> None:
        self.statements.append(self._statement(target, value))

    def add(self, target: str, value: str) -> None:
        self.assign(target, f"{target} + {value}")

    @contextmanager
    def loop(self, counter: str, count: int) -> Iterator[None]:
        opening, closing = self._loop(counter, count)
        names = dict(self._names)
        self.statements.append(opening)
        yield
        self.statements.append(closing)
        self._names = names  # what a loop computed is stale after it

    def store(self, values: Iterable[float]) -> int:
        """Append to the table, and return where."""
        start = len(self.table)
        self.table += map(float, values)
        return start

    def value(self, expression: Scalar) -> str:
        """Compute what is still missing of an expression, and return its name."""
        if not isinstance(expression, Expr) and expression not in self._names:
            self._names[expression] = self.item("w", self.store([expression]))
        for node in schedule([expression], self._names):
            if node.op == "variable":
                self._names[node] = node.args[0]
                continue
            args = [self.value(arg) for arg in node.args]
            text = f" {node.op} ".join(args) if len(args) == 2 else self._function(node.op, *args)
            self._names[node] = self.local(f"t{len(self.locals)}")
            self.assign(self._names[node], text)
        return self._names[expression]

    def read(self, array: str, length: int) -> Array:
        return np.array([variable(self.item(array, i)) for i in range(length)])

    def write(self, array: str, values: Iterable[Scalar]) -> None:
        for i, expression in enumerate(values):
            self.assign(self.item(array, i), self.value(expression))


def write_strain(out: Writer, strain: Array) -> None:
    """Give the variables of C their values."""
    for component, expression in zip(STRAIN, strain):
        out.assign(out.local(component.args[0]), out.value(expression))


def write_potential(
    out: Writer, potential: Potential, strain: Array, tangent: bool = True
) -> tuple[Any, Array, Array]:
    """Evaluate the network at the six components of C. Returns expressions for Ψ, S and ∂S/∂E.

    Without `tangent` the network's curvature is skipped, and the last of the three must not be used.
    """
    write_strain(out, strain)
    k = len(potential.invariants)
    slope = np.array([f"g{a}" for a in range(k)])
    curvature = np.full((k, k), "", dtype=object)  # invariants that share no branch have none
    for branch in potential.branches:
        for a, b in product(branch, repeat=2):
            curvature[a, b] = f"h{min(a, b)}x{max(a, b)}"
    energy = potential.closed_form
    if potential.network is not None:
        x = np.array([out.value(invariant) for invariant in potential.invariants])
        for name in dict.fromkeys(filter(None, ["y", *slope, *(curvature.flat if tangent else ())])):
            out.assign(out.local(name), out.value(0.0))
        loops = _NetworkLoops(out, potential.network, tangent)
        for branch in map(list, potential.branches):
            loops.forward(x[branch])
            loops.backward(slope[branch], curvature[np.ix_(branch, branch)])
        energy = energy + variable("y")
    symbols = np.vectorize(lambda name: variable(str(name)) if name else 0.0, otypes=[object])
    return energy, *material_derivatives(potential, symbols(slope), symbols(curvature))


class _NetworkLoops:
    """Value, gradient and Hessian of a network in its inputs.

    The Hessian is Σ a σ''(z) ∇z ⊗ ∇z over all units, where a = ∂y/∂h. So ∇z is carried forward and a
    backward. Loops over inputs are unrolled. Those over units are short, so that a processor overlaps them.
    """

    def __init__(self, out: Writer, network: Network, tangent: bool) -> None:
        self.out, self.network, self.inputs = out, network, network.layers[0].shape[1] - 1
        self.directions = range(self.inputs if tangent else 0)
        self.starts = [out.store(layer.flat) for layer in network.layers]
        self.output = out.store(network.output)
        self.shapes = out.store(() if network.shapes is None else network.shapes.flat)
        for name in ("z", "q", "r", *(f"d{a}" for a in self.directions)):
            out.local(name)

    def _weight(self, layer: int, unit: str, column: int | str) -> str:
        stride = self.network.layers[layer].shape[1]
        return self.out.item("w", f"{self.starts[layer]} + {stride}*{unit} + {column}")

    def _state(self, name: str, layer: int, unit: str) -> str:
        units = len(self.network.layers[layer])
        if name in _RESULTS:  # in one array, or a compiler would warn where the curvature is not needed
            return self.out.item(
                self.out.local(f"unit{layer}", 3 * units), f"3*{unit} + {_RESULTS.index(name)}"
            )
        return self.out.item(self.out.local(f"{name}{layer}", units), unit)

    def _dz(self, layer: int, unit: str, a: int) -> str:
        return self._state(f"dz{a}x", layer, unit) if layer else self._weight(0, unit, 1 + a)

    def forward(self, x: Sequence[str] | Array) -> None:
        out = self.out
        for l, layer in enumerate(self.network.layers):
            with out.loop("i", len(layer)):
                out.assign("z", self._weight(l, "i", 0))
                for a, name in enumerate(x):
                    out.add("z", f"{self._weight(l, 'i', 1 + a)} * {name}")
                if l:
                    self._gather(l)
                out.assign(self._state("value", l, "i"), "z")
            for stage in self.network.stages(l):
                with out.loop("i", len(layer)):
                    self._apply(stage, l)

    def _apply(self, stage: Stage, l: int) -> None:
        """To unit i."""
        out, states = self.out, [self._state(name, l, "i") for name in _RESULTS]
        for place, name in enumerate(("power", "rate") * (self.network.shapes is not None)):
            out.assign(out.local(name), out.item("w", f"{self.shapes + place} + 2*i"))
        results = stage(*map(variable, [*states, "power", "rate"]))
        for state, name in zip(states, [out.value(result) for result in results]):
            out.assign(state, name)

    def _gather(self, l: int) -> None:
        """Add the layer below to z and ∇z of unit i."""
        out = self.out
        for a in self.directions:
            out.assign(f"d{a}", self._weight(l, "i", 1 + a))
        with out.loop("j", len(self.network.layers[l - 1])):
            weight = self._weight(l, "i", f"{1 + self.inputs} + j")
            out.add("z", f"{weight} * {self._state('value', l - 1, 'j')}")
            if self.directions:
                out.assign("q", f"{weight} * {self._state('slope', l - 1, 'j')}")
            for a in self.directions:
                out.add(f"d{a}", f"q * {self._dz(l - 1, 'j', a)}")
        for a in self.directions:
            out.assign(self._dz(l, "i", a), f"d{a}")

    def backward(self, slope: Array, curvature: Array) -> None:
        out, layers = self.out, self.network.layers
        for l, layer in reversed(list(enumerate(layers))):
            with out.loop("i", len(layer)):
                if l == len(layers) - 1:
                    out.assign("z", out.item("w", f"{self.output} + i"))
                    out.add("y", f"z * {self._state('value', l, 'i')}")
                else:
                    out.assign("z", out.value(0.0))
                    with out.loop("j", len(layers[l + 1])):
                        weight = self._weight(l + 1, "j", f"{1 + self.inputs} + i")
                        out.add("z", f"{weight} * {self._state('back', l + 1, 'j')}")
                back = self._state("back", l, "i")
                out.assign(back, f"z * {self._state('slope', l, 'i')}")
                for a, name in enumerate(slope):
                    out.add(name, f"{back} * {self._weight(l, 'i', 1 + a)}")
                if self.directions:
                    out.assign(curve := self._state("curve", l, "i"), f"z * {curve}")
            pairs = list(combinations_with_replacement(self.directions, 2))
            for first in range(0, len(pairs), _SUMS):
                with out.loop("i", len(layer)):
                    for a, row in groupby(pairs[first : first + _SUMS], key=lambda pair: pair[0]):
                        out.assign("r", f"{curve} * {self._dz(l, 'i', a)}")
                        for _, b in row:
                            out.add(curvature[a, b], f"r * {self._dz(l, 'i', b)}")
