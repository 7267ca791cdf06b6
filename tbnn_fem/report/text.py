"""Reports as lines for a terminal."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..materials.symmetry import Symmetry, vectors_text

_LISTED = 6  # fibres, the strongest first


def matrix(values: ArrayLike) -> list[str]:
    array = np.array(values)
    array[np.abs(array) < 1e-9 * np.abs(array).max()] = 0
    return ["  " + " ".join(f"{value:11.5g}" for value in row) for row in array]


def _errors(errors: dict[str, float]) -> str:
    return ", ".join(f"{name} {error:.2g}" for name, error in errors.items())


def describe(report: dict[str, Any]) -> list[str]:
    """Whatever parts of an inspection or a training summary are there."""
    lines = [f"Symmetry: {Symmetry(report['symmetry'], np.array(report['axes']))}"]
    if "axis_uncertainty" in report:
        lines.append(f"  axes uncertain by {report['axis_uncertainty']:.2g}°")
    if "classes" in report:
        lines.append(f"  held-out error of a power series of each class: {_errors(report['classes'])}")
    if "gates" in report:
        lines.append("  gates: {:.2g} along the first axis, {:.2g} across it".format(*report["gates"]))
    if fibres := report.get("fibres"):
        more = f", and {len(fibres) - _LISTED} more" * (len(fibres) > _LISTED)
        lines.append(f"Fibres: {vectors_text(np.array(fibres[:_LISTED]))}{more}")
    if "network" in report:
        lines.append(f"Network: {report['network']} ({report['guarantee']})")
    if len(report.get("networks", ())) > 1:
        lines.append(f"  held-out error of each kind: {_errors(report['networks'])}")
    if report.get("bulk"):
        lines.append(f"  incompressible, with bulk modulus {report['bulk']:.4g}")
    if "held_out_error" in report:
        lines.append(
            f"Error: {report['held_out_error']:.2g} on held-out {report['held_out']}, "
            f"{report['training_error']:.2g} on the {report['points']:,} points trained on"
        )
    for row in report.get("data", ()):
        lines.append(
            f"  {row['name']}: error {row['error']:.2g}" + (f", R² {row['r2']:.4f}" if row["r2"] else "")
        )
    if "stiffness" in report:
        unit = f" in {report['unit']}" if report.get("unit") else ""
        lines += [f"Small-strain stiffness{unit} (11, 22, 33, 12, 13, 23):", *matrix(report["stiffness"])]
        constants = ", ".join(
            f"{name} {value:.4g}" for name, value in report["engineering_constants"].items()
        )
        lines += ["Engineering constants, along the axes:", f"  {constants}"]
    if "stability" in report:
        scan = report["stability"]
        verdict = (
            "stable" if scan["stable"] else "UNSTABLE" if scan["stable_at_rest"] else "UNSTABLE, even at rest"
        )
        counts = [
            f"{scan[part]['unstable']} of {scan[part]['states']} states {part}"
            for part in ("within", "beyond")
        ]
        lines.append(f"Stability: {verdict}; ellipticity is lost at {' and '.join(counts)} the trained range")
    return lines
