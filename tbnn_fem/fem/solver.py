"""Load stepping, with line search and cutback."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from ..errors import ConvergenceError, choose, warn
from ..progress import say
from ..tensors import positive, whole
from .adapter import QuadratureMaterial
from .newton import LINEAR_SOLVERS, Newton

_CUTBACKS = 8


@dataclass(frozen=True)
class Step:
    """A converged load step: the share of the full load, and the residual norm at each iteration."""

    load: float
    residuals: tuple[float, ...]

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1


def solve(
    material: QuadratureMaterial,
    residual: Any,
    jacobian: Any,
    bcs: Sequence[Any] = (),
    *,
    load: Any = None,
    steps: int = 1,
    solver: str = "direct",
    petsc_options: Mapping[str, Any] | None = None,
    rtol: float = 1e-10,
    progress: bool = False,
) -> list[Step]:
    """Solve residual = 0 for `material.u`, and return the load steps taken.

    The values of `bcs`, and the Constant `load` by which your loads are multiplied, rise from 0 to 1 in
    `steps` steps or more. If that fails, u and `load` keep the last converged state, and the
    `ConvergenceError` has those steps as `steps`. `solver` is "direct" (MUMPS) or "iterative" (CG, GAMG).
    """
    options = LINEAR_SOLVERS[choose("solver", solver, LINEAR_SOLVERS)] | dict(petsc_options or {})
    nominal = 1 / whole("The number of load steps", steps)
    root = material.mesh.comm.rank == 0
    taken: list[Step] = []
    reached, size = 0.0, nominal
    with closing(Newton(material, residual, jacobian, bcs, options, positive("rtol", rtol))) as newton:
        say("step    load  iterations  first residual  last residual", progress and root)
        while reached < 1:
            share = 1.0 if reached + size > 1 - 1e-9 else reached + size
            if load is not None:
                load.value = share
            # Full steps come first: a bending body's residual may grow on the way to its solution.
            cause = newton.attempt(share, False) and newton.attempt(share, True)
            if cause is None:
                step, reached = Step(share, tuple(newton.norms)), share
                taken.append(step)
                size = min(2 * size, nominal) if step.iterations <= 5 else size
                row = f"{step.iterations:10d}  {step.residuals[0]:14.3e}  {step.residuals[-1]:13.3e}"
                say(f"{len(taken):4d}  {share:6.4f}  {row}", progress and root)
                continue
            size = (share - reached) / 2
            say(f"      {share:6.4f}  cut back: {cause}", progress and root)
            if size < nominal / 2**_CUTBACKS:
                if load is not None:
                    load.value = reached
                material.update()
                error = ConvergenceError(
                    f"The solve stopped at {reached:.1%} of the load: {cause}. The body may buckle or the "
                    "material be unstable there. Lower the load, refine the mesh, or use a polyconvex model."
                )
                error.steps = taken
                raise error
    material.update()
    if (beyond := material.extrapolation()).outside and root:
        warn(str(beyond))
    return taken
