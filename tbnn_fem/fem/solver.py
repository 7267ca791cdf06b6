"""Load stepping along the stable path."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from ..errors import ConvergenceError
from ..progress import say
from ..ranks import warn_once
from ..tensors import positive, whole
from .adapter import QuadratureMaterial
from .equations import Equations
from .linear import Linear
from .newton import Diverged, Newton, State
from .stability import Stability

_FINEST = 1 / 256  # the shortest step, as a share of the load reached
_FIRST = 1 / 4096  # what counts as the load reached, at the start
_QUICK = 5  # iterations, after which a step that was cut back grows again at once
_SNAP = 0.05  # a jump by this share of the displacement is worth a warning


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
    `on_step` is called with each step while u holds its solution.
    """
    count, options = whole("The number of load steps", steps), dict(petsc_options or {})
    limit = whole("snes_max_it", int(options.pop("snes_max_it", 25)), 0)
    monitor, shown = "snes_monitor" in options, progress and material.mesh.comm.rank == 0
    options = {name: value for name, value in options.items() if not name.startswith("snes_")}
    taken: list[Step] = []
    with (
        closing(Equations(material, residual, jacobian, bcs, load)) as equations,
        closing(Linear(equations, solver, options)) as linear,
    ):
        newton = Newton(equations, linear, positive("rtol", rtol), limit, monitor)
        path = _Path(equations, linear, newton, multipliers, buckle, shown)
        say("step    load  iterations  balance  stable", shown)
        try:
            for step in path.follow(count):
                taken.append(step)
                verdict = {True: "yes", False: "no", None: "unknown"}[step.stable]
                say(
                    f"{len(taken):4d}  {step.load:6.4f}  {step.iterations:10d}  {step.balance:7.0e}  "
                    f"{verdict}",
                    shown,
                )
                if on_step is not None:
                    on_step(step)
        except Diverged as cause:
            error = ConvergenceError(
                f"The solve stopped at {path.state.share:.1%} of the load: {cause}. No stable state was "
                "found beyond that. The body may carry no more, or its material be unstable there. Change "
                "the load, refine the mesh, or use a polyconvex model."
            )
            error.steps = taken
            raise error from None
        finally:
            equations.move(path.state.x, path.state.share)
    if (beyond := material.extrapolation()).outside:
        warn_once(material.mesh.comm, str(beyond))
    return taken


class _Path:
    """The last `state` accepted, and the way on from it."""

    def __init__(
        self,
        equations: Equations,
        linear: Linear,
        newton: Newton,
        multipliers: int | None,
        buckle: bool,
        shown: bool,
    ) -> None:
        self._equations, self._newton, self._buckle, self._shown = equations, newton, buckle, shown
        self.state, self._on_path = newton.start()
        self._stability = Stability(equations, linear, newton, self.state, multipliers)
        self._stable: bool | None = True

    def follow(self, count: int) -> Iterator[Step]:
        """Through each multiple of 1 / count, with shorter steps where they are needed."""
        size, cut = 1 / count, False
        for goal in (number / count for number in range(1, count + 1)):
            while (reached := self.state.share) < goal:
                share = goal if reached + size > goal - 1e-6 * size else reached + size
                if trouble := self._advance(
                    share, last_try=share - reached <= _FINEST * max(reached, _FIRST)
                ):
                    say(f"      {share:6.4f}  cut back: {trouble}", self._shown)
                    size, cut = (share - reached) / 2, True
                    continue
                yield (step := Step(share, self.state.residuals, self.state.balance, self._stable))
                size = size if cut and step.iterations > _QUICK else min(2 * size, 1 / count)
                cut = False

    def _advance(self, share: float, last_try: bool) -> str | None:
        """Go to an equilibrium at `share`, or say why a shorter step is needed."""
        following = bool(self._stable and self._buckle)
        try:
            found = self._newton.solve(self.state, share, self._on_path and following)
        except Diverged as cause:
            if following and not self._stability.at_rest:  # then there is no stable path to keep to
                self._buckle = False
            elif last_try:
                self._jump(share, cause)
                return None
            return str(cause)
        stable = self._stability.verdict()
        if stable is False and following and self._stability.at_rest:
            if not last_try:
                return "the equilibrium is unstable"
            if not self._stability.unstable_material(found) and self._descend(share, found):
                return None
        self._accept(found, stable)
        return None

    def _jump(self, share: float, cause: Diverged) -> None:
        """The shortest step has failed, as past a limit point."""
        if self._buckle and self._stability.at_rest and self._descend(share, None):
            return
        raise cause

    def _descend(self, share: float, unstable: State | None) -> bool:
        say(f"      {share:6.4f}  searching for a stable state", self._shown)
        equations, last = self._equations, self.state
        if (found := self._stability.descend(last, share, unstable)) is None:
            return False
        jump, size = (equations.max(x[equations.moving]) for x in (found.x - last.x, last.x))
        if unstable is not None:
            warn_once(
                equations.comm,
                f"The body buckles at {share:.1%} of the load, and the solve follows it to a stable state. "
                "Which way it goes may be arbitrary: to choose, add a small load or imperfection.",
            )
        elif last.share and jump > _SNAP * size:
            warn_once(
                equations.comm,
                f"The body snaps at {share:.1%} of the load, and the solve jumps to the next stable state. "
                "To see the states between, prescribe a displacement instead of a load.",
            )
        self._accept(found, True)
        return True

    def _accept(self, found: State, stable: bool | None) -> None:
        if stable is None and self._stable is not None:
            message = (
                "may be unstable: the linear solver could not tell. Use the direct one, and hold the body"
            )
        elif stable is False and self._stable is not False:
            if where := self._stability.unstable_material(found):
                message = (
                    "is unstable, and no stable state is near: the material has lost ellipticity at "
                    f"{where}. Lower the load, or use a polyconvex model"
                )
            else:
                tried = "no stable state was found" if self._buckle else "the body would leave it"
                message = f"is unstable, and {tried}. Lower the load, or add an imperfection or a support"
        else:
            message = ""
        if message:
            warn_once(self._equations.comm, f"The equilibrium at {found.share:.1%} of the load {message}.")
        self._equations.move(found.x, found.share)
        self.state, self._stable, self._on_path = found, stable, True
