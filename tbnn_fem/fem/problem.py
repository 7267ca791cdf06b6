"""A static problem, from a mesh, materials, supports and loads."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike as OsPath
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from numpy.typing import ArrayLike

from ..errors import InputError, choose
from ..files import PathLike
from ..materials.material import Material
from ..ranks import together, warn_once
from ..tensors import Array, numbers, whole
from ..vtu import write_vtu
from . import compat, output
from .adapter import QuadratureMaterial
from .domain import Boundary, Domain, read_mesh
from .formulation import Displacement, ThreeField, would_lock
from .geometry import Geometry
from .loading import Loads, Supports, Value
from .parts import Parts
from .regions import Regions
from .solver import Step, solve


def _finite(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    if callable(value):
        raise InputError(f"{name} must be constant. For one that varies, write your own weak form.")
    array = numbers(name, value)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{name} must be {shape[0] if shape else 'one'} finite number(s), not {value!r}.")
    return array


class Problem:
    """`domain` is a `Domain`, a DOLFINx mesh or a .msh file; `materials` is one, or one by tag or name.

    `formulation` is "displacement", "mixed" (which does not lock) or "auto". A boundary is a tag, a name or
    a function of x (3, n). `plane` and `orientation` are as in `QuadratureMaterial`.
    """

    def __init__(
        self,
        domain: Any,
        materials: Material | Mapping[Any, Material],
        *,
        order: int = 2,
        plane: str = "strain",
        formulation: str = "auto",
        orientation: Any = None,
    ) -> None:
        domain = read_mesh(domain) if isinstance(domain, str | OsPath) else domain
        domain = domain if isinstance(domain, Domain) else Domain(domain)
        self._order = order = whole("The order", order, 1, 2)
        self._geometry = Geometry(domain.mesh)  # as given, so that points are found on its true surface
        if self._geometry.exceeds(order):  # the elements could not turn such cells without straining them
            domain = domain.on(self._geometry.reduced(order))
        self.domain: Domain = domain
        self.mesh, self.dimension = domain.mesh, domain.mesh.topology.dim
        regions = Regions(domain, materials, orientation)
        choose("formulation", formulation, ("auto", "displacement", "mixed"))
        locks = plane != "stress" and any(map(would_lock, regions.laws))
        self.mixed = formulation == "mixed" or (formulation == "auto" and locks)
        if self.mixed and plane == "stress":
            raise InputError(
                "Plane stress does not lock, and has no mixed formulation. Leave that option out."
            )
        if locks and not self.mixed:
            warn_once(
                self.mesh.comm,
                "The material is nearly incompressible, so displacement elements lock. Use the mixed "
                "formulation.",
            )
        self._fields: Displacement | ThreeField = (
            ThreeField(self.mesh, order, regions) if self.mixed else Displacement(self.mesh, order)
        )
        self.material = QuadratureMaterial(
            self._fields.state,
            regions.materials,
            cell_tags=regions.tags,
            orientation=regions.orientation,
            plane=plane,
            degree=self._fields.degree,
            F=self._fields.F,
        )
        self.load = fem.Constant(self.mesh, 0.0)
        self.steps: list[Step] = []
        self._supports, self._loads = Supports(domain, self._fields.space), Loads(domain)
        self._residual: Any = None  # of the last solve
        self._history: list[tuple[Array, Array]] = []  # the unknowns and the nodal forces of each step

    def _constant(self, name: str, value: ArrayLike, shape: tuple[int, ...]) -> Any:
        return fem.Constant(self.mesh, _finite(name, value, shape))

    def fix(self, boundary: Boundary, components: str | None = None) -> None:
        """Hold a boundary, an edge or a point: wholly, or in some of "xyz"."""
        self.displace(
            boundary,
            **{choose("component", c, ("x", "y", "z")): 0.0 for c in components or "xyz"[: self.dimension]},
        )

    def displace(
        self, boundary: Boundary, x: Value | None = None, y: Value | None = None, z: Value | None = None
    ) -> None:
        """Prescribe components of the displacement, as numbers or as functions of x (3, n)."""
        if (z is not None and self.dimension == 2) or (x is None and y is None and z is None):
            raise InputError(f"Give the displacement in one or more of {', '.join('xyz'[: self.dimension])}.")
        entities = self.domain.entities(boundary)
        for component, value in enumerate((x, y, z)):
            if value is not None:
                self._supports.add(entities, component, value)

    def traction(self, boundary: Boundary, force: ArrayLike) -> None:
        """A dead load per reference area."""
        self._loads.add("traction", boundary, self._constant("The traction", force, (self.dimension,)))

    def pressure(self, boundary: Boundary, pressure: float) -> None:
        """A pressure that follows the deforming surface. Positive pushes on the body."""
        if self.material.plane_stress:
            raise InputError(
                "A follower pressure is not available in plane stress. Use a traction, or a 3-D mesh."
            )
        F = ufl.Identity(self.dimension) + ufl.grad(self._fields.u)
        area = ufl.cofac(F) * ufl.FacetNormal(self.mesh)
        self._loads.add("pressure", boundary, -self._constant("The pressure", pressure, ()) * area)

    def body_force(self, force: ArrayLike) -> None:
        """A dead load per reference volume."""
        self._loads.add("body force", None, self._constant("The body force", force, (self.dimension,)))

    def _forms(self) -> tuple[Any, Any]:
        state, dx = self._fields.state, self.material.dx
        test, trial = ufl.TestFunction(state.function_space), ufl.TrialFunction(state.function_space)
        terms = [
            -self.load * work for work in self._loads.work(ufl.split(test)[0] if self.mixed else test, dx)
        ]
        if self.mixed:
            terms.append(ufl.derivative(self._fields.constraint * dx, state, test))
        residual = sum(terms, self.material.residual(test))
        return residual, sum(
            (ufl.derivative(t, state, trial) for t in terms), self.material.jacobian(trial, test)
        )

    @cached_property
    def _parts(self) -> Parts:
        parts = Parts(self.domain, self._geometry)
        parts.check_joints()
        return parts

    def solve(
        self,
        steps: int = 1,
        *,
        solver: str = "direct",
        petsc_options: Mapping[str, Any] | None = None,
        progress: bool = False,
        buckle: bool = True,
    ) -> list[Step]:
        """Load the body from rest. The options are those of `tbnn_fem.fem.solve`."""
        self._parts.check_supports(self._supports.vertices)
        if solver == "iterative" and self.mixed:
            raise InputError(
                "The mixed formulation is a saddle point, which CG cannot solve. Use the direct solver."
            )
        residual, jacobian = self._forms()
        self._residual, self._fields.state.x.array[:] = compat.form(residual), 0
        self.steps, self._history = [], []
        self._loads.mark_solved()
        solve(
            self.material,
            residual,
            jacobian,
            [*self._supports.bcs, *self._fields.bcs],
            load=self.load,
            steps=steps,
            solver=solver,
            petsc_options=petsc_options,
            progress=progress,
            buckle=buckle,
            multipliers=self._fields.multipliers,
            on_step=self._record,
        )
        return self.steps

    def _record(self, step: Step) -> None:
        self.steps.append(step)
        self._history.append((self._fields.state.x.array.copy(), self._forces()))

    def _forces(self) -> Array:
        force = fem.Function(self._fields.state.function_space)
        vector = compat.vector(force)
        if self._residual is not None:
            petsc.assemble_vector(vector, self._residual)
            vector.ghostUpdate(addv=True, mode=True)
        return force.x.array[: vector.getLocalSize()].copy()

    def _at(self, step: Step) -> tuple[Array, Array]:
        for taken, stored in zip(self.steps, self._history):
            if taken is step:
                return stored
        raise InputError("That is no step of this problem's last solve. Take one from problem.steps.")

    @property
    def displacement(self) -> Any:
        """As a DOLFINx function."""
        return self._fields.state.sub(0).collapse() if self.mixed else self._fields.state

    def displacement_at(self, point: ArrayLike, step: Step | None = None) -> Array:
        """At a point of the undeformed body: now, or at one of `steps`."""
        x = self._fields.state.x.array if step is None else self._at(step)[0]
        found = self._geometry.locate(_finite("The point", point, (self.dimension,)))
        if found is None:
            raise InputError(f"The point {point!r} lies outside the mesh. Give it in the undeformed body.")
        (rank, cell, ξ), value = found, None
        if rank == self.mesh.comm.rank:
            shape = compat.lagrange(self.mesh, self._order).tabulate(0, ξ[None]).ravel()
            dofs = [self._fields.space.sub(i).dofmap.cell_dofs(cell) for i in range(self.dimension)]
            value = x[np.array(dofs)] @ shape
        return self.mesh.comm.bcast(value, rank)

    def reaction(self, boundary: Boundary, step: Step | None = None) -> Array:
        """The total force of all supports on the nodes of a boundary: now, or at one of `steps`."""
        force, entities = (
            self._forces() if step is None else self._at(step)[1],
            self.domain.entities(boundary),
        )
        dofs = [self._supports.dofs(entities, component)[0] for component in range(self.dimension)]
        return self.mesh.comm.allreduce(np.array([force[d[d < len(force)]].sum() for d in dofs]))

    def fields(self) -> Any:
        """On the first rank, a meshio mesh with displacement, Cauchy stress and extrapolation; else None."""
        return output.gather(self.material, self._fields.u)

    def write(self, path: PathLike) -> None:
        """Write `fields` for ParaView, as .vtu."""
        fields = self.fields()
        with together(self.mesh.comm):
            if fields is not None:
                write_vtu(path, fields)
