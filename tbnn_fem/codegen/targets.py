"""Self-contained source files for other solvers.

Each function takes a potential, its extrapolation as an expression, a checked name, and lines of header.
"""

from itertools import product

import numpy as np

from ..tensors import PAIRS, det, pack, unpack
from .expression import Expr, Scalar
from .languages import CWriter, FortranWriter, template
from .potential import Potential, nominal_derivatives, pushed_forward
from .routine import write_potential, write_strain


def c_source(potential: Potential, excess: Scalar, name: str, header: list[str]) -> str:
    routines = []
    for routine in ("first", "second", "range"):
        out = CWriter()
        F = out.read("f", 9).reshape(3, 3)
        if routine == "range":
            if isinstance(excess, Expr):
                write_strain(out, pack(F.T @ F))
            out.write("out", [det(F), excess])
        else:
            energy, S, D = write_potential(out, potential, pack(F.T @ F), routine == "second")
            P, A = nominal_derivatives(F, S, D)
            out.write("out", [det(F), energy, *P.flat, *(A.flat if routine == "second" else ())])
        routines.append(
            f"static void {name}_{routine}(const double *f, double *out) {{\n"
            f"    static const double w[] = {{\n{out.numbers()}\n    }};\n{out.body()}\n}}\n"
        )
    comment = "\n".join(f"   {line}".rstrip() for line in header)
    return template("exported.c").substitute(name=name, header=comment, routines="\n".join(routines))


def _fortran(file: str, out: FortranWriter, name: str, header: list[str], **more: str) -> str:
    comment = "\n".join(f"C     {line}".rstrip() for line in header)
    return template(file).substitute(name=name, header=comment, body=out.body(), **more)


def umat_source(potential: Potential, excess: Scalar, name: str, header: list[str], oriented: bool) -> str:
    """Cauchy stress, and the tangent of the Jaumann rate of Kirchhoff stress over J."""
    out = FortranWriter()
    F = out.read("f", 9).reshape(3, 3).T  # Fortran stores by columns
    energy, S, D = write_potential(out, potential, pack(F.T @ F))
    tau, spatial = pushed_forward(F, S, D)
    J, δ = det(F), np.eye(3)
    for (a, (i, j)), (b, (k, l)) in product(enumerate(PAIRS), repeat=2):
        spatial[a, b] += (
            δ[i, k] * tau[j, l] + δ[i, l] * tau[j, k] + δ[j, k] * tau[i, l] + δ[j, l] * tau[i, k]
        ) / 2
    out.write("out", [J, energy, excess, *(entry / J for entry in (*pack(tau), *spatial.flat))])
    return _fortran("umat.f", out, name, header, oriented=".true." if oriented else ".false.")


def calculix_source(potential: Potential, excess: Scalar, name: str, header: list[str]) -> str:
    """S and ∂S/∂E in global components, for a material whose x, y, z are the columns of `axes`."""
    out = FortranWriter()
    R, C = out.read("axes", 9).reshape(3, 3).T, np.eye(3) + 2 * unpack(out.read("e", 6))
    S, D = pushed_forward(R, *write_potential(out, potential, pack(R.T @ C @ R))[1:])
    out.write("out", [excess, *pack(S), *D[np.tril_indices(6)]])
    return _fortran("calculix.f", out, name, header)
