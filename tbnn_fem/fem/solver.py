"""The solve of a weak form."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import ufl
from dolfinx import fem

from ..errors import ConvergenceError, InputError
from ..ranks import warn_once
from ..tensors import positive, whole
from .adapter import QuadratureMaterial
from .certificate import Diverged
from .equations import Equations
from .linear import Linear
from .newton import Newton
from .path import Path, percent
from .stability import Stability


@dataclass(frozen=True)
class Step:
    """A certified equilibrium at a share of the full `load`, with the residual norm at each iteration.

    `balance` is the force out of balance, over the loads and reactions. `stable` is None if it is unknown.
    """

    load: float
    residuals: tuple[float, ...]
    balance: float = 0.0
    stable: bool | None = None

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
    buckle: bool = True,
    multipliers: int | None = None,
    on_step: Callable[[Step], None] | None = None,
) -> list[Step]:
    """Solve residual = 0 for `material.u`, and return the load steps taken.

    The values of `bcs`, and the Constant `load` by which your loads are multiplied, rise from 0 to 1 in
    `steps` steps or more. If that fails, u and `load` keep the last converged state, and the
    `ConvergenceError` has those steps as `steps`. `solver` is "direct" (MUMPS) or "iterative" (CG, GAMG).

    An unstable body buckles to a stable state, unless `buckle` is False. `multipliers` is the number of free
    Lagrange multipliers in a mixed unknown; by default it is that of negative eigenvalues at the start.
    Once the path is settled, `on_step` is called with each step while u and `load` hold its solution.
    """
    _check_kinds(residual, jacobian, bcs, load)
    comm, count, options = (
        material.mesh.comm,
        whole("The number of load steps", steps),
        dict(petsc_options or {}),
    )
    limit, monitor = whole("snes_max_it", int(options.get("snes_max_it", 25)), 0), "snes_monitor" in options
    options = {name: value for name, value in options.items() if not name.startswith("snes_")}
    with (
        closing(Equations(material, residual, jacobian, bcs, load)) as equations,
        closing(Linear(equations, solver, options)) as linear,
    ):
        newton = Newton(equations, linear, positive("rtol", rtol), limit, monitor)
        start, failure, taken = newton.start, None, []
        stability = Stability(equations, linear, newton, start, multipliers)
        path = Path(equations, newton, stability, start, buckle, progress and comm.rank == 0)
        try:
            path.follow(count)
        except Diverged as cause:
            cure = cause.cure
            if not material.is_in(jacobian):
                cure = "The Jacobian lacks the material's tangent. Take it from material.jacobian(du, v)."
            elif not path.points and not stability.at_rest:
                cure = "The body is unstable even at the start. Check its supports, and its material at rest."
            failure = f"The solve stopped at {percent(path.state.share)} of the load: {cause}. {cure}"
        finally:
            equations.move(path.state.x, path.state.share)
        for point in path.points:
            taken.append(Step(point.state.share, point.state.residuals, point.state.balance, point.stable))
            if on_step is not None:
                equations.move(point.state.x, point.state.share)
                on_step(taken[-1])
    if failure:
        error = ConvergenceError(" ".join([failure, *path.cautions()]))
        error.steps = taken
        raise error
    beyond = material.extrapolation()
    messages = path.cautions() + [str(beyond)] * bool(beyond.outside)
    if start.balanced and not equations.scalable:
        messages.append("Nothing loads the body. If a Constant multiplies your loads, pass it as `load`.")
    if solver == "iterative" and buckle and any(step.stable is False for step in taken):
        messages.append("The direct solver is better at finding a buckled state. Try it.")
    for message in messages:
        warn_once(comm, message)
    return taken


def _check_kinds(residual: Any, jacobian: Any, bcs: Any, load: Any) -> None:
    if not (isinstance(residual, ufl.Form) and isinstance(jacobian, ufl.Form)):
        raise InputError("The residual and the Jacobian must be UFL forms. Pass them without fem.form.")
    if not isinstance(bcs, Iterable):
        raise InputError("`bcs` must be a list of Dirichlet conditions. Put a single one in brackets.")
    if load is not None and not isinstance(load, fem.Constant):
        raise InputError(
            "`load` must be the fem.Constant that multiplies your loads. Pass that, or leave it out."
        )
