"""Newton's method, and the test that alone decides what is an equilibrium. See docs/finite-elements.md."""

from dataclasses import dataclass

import numpy as np

from ..errors import DeformationError
from ..progress import say
from ..tensors import Array
from .equations import Equations
from .geometry import place
from .linear import Linear

_EPSILON = np.finfo(float).eps
_NOISE = 1e3  # a residual within this many rounding errors may be the best there is
_WORST = 1e-3  # but rounding excuses no greater error than this, in forces or in displacements
_ASTRAY = 4  # an iterate this many predicted moves from the prediction does not come back to the path
_LOST = "the path of equilibria ends or turns back"
_ROUNDING = "rounding errors swamp the forces, as the strains are too small or the body is too slender"


class Diverged(Exception):
    """A try ended without an equilibrium; the message is the cause."""


@dataclass(frozen=True, eq=False)
class State:
    """An equilibrium x at a share of the load, with the loads `applied` so far to the free unknowns."""

    x: Array
    share: float
    applied: Array
    residuals: tuple[float, ...] = ()
    balance: float = 0.0


@dataclass(frozen=True, eq=False)
class Springs:
    """They add the force stiffness × L (x − anchor), with L as in `Equations.springs`."""

    stiffness: float
    anchor: Array


class Newton:
    def __init__(self, equations: Equations, linear: Linear, rtol: float, limit: int, monitor: bool) -> None:
        self._equations, self._linear = equations, linear
        self._rtol, self._limit, self._monitor = rtol, limit, monitor
        self._errors = np.random.default_rng(equations.comm.rank).normal(size=(4, len(equations.x)))

    def start(self) -> tuple[State, bool]:
        """The unknown as it is, and whether that is an equilibrium at no load.

        It is not if the weak form has loads that `load` does not scale, or the body is deformed already.
        """
        equations = self._equations
        equations.move(equations.x, 0.0)
        force = np.where(equations.held, 0, equations.forces())
        at_rest = equations.norm(force) <= _NOISE * equations.norm(self._response(self._rounding(), 0.0))
        unmoved = not equations.max(equations.x[equations.held])
        return State(equations.x, 0.0, force * (not at_rest)), at_rest and unmoved

    def _rounding(self) -> Array:
        """The error of x that rounding makes. F = I + ∇u has one at rest too, hence the size of a cell."""
        return _EPSILON * (self._equations.cell_size + np.abs(self._equations.x))

    def _response(self, error: Array, stiffening: float) -> Array:
        """The size of each equation's residual when the unknowns have random errors of these sizes."""
        matrix = self._equations.tangent(stiffening)
        return np.sqrt(np.mean([self._equations.times(matrix, error * e) ** 2 for e in self._errors], axis=0))

    def _each_holds(self, residual: Array, stiffening: float) -> bool:
        """No equation, of any field and however soft its material, misses by more than `rtol` explains."""
        equations = self._equations
        sizes = np.array(
            [equations.max(equations.x[equations.fields == f]) for f in range(equations.field_count)]
        )
        error = self._rtol * sizes[equations.fields] + 10 * _NOISE * self._rounding()
        return not equations.sum(~(np.abs(residual) <= self._response(error, stiffening)))

    def solve(
        self, start: State, share: float, on_path: bool = False, springs: Springs | None = None
    ) -> State:
        """The equilibrium at `share`, from one nearby.

        `on_path` refuses one that lies farther from the tangent's prediction than that is from the start:
        a long step may converge well, but to another branch than the one that the body follows.
        """
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return self._iterate(start, share, on_path, springs)
        except (DeformationError, Diverged) as error:
            self._equations.move(start.x, start.share)
            raise Diverged(str(error)) from None

    def _iterate(self, start: State, share: float, on_path: bool, springs: Springs | None) -> State:
        equations, stiffening = self._equations, springs.stiffness if springs else 0.0
        held, moving, norm = equations.held, equations.moving, equations.norm
        x, target = start.x, share * equations.prescribed
        equations.move(x, start.share)
        before = equations.forces()
        equations.tangent(stiffening)  # as at the end of the last step, whose factors then serve again
        equations.move(x, share)
        force = equations.forces()
        applied = start.applied + np.where(held, 0, force - before)
        norms: list[float] = []
        predicted, last_move = x, np.inf
        for iteration in range(self._limit + 1):
            gap = np.where(held, target - x, 0)
            reached = not equations.max(gap)
            # The tangent spreads a move of the boundary, which alone would crush the cells beside it.
            residual = np.where(held, 0, force if reached else equations.forces(gap))
            if springs:
                residual += stiffening * equations.times(equations.springs, x - springs.anchor)
            norms.append(norm(residual))
            say(f"{iteration:4d} residual {norms[-1]:.6e}", self._monitor and equations.comm.rank == 0)
            if not np.isfinite(norms[-1]):
                raise Diverged("the forces overflow")
            unbalanced, acting = norm(residual[moving]), norm(np.where(held, force, applied)[moving])
            noise = norm(self._response(self._rounding(), stiffening)[moving])
            if not equations.max(applied) and acting <= 10 * noise:
                acting = np.inf  # no force acts, as in a rigid motion
            balance = unbalanced / acting if unbalanced else 0.0
            holds = reached and self._each_holds(residual, stiffening)
            if holds and balance <= self._rtol and (acting < np.inf or unbalanced <= noise):
                break
            correction = self._linear.solve(-residual, stiffening)
            if correction is None:
                raise Diverged("the linear solver failed")
            move, size = equations.max(correction[moving]), equations.max(x[moving])
            stalled = move <= self._rtol * size or move > last_move / 2
            if holds and unbalanced <= _NOISE * noise and stalled:
                if balance <= _WORST and move <= _WORST * size + _NOISE * _EPSILON * equations.cell_size:
                    break
                raise Diverged(_ROUNDING)
            if iteration == self._limit:
                raise Diverged(f"Newton's method did not converge{self._worst_place(residual)}")
            x, last_move = np.where(held, target, x + correction), move if reached else np.inf
            predicted = predicted if iteration else x
            if on_path and self._strays(start.x, predicted, x, _ASTRAY):
                raise Diverged(_LOST)
            equations.move(x, share)
            force = equations.forces()
        if on_path and self._strays(start.x, predicted, x, 1):
            raise Diverged(_LOST)
        return State(x, share, applied, tuple(norms), balance)

    def _strays(self, start: Array, predicted: Array, x: Array, moves: float) -> bool:
        norm, moving = self._equations.norm, self._equations.moving
        negligible = 1e-6 * self._equations.cell_size
        return norm((x - predicted)[moving]) > moves * norm((predicted - start)[moving]) + negligible

    def _worst_place(self, residual: Array) -> str:
        force = np.abs(residual) * self._equations.moving
        x = self._equations.positions[0]
        own = (force.max(), place(x[force.argmax()])) if len(force) else (0.0, "")
        return f", with the largest residual at {max(self._equations.comm.allgather(own))[1]}"
