"""The symmetry that laboratory tests show, judged by how closely stable formulas of each class fit them.

A power series would take the difference between tension and compression for a fibre.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from ..materials.symmetry import CLASSES
from ..tensors import Array, transpose
from .closed_form import POINTS, ClosedForm
from .discovery import Discovery
from .formula import Vocabulary
from .frames import Freedom
from .observations import Observations

_MARGIN = 1.15  # a lower class must lessen the error by this factor, beside the data's tolerance
_PLAINLY, _EXACT = 3.0, 5e-3  # once anisotropy is certain, this factor will do alone, down to this error
_BETWEEN = np.radians(7.5)  # half the angle between the frames that are tried


def discover_in_tests(data: Observations, symmetry: str, known: int, rng: np.random.Generator) -> Discovery:
    """As `discover` does. Only tests in different directions can show that directions differ."""
    freedom = Freedom.of(data, known, symmetry)
    if symmetry != "auto" and freedom.is_settled(symmetry):
        return Discovery(symmetry, freedom, {symmetry: freedom.base})
    data, (pulled, sheared) = data[data.thinned(POINTS // 2, rng)], data.directions()
    names = ["isotropic"]
    if max(pulled, sheared) > 1:
        alike = ["cubic", "tetragonal"] * (sheared > 2)  # that two axes are alike needs tests of both
        names += ["transversely-isotropic", *alike, "orthotropic"]
        names += ["monoclinic"] * bool(len(freedom.turn))
    fits: dict[str, tuple[ClosedForm, float]] = {}
    for name in names if symmetry == "auto" else [symmetry]:
        fits[name] = _best_frame(data, name, freedom)
        if fits[name][1] < (data.tolerance if name == "isotropic" else _EXACT):
            break
    errors = {name: min(error, 1.0) for name, (_, error) in fits.items()}
    least = min(errors.values())
    allowed = max(_MARGIN * least, np.hypot(least, data.tolerance))
    if errors.get("isotropic", 1) > allowed:
        allowed = min(allowed, _PLAINLY * least + _EXACT)
    chosen = next(name for name, error in errors.items() if error <= allowed)
    return Discovery(chosen, freedom, {name: model.axes for name, (model, _) in fits.items()}, errors)


def _best_frame(data: Observations, symmetry: str, freedom: Freedom) -> tuple[ClosedForm, float]:
    frames = {_signature(symmetry, axes): axes for axes in freedom.fixed_starts(symmetry)[::-1]}
    fits = [Vocabulary(data, symmetry, axes).closest() for axes in list(frames.values())[::-1]]
    least = min(error for _, error in fits)
    best = next(fit for fit in fits if fit[1] <= 1.001 * least)  # of equals, the nearest to the specimens'
    for turn in freedom.turns(symmetry, best[0].axes):
        start, fits = best[0], [best]

        def error(angle: float, turn: Array = turn, start: ClosedForm = start, fits: list = fits) -> float:
            axes = start.axes @ Rotation.from_rotvec(angle * turn).as_matrix()
            fits.append(Vocabulary(data, symmetry, axes).closest(start))
            return fits[-1][1]

        minimize_scalar(error, bounds=(-_BETWEEN, _BETWEEN), options={"xatol": 2e-3})
        best = min(fits, key=lambda fit: fit[1])
    return best


def _signature(symmetry: str, axes: Array) -> bytes:
    """The same for frames in which the class is the same group."""
    group = CLASSES[symmetry]
    rotations = group.rotations if group.finite else np.diag([1.0, -1, -1])[None]
    return np.unique((transpose(axes) @ rotations @ axes).round(6) + 0.0, axis=0).tobytes()
