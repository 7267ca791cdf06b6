"""The response of one unit cell: minimisation of its energy over periodic fluctuations."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import daxpy

from ..data.dataset import deformation_gradients
from ..errors import ConvergenceError, DeformationError, InputError
from ..files import PathLike
from ..materials.material import Material, Response
from ..tensors import Array, numbers, pack, square_root, unpack
from ..vtu import stress_fields
from .cell import Cell
from .cell_file import read_cell
from .discretisation import HEXAHEDRON, Phases, Preconditioner, State

TOLERANCE = 1e-9  # of the nodal forces, against their size before they cancel
_ITERATIONS, _HISTORY = 2000, 12


class Solution(NamedTuple):
    """The mean energy and stress, the fluctuation at the periodic nodes, and the iterations taken."""

    W: float
    P: Array
    fluctuation: Array
    iterations: int


class _Linearised(Material):
    def __init__(self, material: Material) -> None:
        self._A = material.tangent(np.eye(3)).reshape(9, 9)

    def _evaluate(self, F: Array, tangent: bool) -> Response:
        H = (F - np.eye(3)).reshape(-1, 9)
        P = H @ self._A
        return (P * H) @ np.full(9, 0.5), P, np.broadcast_to(self._A, (len(F), 9, 9)), -1


class RVE:
    """A meshed `Cell`, or the cell of a name or file, ready to be deformed.

    `stiffness` is the effective small-strain stiffness, in the order of `Material.stiffness`.
    """

    def __init__(self, cell: Cell | PathLike) -> None:
        self.mesh = (cell if isinstance(cell, Cell) else read_cell(cell)).discretise()
        linear = [phase and _Linearised(phase) for phase in self.mesh.phases]
        moduli = [np.abs(phase.stiffness()).max() for phase in linear if phase]
        rest = np.zeros((self.mesh.nodes, 3))
        # Rounding leaves forces as a strain of 1e-14 would, whatever the load.
        self._floor = 1e-14 * self.mesh.state(2 * np.eye(3), rest, linear).force_scale
        self._modulus = float(np.max(moduli))
        strains = unpack(np.diag([1, 1, 1, 0.5, 0.5, 0.5]))
        try:
            solutions = [self._minimise(np.eye(3) + strain, rest, linear) for strain in strains]
        except ConvergenceError as cause:
            raise ConvergenceError(
                f"The cell has no small-strain response, as {cause}. Check that each phase is stable at "
                "rest; at a contrast beyond 10⁴, use tetrahedra or make the softest phase a pore."
            ) from None
        self._modes = np.array([solution.fluctuation for solution in solutions])
        stiffness = pack(np.array([solution.P for solution in solutions]))
        self.stiffness = (stiffness + stiffness.T) / 2
        if np.abs(stiffness).max() < 1e-7 * np.min(moduli):
            raise InputError(
                "The solid of this cell floats free in a pore and carries no load. Let it span the cell."
            )

    def solve(self, F: ArrayLike) -> Solution:
        """The state at one mean deformation gradient (3, 3), in smaller load steps if need be."""
        F = np.array(deformation_gradients("F", numbers("F", F)[None], lambda row: "The deformation")[0])
        # The solve is at the stretch U, which the linear response knows. The rotation is put back after.
        U = square_root(F.T @ F)
        R, slope = (
            F @ np.linalg.inv(U),
            np.tensordot(pack(U - np.eye(3)) * [1, 1, 1, 2, 2, 2], self._modes, 1),
        )
        reached, size, w, iterations = 0.0, 1.0, np.zeros_like(slope), 0
        while reached < 1:
            size = min(size, 1 - reached)
            stretch = np.eye(3) + (reached + size) * (U - np.eye(3))
            try:
                solution = self._minimise(stretch, w + size * slope, self.mesh.phases)
            except ConvergenceError as cause:
                if (size := size / 2) < 1 / 32:
                    raise ConvergenceError(
                        f"At {reached:.0%} of the deformation, {cause}. Deform the cell less."
                    ) from None
                continue
            if self.mesh.pore_ratio(stretch, solution.fluctuation) < 0.02:
                raise ConvergenceError("A pore closes, and contact is not modelled. Compress the cell less.")
            slope, w = (solution.fluctuation - w) / size, solution.fluctuation
            reached, iterations = reached + size, iterations + solution.iterations
        return Solution(solution.W, R @ solution.P, w @ R.T, iterations)

    def _minimise(self, F: Array, w: Array, phases: Phases) -> Solution:
        """L-BFGS, whose first guess at the inverse Hessian is the mesh's preconditioner."""

        def evaluate(w: Array) -> State | None:
            try:
                return self.mesh.state(F, w, phases)
            except DeformationError:
                return None

        state = evaluate(w)
        if state is None:
            raise ConvergenceError("an element inverts (the cell may buckle, or a pore close)")
        precondition: Preconditioner | None = None
        history: deque[_Secant] = deque(maxlen=_HISTORY)
        last = None
        for iteration in range(_ITERATIONS):
            if np.linalg.norm(state.force) <= TOLERANCE * state.force_scale + self._floor:
                return Solution(state.W, state.P, w, iteration)
            precondition = precondition or self.mesh.preconditioner(F)
            now = w.ravel(), state.force.ravel(), precondition(state.force).ravel()
            if last is not None and (secant := _Secant(*(a - b for a, b in zip(now, last)))).curvature > 0:
                history.append(secant)
            last, direction = now, -_inverse_hessian(*now[1:], history).reshape(-1, 3)
            w, state = _line_search(
                evaluate, w, state, direction, 1e-8 * abs(state.W) + 1e-13 * self._modulus
            )
        raise ConvergenceError(f"no equilibrium is found in {_ITERATIONS} iterations (the cell may buckle)")

    def fields(self, F: ArrayLike | None = None) -> Any:
        """A meshio mesh of the solid with its phases and, given F, its displacement and stress."""
        import meshio

        geometry = self.mesh.geometry()
        at_points, in_cells = {}, {"phase": self.mesh.phase}
        if F is not None:
            w, F = self.solve(F).fluctuation, np.asarray(F, dtype=float)
            at_points = {"displacement": geometry.points @ (F - np.eye(3)).T + w[geometry.node]}
            parts = [
                stress_fields(local, material.pk1(local), self.mesh.weights[cells])
                for cells, material, local in self.mesh.deformations(F, w, self.mesh.phases)
            ]
            in_cells |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        cells = (
            ("hexahedron", geometry.cells)
            if geometry.kind == HEXAHEDRON
            else ("tetra10", geometry.cells[:, [*range(8), 9, 8]])
        )
        return meshio.Mesh(geometry.points, [cells], at_points, {name: [v] for name, v in in_cells.items()})


class _Secant:
    """A step, the change of force over it, and the preconditioner applied to that change."""

    def __init__(self, step: Array, change: Array, eased: Array) -> None:
        self.step, self.change, self.eased, self.curvature = step, change, eased, step @ change


def _inverse_hessian(force: Array, eased: Array, history: deque[_Secant]) -> Array:
    """The two-loop recursion. The preconditioner is linear, so it need not be applied again."""
    q, r, factors = force.copy(), eased.copy(), []
    for secant in reversed(history):
        factors.append(secant.step @ q / secant.curvature)
        q, r = daxpy(secant.change, q, a=-factors[-1]), daxpy(secant.eased, r, a=-factors[-1])
    if history:
        r *= history[-1].curvature / (history[-1].change @ history[-1].eased)
    for secant, factor in zip(history, reversed(factors)):
        r = daxpy(secant.step, r, a=factor - secant.change @ r / secant.curvature)
    return r


def _line_search(
    evaluate: Callable[[Array], State | None], w: Array, state: State, direction: Array, noise: float
) -> tuple[Array, State]:
    """A step near the minimum along a direction. Slopes find it: the energy's change is lost in rounding."""
    start, length = float(np.vdot(state.force, direction)), 1.0
    if start > 0:  # the preconditioner of an unstable cell is indefinite
        start, direction = -start, -direction
    low, high, best = (0.0, start), (np.inf, np.nan), None
    for _ in range(25):
        new = evaluate(w + length * direction)
        slope = np.nan if new is None else float(np.vdot(new.force, direction))
        descends = new is not None and state.W + noise >= new.W
        if descends:
            best = w + length * direction, new
            if abs(slope) <= 0.9 * abs(start):
                break
        low, high = ((length, slope), high) if descends and slope < 0 else (low, (length, slope))
        if high[0] == np.inf:
            length *= min(start / (start - slope), 10) if slope > start else 4
        else:
            share = low[1] / (low[1] - high[1]) if high[1] > 0 else 0.3
            length = low[0] + (high[0] - low[0]) * min(max(share, 0.02), 0.9)
    if best is None:
        raise ConvergenceError("an element inverts (the cell may buckle, or a pore close)")
    return best  # type: ignore[return-value]
