"""A static problem, from a mesh, materials, supports and loads."""

from collections.abc import Callable, Mapping
from functools import cache
from os import PathLike as OsPath
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.mesh import exterior_facet_indices, meshtags
from numpy.typing import ArrayLike

from ..errors import ConvergenceError, InputError, choose, warn
from ..files import PathLike
from ..materials.material import Material
from ..ranks import together
from ..tensors import Array, numbers, whole
from ..vtu import write_vtu
from . import compat, output
from .adapter import QuadratureMaterial
from .formulation import three_field, unknowns, would_lock
from .meshes import Boundary, Domain, read_mesh
from .newton import rigid_modes
from .solver import Step, solve

Value = float | Callable[[Array], Any]


def _finite(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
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
        self.domain: Domain = domain if isinstance(domain, Domain) else Domain(domain)
        self.mesh, self.dimension = self.domain.mesh, self.domain.mesh.topology.dim
        order = whole("The order", order, 1, 2)
        every = [
            m
            for m in (materials.values() if isinstance(materials, Mapping) else [materials])
            if isinstance(m, Material)
        ]
        choose("formulation", formulation, ("auto", "displacement", "mixed"))
        locks = plane != "stress" and any(map(would_lock, every))
        self.mixed = formulation == "mixed" or (formulation == "auto" and locks)
        if self.mixed and plane == "stress":
            raise InputError(
                "Plane stress does not lock, and has no mixed formulation. Leave that option out."
            )
        if locks and not self.mixed and self.mesh.comm.rank == 0:
            warn(
                "The material is nearly incompressible, so displacement elements lock. Use the mixed "
                "formulation."
            )
        self._state = fem.Function(unknowns(self.mesh, order, self.mixed))
        self._space = self._state.function_space.sub(0) if self.mixed else self._state.function_space
        self._u, F, self._constraint = self._state, None, None
        if self.mixed:
            self._u, F, self._constraint = three_field(self._state, every)
        self.material = QuadratureMaterial(
            self._state,
            self._by_tag(materials),
            cell_tags=self.domain.cell_tags,
            orientation=self._by_tag(orientation),
            plane=plane,
            degree=2 * order if self.mixed else None,
            F=F,
        )
        self.load = fem.Constant(self.mesh, 0.0)
        self.steps: list[Step] = []
        self._component = cache(lambda i: self._space.sub(i).collapse()[0])
        self._bcs: list[Any] = []
        self._held: list[tuple[int, Array, Array]] = []  # component, dofs, positions
        self._surface_loads: list[tuple[Array, Any]] = []  # facets, force per reference area
        self._body_forces: list[Any] = []
        self._symmetric = True

    def _by_tag(self, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {self.domain.tag(region, self.dimension): value for region, value in given.items()}

    def _constant(self, name: str, value: ArrayLike, shape: tuple[int, ...]) -> Any:
        return fem.Constant(self.mesh, _finite(name, value, shape))

    def _dofs(self, facets: Array, component: int) -> list[Array]:
        spaces = self._space.sub(component), self._component(component)
        return fem.locate_dofs_topological(spaces, self.dimension - 1, facets)

    def fix(self, boundary: Boundary, components: str | None = None) -> None:
        """Hold a boundary: wholly, or in some of "xyz"."""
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
        facets = self.domain.facets(boundary)
        for component, value in enumerate((x, y, z)):
            if value is None:
                continue
            dofs, prescribed = self._dofs(facets, component), fem.Function(self._component(component))
            positions = prescribed.function_space.tabulate_dof_coordinates()[dofs[1]]
            with together(self.mesh.comm):
                values = numbers("A displacement", value(positions.T) if callable(value) else value)
                if values.shape not in ((), (len(positions),)) or not np.isfinite(values).all():
                    raise InputError(
                        "A displacement must be one finite number, or one for each point of x (3, n)."
                    )
            prescribed.x.array[dofs[1]] = values
            self._bcs.append(fem.dirichletbc(prescribed, dofs, self._space.sub(component)))
            self._held.append((component, dofs[0], positions))

    def traction(self, boundary: Boundary, force: ArrayLike) -> None:
        """A dead load per reference area."""
        self._load_surface(boundary, self._constant("The traction", force, (self.dimension,)))

    def pressure(self, boundary: Boundary, pressure: float) -> None:
        """A pressure that follows the deforming surface. Positive pushes on the body."""
        if self.material.plane_stress:
            raise InputError(
                "A follower pressure is not available in plane stress. Use a traction, or a 3-D mesh."
            )
        area = ufl.cofac(ufl.Identity(self.dimension) + ufl.grad(self._u)) * ufl.FacetNormal(self.mesh)
        self._load_surface(boundary, -self._constant("The pressure", pressure, ()) * area)
        self._symmetric = False

    def _load_surface(self, boundary: Boundary, force: Any) -> None:
        facets = self.domain.facets(boundary)
        owned = facets[facets < self.mesh.topology.index_map(self.dimension - 1).size_local]
        if self.mesh.comm.allreduce(len(np.setdiff1d(owned, exterior_facet_indices(self.mesh.topology)))):
            raise InputError(f"The boundary {boundary!r} runs inside the body. Load outer faces only.")
        self._surface_loads.append((facets, force))

    def body_force(self, force: ArrayLike) -> None:
        """A dead load per reference volume."""
        self._body_forces.append(self._constant("The body force", force, (self.dimension,)))

    def _forms(self) -> tuple[Any, Any]:
        space, dx = self._state.function_space, self.material.dx
        test, trial = ufl.TestFunction(space), ufl.TrialFunction(space)
        v = ufl.split(test)[0] if self.mixed else test
        terms = [-self.load * ufl.dot(force, v) * dx for force in self._body_forces]
        if self._constraint is not None:
            terms.append(ufl.derivative(self._constraint * dx, self._state, test))
        if self._surface_loads:
            # A form has one set of facet tags, and loads may overlap: so tag each combination of loads.
            facets = np.unique(np.concatenate([facets for facets, _ in self._surface_loads]))
            loads = list(
                map(tuple, np.transpose([np.isin(facets, part) for part, _ in self._surface_loads]).tolist())
            )
            kinds = sorted(set().union(*self.mesh.comm.allgather(set(loads))))
            tags = meshtags(
                self.mesh,
                self.dimension - 1,
                facets,
                np.array([1 + kinds.index(k) for k in loads], dtype=np.int32),
            )
            ds = ufl.Measure("ds", domain=self.mesh, subdomain_data=tags, metadata={"quadrature_degree": 4})
            for i, (_, force) in enumerate(self._surface_loads):
                terms += [
                    -self.load * ufl.dot(force, v) * ds(tag) for tag, kind in enumerate(kinds, 1) if kind[i]
                ]
        residual = sum(terms, self.material.residual(test))
        return residual, sum(
            (ufl.derivative(t, self._state, trial) for t in terms), self.material.jacobian(trial, test)
        )

    def _check_supports(self) -> None:
        held = [(c, x) for part in self.mesh.comm.allgather(self._held) for c, _, x in part]
        points = np.concatenate([np.empty((0, 3)), *(x for _, x in held)])
        if len(points):
            modes = rigid_modes((points - points.mean(axis=0)) / np.ptp(points, axis=0).max(), self.dimension)
            components = np.concatenate([np.full(len(x), c) for c, x in held])
            if np.linalg.matrix_rank(modes[:, range(len(points)), components], 1e-8) == len(modes):
                return
        raise InputError("The supports leave the body free to move or turn as a whole. Fix more of it.")

    def solve(
        self,
        steps: int = 1,
        *,
        solver: str = "direct",
        petsc_options: Mapping[str, Any] | None = None,
        progress: bool = False,
    ) -> list[Step]:
        """Load the body from rest. The options are those of `tbnn_fem.fem.solve`."""
        self._check_supports()
        if solver == "iterative" and self.mixed:
            raise InputError(
                "The mixed formulation is a saddle point, which CG cannot solve. Use the direct solver."
            )
        if solver == "direct":
            options = {"pc_type": "cholesky"} if self._symmetric and not self.mixed else {}
        else:
            options = {} if self._symmetric else {"ksp_type": "gmres"}
        self._state.x.array[:] = 0
        try:
            self.steps = solve(
                self.material,
                *self._forms(),
                self._bcs,
                load=self.load,
                steps=steps,
                solver=solver,
                petsc_options=options | dict(petsc_options or {}),
                progress=progress,
            )
        except ConvergenceError as error:
            self.steps = error.steps
            raise
        return self.steps

    @property
    def displacement(self) -> Any:
        """As a DOLFINx function."""
        return self._state.sub(0).collapse() if self.mixed else self._state

    def displacement_at(self, point: ArrayLike) -> Array:
        x = np.zeros((1, 3))
        x[0, : self.dimension] = _finite("The point", point, (self.dimension,))
        u, cells = self.displacement, compat.cells_at(self.mesh, x)
        found = [
            value
            for value in self.mesh.comm.allgather(u.eval(x, cells[:1]) if len(cells) else None)
            if value is not None
        ]
        if not found:
            raise InputError(f"The point {point!r} lies outside the mesh. Give it in the undeformed body.")
        return np.ravel(found[0])

    def reaction(self, boundary: Boundary) -> Array:
        """The total force of the supports on the nodes of a boundary."""
        force = fem.Function(self._state.function_space)
        vector = compat.vector(force)
        petsc.assemble_vector(vector, compat.form(self._forms()[0]))
        vector.ghostUpdate(addv=True, mode=True)
        facets, total = self.domain.facets(boundary), np.zeros(self.dimension)
        for component in range(self.dimension):
            dofs = self._dofs(facets, component)[0]
            total[component] = force.x.array[dofs[dofs < vector.getLocalSize()]].sum()
        return self.mesh.comm.allreduce(total)

    def fields(self) -> Any:
        """On the first rank, a meshio mesh with displacement, Cauchy stress and extrapolation; else None."""
        return output.gather(self.material, self._u)

    def write(self, path: PathLike) -> None:
        """Write `fields` for ParaView, as .vtu."""
        fields = self.fields()
        with together(self.mesh.comm):
            if fields is not None:
                write_vtu(path, fields)
