"""Finding the frame in which a trained potential comes nearest to a symmetry."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..tensors import Array, pack, transpose
from .model import Model
from .observations import Observations

_HALF_TURNS = Rotation.create_group("D2").as_matrix()
_CUBE = Rotation.create_group("O").as_matrix()


def _about(axis: list[float], *degrees: float) -> Array:
    return Rotation.from_rotvec(np.outer(np.radians(degrees), axis) / np.linalg.norm(axis)).as_matrix()


# Finite groups that stand in for each class, in its own frame. Seven-fold and icosahedral symmetry differ
# from the continuous ones only in high orders of the strain.
_GROUPS = {
    "isotropic": Rotation.create_group("I").as_matrix(),
    "transversely-isotropic": Rotation.create_group("D7", axis="X").as_matrix(),
    "cubic": _CUBE,
    "orthotropic": _HALF_TURNS,
}
_GENERATORS = {
    "transversely-isotropic": _about([1, 0, 0], 55, 90, 180),
    "cubic": np.concatenate([_about([1, 1, 1], 120), _about([1, 0, 0], 90), _about([0, 1, 0], 90)]),
    "orthotropic": np.concatenate([_about(list(axis), 180) for axis in np.eye(3)]),
}


def _spread_frames() -> Array:
    """About 350 frames that cover all there are, if the order and sense of the axes do not matter."""
    steps = np.tan(np.pi / 8) * (np.arange(7) - 3) / 3.5
    rodrigues = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    return Rotation.from_quat(np.column_stack([rodrigues, np.ones(len(rodrigues))])).as_matrix()


def candidate_frames(model: Model, data: Observations, symmetry: str, count: int) -> list[Array]:
    """Distinct frames in which the class's rotations change the model's energy least, best first."""
    C = data.C[np.argsort(data.distance)[np.linspace(0, 0.85 * len(data), 32).astype(int)]]
    energy = model.energy(pack(C))

    def defects(frames: Array) -> Array:
        turns = (transpose(frames)[:, None] @ _GENERATORS[symmetry] @ frames[:, None])[:, :, None]
        turned = model.energy(pack(turns @ C @ transpose(turns)).reshape(-1, 6)).reshape(
            len(frames), -1, len(C)
        )
        return ((turned - energy) / (abs(turned) + abs(energy) + np.median(abs(energy)))).reshape(
            len(frames), -1
        )

    frames = _spread_frames()
    if symmetry == "transversely-isotropic":
        frames = np.concatenate([np.roll(frames[::3], shift, axis=1) for shift in range(3)])
    frames = _distinct(frames[np.argsort(np.sum(defects(frames) ** 2, axis=1))], symmetry, 2 * count + 1)
    nudges = Rotation.from_rotvec(1e-3 * np.eye(4)[:, 1:]).as_matrix()
    for _ in range(6):  # Gauss–Newton, on all at once
        values = defects((nudges @ frames[:, None]).reshape(-1, 3, 3)).reshape(len(frames), 4, -1)
        J = (values[:, 1:] - values[:, :1]) / 1e-3
        normal = J @ transpose(J)
        normal += (0.01 * np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-20) * np.eye(3)
        step = -np.linalg.solve(normal, J @ values[:, 0, :, None])[..., 0]
        frames = Rotation.from_rotvec(np.clip(step, -0.15, 0.15)).as_matrix() @ frames
    return list(_distinct(frames[np.argsort(np.sum(defects(frames) ** 2, axis=1))], symmetry, count))


def _distinct(frames: Array, symmetry: str, count: int) -> Array:
    rows = 1 if symmetry == "transversely-isotropic" else 3
    kept: list[Array] = []
    for frame in frames:
        if all(np.abs(frame[:rows] @ other[:rows].T).max(axis=1).min() < np.cos(0.35) for other in kept):
            kept.append(frame)
        if len(kept) == count:
            break
    return np.array(kept)


def noncoaxiality(C: Array, S: Array) -> Array:
    """Axial vector of SC − CS, shape (n, 3). It has no part along an axis of free rotation."""
    return (S @ C - C @ S)[:, [2, 0, 1], [1, 2, 0]]


def principal_frame(data: Observations) -> Array:
    """Principal directions of the noncoaxiality, the least first. That one is the fibre, if there is one."""
    turning = noncoaxiality(data.C, data.S)
    turning /= np.linalg.norm(turning, axis=1, keepdims=True) + np.median(np.abs(turning)) + 1e-30
    return np.linalg.eigh(turning.T @ turning)[1].T


def common_axes(data: Observations) -> Array | None:
    """The frame in which every strain and stress is diagonal, if there is one."""
    E = data.C - np.eye(3)
    mixed = np.einsum("n,nij->ij", np.sin(np.arange(len(E))), E)
    for axes in (data.frame.T, np.linalg.eigh(mixed)[1].T):
        local = [pack(axes @ tensor @ axes.T) for tensor in (E, data.S)]
        if all(
            np.linalg.norm(t[:, 3:]) <= bound * np.linalg.norm(t) for t, bound in zip(local, (1e-4, 0.05))
        ):
            return axes
    return None


def averaged_errors(model: Model, data: Observations, symmetry: str, axes: Array) -> Array:
    """Squared errors at full-tensor points of a model averaged over a class's rotations.

    If the material is of that class, averaging can only help, however well the model was trained.
    """
    turns = (axes.T @ _GROUPS[symmetry] @ axes)[:, None]
    P = model.stress((data.specimens.F @ turns).reshape(-1, 3, 3)).reshape(len(turns), -1, 3, 3)
    work = np.einsum("nij,nmij->nm", np.mean(P @ transpose(turns), axis=0), data.specimens.measured)
    return data.weight**2 * np.sum((work - data.target) ** 2, axis=1)


def stretching_energy(model: Model, axes: Array) -> Array:
    """What it takes to stretch along each axis, about as far as the data goes."""
    return model.energy(pack(np.eye(3) + 2 * model.strain_scale * axes[:, :, None] * axes[:, None]))
