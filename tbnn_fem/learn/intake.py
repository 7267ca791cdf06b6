"""What a fit is given, and what that data cannot tell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.dataset import Dataset
from ..data.labels import PASCALS
from ..data.laboratory import LabTest
from ..errors import InputError
from ..tensors import det, pack
from .discovery import Discovery
from .observations import Data, Observations

MAX_POINTS = 30_000  # of one dataset; networks of a few hundred weights gain nothing from more
MIN_POINTS = 5


def unit_factors(items: Sequence[Data], unit: str | None) -> list[float]:
    """What brings the stress of each item to `unit`."""
    for item in items:
        if item.unit not in (None, *PASCALS):
            raise InputError(
                f"{item.name}: the unit {item.unit!r} is unknown. Use one of {', '.join(PASCALS)}."
            )
    return [PASCALS[item.unit] / PASCALS[unit] if item.unit and unit in PASCALS else 1.0 for item in items]


def as_list(data: Data | Sequence[Data]) -> list[Data]:
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items or not all(isinstance(item, Dataset | LabTest) for item in items):
        raise InputError(
            "The data must be a Dataset, a LabTest or a list of them. Read files with read_data."
        )
    return items  # type: ignore[return-value]


def gather(data: Data | Sequence[Data]) -> tuple[list[Data], list[float], str | None, list[str]]:
    """The items, the factors that bring them to one unit, that unit, and notes."""
    items, notes = as_list(data), []
    units = list(dict.fromkeys(item.unit for item in items if item.unit))
    if units and (bare := [item.name for item in items if not item.unit]):
        if len(units) > 1:
            raise InputError(
                f"{bare[0]} has no unit, and the others mix {' and '.join(units)}. Give its unit."
            )
        notes.append(f"{bare[0]} has no unit, and is taken to be in {units[0]} like the others.")
    for i, item in enumerate(items):
        if len(item) > MAX_POINTS:
            order = np.argsort(np.sum(item.F**2, axis=(1, 2)))
            items[i] = item[order[np.linspace(0, len(item) - 1, MAX_POINTS).astype(int)]]
    F = np.concatenate([item.F for item in items])
    strained = np.abs(np.swapaxes(F, 1, 2) @ F - np.eye(3)).max(axis=(1, 2)) > 1e-9
    if (count := len(np.unique(F[strained], axis=0))) < MIN_POINTS:
        raise InputError(
            f"The data has {count} distinct strained points, but a fit needs {MIN_POINTS}. Add more."
        )
    if not any((item.P if isinstance(item, Dataset) else item.stress).any() for item in items):
        raise InputError("Every stress in the data is zero. Check that the columns are right.")
    unit = units[0] if units else None
    return items, unit_factors(items, unit), unit, notes


def volume_is_fixed(items: Sequence[Data], incompressible: bool, notes: list[str]) -> bool:
    F = np.concatenate([item.F for item in items])
    change = np.abs(det(F) - 1).max()
    if incompressible and change > 0.05:
        notes.append(
            f"The volume changes by up to {change:.0%} in this data, but the model is incompressible."
        )
    if not incompressible and change < 1e-3 * np.abs(np.swapaxes(F, 1, 2) @ F - np.eye(3)).max():
        notes.append(
            "The bulk response is undetermined, as the data holds no change of volume. The model is taken "
            "to be incompressible: confirm that with --incompressible, or add lateral stretches or full "
            "tensors."
        )
        return True
    return incompressible


def limits_of(data: Observations, discovered: bool, found: Discovery, known: int) -> list[str]:
    """What the loads leave open, and which load would settle it."""
    notes = []
    E = pack(found.axes @ data.C @ found.axes.T - np.eye(3))
    if discovered and data.scattered and len(data) < 40:
        notes.append(
            f"{len(data)} points are too few to decide the symmetry. Use 100 or more, or give --symmetry."
        )
    elif discovered and data.partial and not found.turn:
        notes.append(
            f"These tests cannot decide the symmetry: {found.symmetry} is the simplest class that fits them. "
            "Specimens cut at 0°, 45° and 90°, and shear tests, would tell more; or give --symmetry and "
            "--axes."
        )
    elif discovered and not data.partial:
        rank = np.linalg.matrix_rank(E, 1e-3 * np.linalg.norm(E, 2))
        if rank < 6 - data.specimens.incompressible:
            notes.append(
                f"The data cannot decide the symmetry, as its loads span only {rank} of the six strain "
                "components. Shear in all three planes, or tension off the axes, would decide it; or give "
                "--symmetry and --axes."
            )
    if found.symmetry != "isotropic" and np.abs(E[:, 3:]).max() < 1e-3 * np.abs(E).max():
        notes.append(
            "All loads lie along the material's axes, so its shear stiffness is a guess. Add a shear test."
        )
    if found.symmetry not in ("isotropic", "anisotropic") and not known and not found.turn:
        notes.append(
            "The axes are taken to be those of the loads, as no load lies off them. Confirm with --axes."
        )
    return notes


def doubts_about(evidence: dict[str, Any]) -> list[str]:
    notes = []
    if (uncertainty := evidence.get("axis_uncertainty", 0)) > 2:
        notes.append(f"The axes are uncertain by {uncertainty:.0f}°. Add loads off the axes, or give --axes.")
    if evidence["training_error"] > 0.1:
        notes.append(
            f"The model misses its own data by {evidence['training_error']:.0%}. Noise, hysteresis, a wrong "
            "stress measure or too strict a --symmetry or --network can each leave no potential that fits."
        )
    elif evidence["held_out_error"] > 0.1:
        notes.append(
            f"Held-out {evidence['held_out']} are predicted to {evidence['held_out_error']:.0%} only. "
            "Trust the model near its data, and add other loads to trust it further."
        )
    return notes
