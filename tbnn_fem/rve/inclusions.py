"""Spheres, ellipsoids and fibres: their sizes, their random packing, and the voxels that they fill."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ..errors import InputError, choose
from ..tensors import Array, frame, numbers, positive, whole

_IMAGES = np.array(list(product((-1, 0, 1), repeat=3)))
_GAP = 1.05  # packed inclusions keep this share of their touching distance


@dataclass(frozen=True, eq=False)
class Body:
    """An ellipsoid or a cylinder along its first axis. An endless cylinder spans the cell exactly."""

    phase: int
    centre: Array
    radii: Array
    axes: Array
    cylinder: bool
    endless: bool

    def reach(self, normal: Array) -> Array:
        """How far the body extends along unit vectors (n, 3)."""
        along = np.abs(normal @ self.axes.T) * self.radii
        return along[:, 0] + np.hypot(*along.T[1:]) if self.cylinder else np.linalg.norm(along, axis=1)

    def holds(self, offset: Array) -> Array:
        square = (offset @ self.axes.T / self.radii) ** 2
        if self.cylinder:
            return (square[..., 1:].sum(axis=-1) <= 1) & ((square[..., 0] <= 1) | self.endless)
        return square.sum(axis=-1) <= 1


@dataclass(frozen=True)
class Inclusion:
    """A "sphere" (`radius`), an "ellipsoid" (`radii` along `axes`) or a "fibre" (`radius`, along `axes`).

    A fibre with no `length` runs through the cell. Without a `centre`, `count` copies are packed at random,
    and `axes` may be "random". A volume `fraction` sets the size if there is a count, and else the count.
    """

    shape: str
    phase: Any = 1
    centre: Any = None
    radius: float | None = None
    radii: Any = None
    length: float | None = None
    axes: Any = "x,y"
    count: int | None = None
    fraction: float | None = None

    def bodies(self, size: Array, rng: np.random.Generator) -> list[Body]:
        """Those that are still to be packed have NaN as their centre."""
        cylinder = choose("shape", self.shape, ("sphere", "ellipsoid", "fibre")) == "fibre"
        endless, random = (
            cylinder and self.length is None,
            isinstance(self.axes, str) and self.axes == "random",
        )
        axes = np.eye(3) if random else frame(self.axes)
        if endless and (random or np.abs(axes[0]).max() < 1 - 1e-12):
            raise InputError(
                "A fibre through the whole cell must lie along x, y or z. Give any other a length."
            )
        radii, count = self._sizes(size, float(np.abs(axes[0]) @ size) if endless else self.length)
        centre = np.full(3, np.nan) if self.centre is None else numbers("The centre", self.centre)
        if self.centre is not None and (centre.shape != (3,) or not np.isfinite(centre).all() or count > 1):
            raise InputError(
                "A centre must be three numbers, for one inclusion. Leave it out to pack at random."
            )
        frames = Rotation.random(count, rng).as_matrix() if random else [axes] * count
        bodies = [Body(self.phase, centre % size, radii, axes, cylinder, endless) for axes in frames]
        if any((body.reach(np.eye(3)) > 1.000001 * size).any() for body in bodies):
            raise InputError(
                f"A {self.shape} is over twice as wide as the cell. Give radii in the unit of `size`."
            )
        return bodies

    def _sizes(self, size: Array, length: float | None) -> tuple[Array, int]:
        ellipsoid = self.shape == "ellipsoid"
        given: Any = self.radii if ellipsoid else self.radius
        surplus = (self.radius if ellipsoid else self.radii) is not None or (length and self.shape != "fibre")
        scaled = self.fraction is not None and (self.count is not None or self.centre is not None)
        if (
            surplus
            or (given is None and (ellipsoid or not scaled))
            or (ellipsoid and np.shape(given) != (3,))
        ):
            need = "three radii" if ellipsoid else "a radius, or a count and a fraction"
            raise InputError(f"The shape {self.shape!r} takes {need}, and no other size.")
        radii = np.array(
            [positive("A radius", r) for r in np.broadcast_to(1.0 if given is None else given, 3)]
        )
        if length is not None:
            radii[0] = positive("The length", length) / 2
        share = np.pi * radii.prod() * (4 / 3 if length is None else 2) / size.prod()
        count = 1 if self.count is None else whole("The count", self.count, 1, 5000)
        if self.fraction is None:
            return radii, count
        if positive("The fraction", self.fraction) >= 1:
            raise InputError(
                f"The fraction {self.fraction} must be below 1. Is it in percent? Divide it by 100."
            )
        if not scaled:
            return radii, whole("The count that reaches this fraction", round(self.fraction / share), 1, 5000)
        grown = slice(0 if length is None else 1, 3)
        radii[grown] *= (self.fraction / (count * share)) ** (1 / len(radii[grown]))
        return radii, count


def place(inclusions: Sequence[Inclusion], size: Array, seed: int) -> list[Body]:
    """Scatter the bodies that have no centre, and push them apart until a plane parts every pair."""
    rng = np.random.default_rng(whole("The seed", seed, 0))
    bodies = [body for inclusion in inclusions for body in inclusion.bodies(size, rng)]
    centres = np.array([body.centre for body in bodies]).reshape(-1, 3)
    loose = np.isnan(centres[:, 0])
    if not loose.any():
        return bodies
    centres[loose] = rng.random((loose.sum(), 3)) * size
    for body, centre in zip(bodies, centres):
        centre += body.endless * body.axes[0] * ((size / 2 - centre) @ body.axes[0])
    for _ in range(2000 if len(bodies) < 200 else 300):
        push = _pushes(bodies, centres, size, loose)
        if push is None:
            return [replace(body, centre=centre) for body, centre in zip(bodies, centres)]
        centres[loose] = (centres + push)[loose] % size
    raise InputError(
        "The inclusions cannot be packed without touching. Lower the fraction (random spheres reach about "
        "0.5, and parallel fibres 0.7), use more and smaller ones, or place them by hand."
    )


def _pushes(bodies: list[Body], centres: Array, size: Array, loose: Array) -> Array | None:
    radii, axes = np.array([b.radii for b in bodies]), np.array([b.axes for b in bodies])
    cylinder, run = np.array([b.cylinder for b in bodies]), np.array([b.axes[0] * b.endless for b in bodies])
    images = (centres + _IMAGES[:, None] * size).reshape(-1, 3)
    cutoff = 2 * _GAP * np.linalg.norm(radii, axis=1).max()
    pairs = cKDTree(centres).sparse_distance_matrix(cKDTree(images), cutoff, output_type="ndarray")
    i, j, offset = pairs["i"], pairs["j"] % len(bodies), centres[pairs["i"]] - images[pairs["j"]]
    for along in (run[i], run[j]):
        offset = offset - along * np.sum(along * offset, axis=1, keepdims=True)
    distance = np.linalg.norm(offset, axis=1)
    normal = offset / np.maximum(distance, 1e-300)[:, None]
    reach = 0.0
    for k in (i, j):
        extent = np.abs(np.einsum("nab,nb->na", axes[k], normal)) * radii[k]
        reach = reach + np.where(
            cylinder[k], extent[:, 0] + np.hypot(*extent.T[1:]), np.linalg.norm(extent, axis=1)
        )
    close = (distance < _GAP * reach) & loose[i] & ((i != j) | (distance > 1e-9 * size.max()))
    if not close.any():
        return None
    push = np.zeros_like(centres)
    np.add.at(push, i[close], (0.5 * (1.02 * _GAP * reach - distance)[:, None] * normal)[close])
    return push


def voxelise(bodies: Sequence[Body], size: Array, resolution: Array, matrix: int = 0) -> Array:
    """The phase at the centre of each voxel. Later bodies cover earlier ones."""
    voxels, spacing = np.full(resolution, matrix, dtype=np.int16), size / resolution
    for body in bodies:
        low, high = ((body.centre + sign * body.reach(np.eye(3))) / spacing for sign in (-1, 1))
        index = np.stack(
            np.meshgrid(*map(np.arange, np.floor(low), np.ceil(high) + 1), indexing="ij"), axis=-1
        )
        inside = index[body.holds((index + 0.5) * spacing - body.centre)].astype(int) % resolution
        voxels[tuple(inside.T)] = body.phase
    return voxels
