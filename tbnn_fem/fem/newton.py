"""One load step: Newton's method by PETSc's SNES."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import DeformationError, Error, InputError
from ..tensors import Array
from . import compat

LINEAR_SOLVERS: dict[str, dict[str, Any]] = {
    "direct": {
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 100,  # room for the pivoting of mixed formulations
    },
    "iterative": {
        "ksp_type": "cg",
        "ksp_rtol": 1e-5,
        "ksp_max_it": 1000,
        "pc_type": "gamg",
        "pc_gamg_threshold": 0.01,
        "pc_gamg_coarse_eq_limit": 1000,
        "mg_levels_ksp_type": "chebyshev",
        "mg_levels_pc_type": "jacobi",
    },
}
_REASONS = {
    -3: "the linear solver failed",
    -5: "Newton's method did not converge",
    -6: "the line search failed",
}


def rigid_modes(x: Array, dimension: int) -> Array:
    """Translations and rotations at points x (n, 3), shape (modes, n, dimension)."""
    planes = list(combinations(range(dimension), 2))
    modes = np.zeros((dimension + len(planes), len(x), dimension))
    modes[range(dimension), :, range(dimension)] = 1
    for mode, (i, j) in zip(modes[dimension:], planes):
        mode[:, i], mode[:, j] = -x[:, j], x[:, i]
    return modes


class Newton:
    """Solves residual(u) = 0 for the adapter's unknown, with a share of the prescribed values."""

    def __init__(
        self,
        material: Any,
        residual: Any,
        jacobian: Any,
        bcs: Sequence[Any],
        options: Mapping[str, Any],
        rtol: float,
    ) -> None:
        self.material, self.u, self.bcs, self.rtol = material, material.u, list(bcs), rtol
        self.comm = material.mesh.comm
        self._forms = compat.form(residual), compat.form(jacobian)
        self._force, self._shifted = (fem.Function(self.u.function_space) for _ in range(2))
        # Where the conditions act and what they prescribe, ghosts included.
        self._force.x.array[:] = np.nan
        petsc.set_bc(compat.vector(self._force), self.bcs)
        self._force.x.scatter_forward()
        self._fixed = np.flatnonzero(~np.isnan(self._force.x.array))
        self._prescribed = self._force.x.array[self._fixed].copy()
        self._x = compat.vector(self.u).copy()
        self._owned = self._fixed[self._fixed < self._x.getLocalSize()]
        self._matrix = petsc.create_matrix(self._forms[1])
        if options.get("pc_type") == "gamg" and self.u.ufl_shape == (material.dimension,):
            self._matrix.setNearNullSpace(self._rigid_nullspace())
        self._snes = PETSc.SNES().create(self.comm)
        self._snes.setFunction(self._residual, self._x.duplicate())
        self._snes.setJacobian(self._jacobian, self._matrix)
        self._snes.setConvergenceTest(self._converged)
        self._options = {"snes_max_it": 25, **options}
        self._snes.setOptionsPrefix("tbnn_")
        self._matrix.setOptionsPrefix("tbnn_")
        extent = self.comm.allreduce(
            np.ptp(material.mesh.geometry.x, axis=0).max() if material.cell_count else 0, MPI.MAX
        )
        self._cell_size = extent / self.comm.allreduce(material.cell_count) ** (1 / material.dimension)
        self._share, self._noise = 0.0, 0.0
        self._trouble: Error | None = None
        self.norms: list[float] = []

    def _rigid_nullspace(self) -> Any:
        x = self.u.function_space.tabulate_dof_coordinates()[
            : self._x.getLocalSize() // self.material.dimension
        ]
        basis: list[Any] = []
        for mode in rigid_modes(x, self.material.dimension):
            vector = self._x.duplicate()
            vector.array[:] = mode.ravel()
            for other in basis * 2:  # twice, for a body far from the origin
                vector.axpy(-vector.dot(other), other)
            vector.normalize()
            basis.append(vector)
        return PETSc.NullSpace().create(vectors=basis, comm=self.comm)

    def _take(self, x: Any) -> None:
        self.u.x.array[: x.getLocalSize()] = x.array_r
        self.u.x.scatter_forward()

    def _residual(self, snes: Any, x: Any, out: Any) -> None:
        self._take(x)
        gap = self._share * self._prescribed - self.u.x.array[self._fixed]
        lift = self.comm.allreduce(bool((np.abs(gap) > 1e-14 * np.abs(self._prescribed)).any()), MPI.LOR)
        try:
            self.material.update()  # the tangent costs little more, and is nearly always needed next
        except Error as error:  # an exception must not cross PETSc
            self._trouble = error
            out.set(np.inf)
            return
        force = compat.vector(self._force)
        self._force.x.array[:] = 0
        petsc.assemble_vector(force, self._forms[0])
        if lift:  # the tangent spreads the move of the boundary, which alone would crush the cells beside it
            self._shifted.x.array[self._fixed] = self._prescribed - gap
            petsc.apply_lifting(force, [self._forms[1]], [self.bcs], [compat.vector(self._shifted)], -1.0)
        force.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        self._force.x.array[self._fixed] = -gap
        out.array[:] = force.array_r

    def _jacobian(self, snes: Any, x: Any, matrix: Any, preconditioner: Any) -> None:
        if self.comm.allreduce(not np.array_equal(x.array_r, self.u.x.array[: x.getLocalSize()]), MPI.LOR):
            self._take(x)
            self.material.update()
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self._forms[1], bcs=self.bcs)
        matrix.assemble()
        diagonal = matrix.getDiagonal()
        diagonal.array[self._owned] = 0
        self._noise = 1e-16 * diagonal.norm() * (self._cell_size + x.norm(PETSc.NormType.INFINITY))
        diagonal.destroy()

    def _converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Small against the first residual or, if rounding forbids that, as small as it gets."""
        self.norms.append(norm := norms[2])
        stalled = iteration > 1 and self.norms[-2] / 2 < norm < 1e4 * self._noise
        if norm == 0 or (iteration and (norm <= max(self.rtol * self.norms[0], self._noise) or stalled)):
            return int(PETSc.SNES.ConvergedReason.CONVERGED_FNORM_RELATIVE)
        hopeless = not norm < 1e10 * self.norms[0] or iteration >= snes.getTolerances()[3]
        return -5 if hopeless else 0

    def attempt(self, share: float, line_search: bool) -> str | None:
        """Move u to equilibrium. On failure, leave u as it was and return the cause."""
        self._share, self._trouble, self.norms = share, None, []
        start = self.u.x.array.copy()
        self._x.array[:] = start[: self._x.getLocalSize()]
        database = PETSc.Options("tbnn_")
        options = {"snes_linesearch_type": "bt" if line_search else "basic", **self._options}
        try:
            for name, value in options.items():
                database[name] = value
            self._snes.setFromOptions()
            self._snes.solve(None, self._x)
        except PETSc.Error as error:
            if self._trouble is None:
                self.u.x.array[:] = start
                raise InputError(
                    f"PETSc failed: {str(error).splitlines()[-1]}. Check petsc_options."
                ) from None
        finally:
            for name in options:
                database.delValue(name)
        reason = self._snes.getConvergedReason()
        if reason > 0:
            self._take(self._x)
            return None
        cause = str(self._trouble or f"{_REASONS.get(reason, _REASONS[-5])}{self._worst_place()}")
        self.u.x.array[:] = start
        if self._trouble is not None and not isinstance(self._trouble, DeformationError):
            raise self._trouble
        return cause

    def _worst_place(self) -> str:
        if self.u.ufl_shape != (self.material.dimension,):
            return ""
        force = np.nan_to_num(np.abs(self._force.x.array[: self._x.getLocalSize()]))
        x = self.u.function_space.tabulate_dof_coordinates()[:, : self.material.dimension]
        mine = (
            (force.max(), x[force.argmax() // self.material.dimension].tolist()) if len(force) else (0.0, [])
        )
        where = ", ".join(f"{c:.4g}" for c in max(self.comm.allgather(mine))[1])
        return f", with the largest residual at ({where})"

    def close(self) -> None:
        """PETSc objects must be freed by all ranks together, which a garbage collector cannot promise."""
        for handle in (self._snes, self._matrix, self._x):
            handle.destroy()
