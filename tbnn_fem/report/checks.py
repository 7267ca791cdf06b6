"""What can be said of a material: its constants, its error on data, and its stability."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.collection import Data, as_list, unit_factors
from ..data.dataset import Dataset
from ..data.laboratory import LabTest
from ..data.specimens import predict
from ..errors import DeformationError
from ..materials.learned import LearnedMaterial
from ..materials.material import Material
from ..tensors import Array, acoustic, cofactor, det, hemisphere, pack, relative_error, symmetric, transpose


def ellipticity(material: Material, F: Array) -> Array:
    """At each F (n, 3, 3), the least eigenvalue of the acoustic tensor Q_ik = A_iJkL N_J N_L over all N."""
    normals = np.concatenate([hemisphere(200), material.symmetry.axes])
    return np.linalg.eigvalsh(acoustic(material.tangent(F), normals))[..., 0].min(axis=1)


def stability(material: Material) -> dict[str, Any]:
    """Loss of ellipticity among random stretches within the trained range, and up to its width beyond it.

    A law counts as trained on logarithmic strains of up to 0.3.
    """
    rng = np.random.default_rng(0)
    strain = symmetric(rng.normal(size=(20000, 3, 3)))
    strain -= np.trace(strain, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    if not material.incompressible:
        strain += rng.normal(size=(len(strain), 1, 1)) * rng.random((len(strain), 1, 1)) * np.eye(3)
    reach = 0.3
    if isinstance(material, LearnedMaterial):
        reach = float(np.log1p(material.trained_range.bounds["distortion of lines"][1] / 1.2))
    size = 2 * reach * rng.random(len(strain)) * (np.arange(len(strain)) > 0)  # the first is at rest
    values, vectors = np.linalg.eigh(strain * (size / np.linalg.norm(strain, axis=(1, 2)))[:, None, None])
    U = (vectors * np.exp(values)[:, None]) @ transpose(vectors)
    excess = (
        material.extrapolation(U)
        if isinstance(material, LearnedMaterial)
        else np.maximum(size / reach - 1, 0)
    )
    report: dict[str, Any] = {}
    for name, chosen in (("within", excess == 0), ("beyond", (excess > 0) & (excess <= 1))):
        try:
            least = ellipticity(material, U[chosen][:600])
        except DeformationError:
            least = np.array([-1.0])
        unstable = least < -1e-9 * np.abs(material.stiffness()).max()
        report[name] = {"states": len(least), "unstable": int(unstable.sum())}
        if name == "within":
            report["stable_at_rest"], report["stable"] = not unstable[0], not unstable.any()
    return report


def youngs_modulus(material: Material, directions: Array) -> Array:
    """Along unit vectors (..., 3), at small strain."""
    stress = pack(directions[..., :, None] * directions[..., None, :])
    return 1 / np.sum(stress @ np.linalg.pinv(material.stiffness()) * stress, axis=-1)


def engineering_constants(material: Material) -> dict[str, float]:
    """Along the material's axes or, if it has none, along x, y, z."""
    aligned = (
        material.rotated(material.symmetry.axes) if len(material.symmetry.distinguished_axes) else material
    )
    S = np.linalg.pinv(aligned.stiffness())
    constants = {f"E{i + 1}": 1 / S[i, i] for i in range(3)}
    for slot, (i, j) in enumerate(((0, 1), (0, 2), (1, 2)), 3):
        constants |= {f"G{i + 1}{j + 1}": 1 / S[slot, slot], f"nu{i + 1}{j + 1}": -S[i, j] / S[i, i]}
    return {name: float(value) for name, value in sorted(constants.items()) if np.isfinite(value)}


def compare(material: Material, data: Data | Sequence[Data]) -> list[tuple[Data, Array, Array]]:
    """Each item with its measured and its predicted stress, in the item's unit."""
    items = as_list(data)
    unit = material.unit if isinstance(material, LearnedMaterial) else None
    compared: list[tuple[Data, Array, Array]] = []
    for item, factor in zip(items, unit_factors(items, unit)):
        if isinstance(item, LabTest):
            compared.append((item, item.stress, predict(material, item) / factor))
        else:
            compared.append((item, item.P, _stress(material, item, factor)))
    return compared


def _stress(material: Material, data: Dataset, factor: float) -> Array:
    if not material.incompressible:
        return material.pk1(data.F) / factor
    P, pressure = material.pk1(data.F * det(data.F)[:, None, None] ** (-1 / 3)) / factor, cofactor(data.F)
    share = np.sum((data.P - P) * pressure, axis=(1, 2)) / np.sum(pressure**2, axis=(1, 2))
    return P + share[:, None, None] * pressure  # the pressure is the data's to say


def data_errors(material: Material, data: Data | Sequence[Data]) -> list[dict[str, Any]]:
    rows = []
    for item, measured, predicted in compare(material, data):
        spread = np.sum((measured - measured.mean(axis=0)) ** 2)
        r2 = float(1 - np.sum((predicted - measured) ** 2) / spread) if spread else None
        rows.append(
            {"name": item.name, "points": len(item), "error": relative_error(predicted, measured), "r2": r2}
        )
    return rows


def inspect(material: Material, data: Data | Sequence[Data] = ()) -> dict[str, Any]:
    """Symmetry, small-strain constants, stability, and the error on any data."""
    report = {
        "symmetry": material.symmetry.name,
        "axes": material.symmetry.axes.tolist(),
        "fibres": material.fibres.tolist(),
        "stiffness": material.stiffness().tolist(),
        "engineering_constants": engineering_constants(material),
        "stability": stability(material),
        "data": data_errors(material, data) if data else [],
    }
    return (training_summary(material) if isinstance(material, LearnedMaterial) else {}) | report


def training_summary(material: LearnedMaterial) -> dict[str, Any]:
    return {key: value for key, value in material.training.items() if key not in ("history", "discovery")} | {
        "symmetry": material.symmetry.name,
        "axes": material.symmetry.axes.tolist(),
        "fibres": material.fibres.tolist(),
        "network": material.network,
        "guarantee": material.guarantee,
        "bulk": material.volumetric if material.incompressible else None,
        "trained_range": material.trained_range.bounds,
    }
