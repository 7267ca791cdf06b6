"""Cook's membrane."""

from dataclasses import dataclass
from typing import Any

from ..errors import choose
from ..materials.laws import law
from ..materials.material import Material
from ..tensors import Array, whole
from .meshes import Domain, from_gmsh
from .problem import Problem

_CORNERS = ((0, 0), (48, 44), (48, 60), (0, 44))


@dataclass(frozen=True)
class Case:
    law: str
    tip: tuple[float, ...]
    load: float  # a traction in plane strain, or a displacement in 3-D
    scale: float = 1.0
    thickness: float = 0.0


CASES = {
    # The paper gives no size: the outline in centimetres and the thickness are our choice.
    "paper": Case("blatz-ko", (0.48, 0.60, 0.05), 0.12, scale=0.01, thickness=0.1),
    "dealii": Case("dealii", (48, 52), 1 / 16),
    "schroeder": Case("schroeder", (48, 60), 20.0),
}


def case_named(name: str) -> Case:
    return CASES[choose("case", name, CASES)]


def membrane(cells: int, scale: float = 1.0, thickness: float = 0.0) -> Domain:
    """Quadrilaterals or, with a thickness, hexahedra. The boundaries are named left and right."""

    def build(gmsh: Any) -> None:
        geo = gmsh.model.geo
        points = [geo.addPoint(scale * x, scale * y, 0) for x, y in _CORNERS]
        sides = [geo.addLine(a, b) for a, b in zip(points, points[1:] + points[:1])]
        body = geo.addPlaneSurface([geo.addCurveLoop(sides)])
        for side in sides:
            geo.mesh.setTransfiniteCurve(side, cells + 1)
        geo.mesh.setTransfiniteSurface(body)
        geo.mesh.setRecombine(2, body)
        if thickness:
            made = geo.extrude([(2, body)], 0, 0, thickness, [max(cells // 8, 1)], recombine=True)
            body, *sides = (tag for _, tag in made[1:])
        geo.synchronize()
        d = 3 if thickness else 2
        for name, dim, entity in (("body", d, body), ("left", d - 1, sides[3]), ("right", d - 1, sides[1])):
            gmsh.model.setPhysicalName(dim, gmsh.model.addPhysicalGroup(dim, [entity]), name)
        gmsh.model.mesh.generate(d)

    return from_gmsh(build, "Cook's membrane")


def cook(
    material: Material | None = None,
    case: str = "paper",
    cells: int = 16,
    order: int = 2,
    *,
    load: float | None = None,
    steps: int = 4,
    formulation: str = "auto",
    progress: bool = False,
) -> tuple[Problem, Array]:
    """Solve a case, by default with its own law and load. Returns the problem and the tip's displacement."""
    chosen = case_named(case)
    cells = whole("The number of cells an edge", cells, 1, 64 if chosen.thickness else 512)
    domain = membrane(cells, chosen.scale, chosen.thickness)
    problem = Problem(domain, material or law(chosen.law), order=order, formulation=formulation)
    problem.fix("left")
    load = chosen.load if load is None else load
    if chosen.thickness:
        problem.displace("right", y=load)
    else:
        problem.traction("right", (0, load))
    problem.solve(steps, progress=progress)
    return problem, problem.displacement_at(chosen.tip)
