"""What a unit cell is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..errors import InputError, choose, warn
from ..files import PathLike
from ..materials.material import Material
from ..memory import free_memory
from ..tensors import Array, numbers, positive, whole
from .discretisation import Discretisation
from .inclusions import Inclusion, place, voxelise
from .voxels import VoxelGrid, voxel_bytes


def require_memory(needed: float) -> None:
    free = free_memory()
    if needed > free:
        raise InputError(
            f"This cell needs about {needed / 2**30:,.1f} GiB of memory, and {free / 2**30:,.1f} GiB is "
            "free. Lower its resolution, or crop or coarsen the image."
        )


@dataclass(eq=False)
class Cell:
    """A periodic box of `phases`, each a material or None for a pore, laid out in one of three ways.

    - `inclusions` in phase 0, meshed with `elements` "hexahedra" or "tetrahedra", `resolution` along the
      longest edge or along each;
    - `voxels`, phase numbers indexed [x, y, z];
    - `mesh`, a periodic gmsh file. Its volume groups take the phases in the order of their tags, or as a
      mapping from their names or tags says.
    """

    phases: Sequence[Material | None] | Mapping[Any, Material | None]
    _: KW_ONLY
    inclusions: Sequence[Inclusion] = ()
    voxels: Any = None
    mesh: PathLike | None = None
    size: Any = None
    resolution: Any = 16
    elements: str = "hexahedra"
    seed: int = 0

    def discretise(self) -> Discretisation:
        named = self.phases if isinstance(self.phases, Mapping) else None
        phases = list(named.values() if named is not None else self.phases)
        if not any(phases) or not all(phase is None or isinstance(phase, Material) for phase in phases):
            raise InputError("Each phase must be a material, or None for a pore, and one must be solid.")
        if (self.voxels is not None) + (self.mesh is not None) + bool(self.inclusions) > 1:
            raise InputError("A cell has inclusions, or voxels, or a mesh. Give one of the three.")
        conforming = choose("kind of elements", self.elements, ("hexahedra", "tetrahedra")) == "tetrahedra"
        if self.mesh is not None:
            from .conforming import from_file

            return from_file(self.mesh, phases, None if named is None else list(named))
        if self.voxels is not None:
            if conforming:
                raise InputError("Voxels are hexahedra. Leave out `elements`.")
            voxels = self._image(len(phases))
            return VoxelGrid(voxels, self._size(np.array(voxels.shape) / max(voxels.shape)), phases)
        size = self._size(np.ones(3))
        for inclusion in self.inclusions:
            if whole("The phase of an inclusion", inclusion.phase, 0) >= len(phases):
                raise InputError(
                    f"Phase {inclusion.phase} has no law: phases count from 0. Add it, or renumber."
                )
        numbers("The resolution", self.resolution)  # refuses ragged lists
        counts = np.array([whole("The resolution", n, 1, 10**6) for n in np.ravel(self.resolution)])
        if len(counts) not in (1, 3):
            raise InputError("The resolution must be one whole number or three.")
        counts = (
            counts if len(counts) == 3 else np.maximum(np.round(counts * size / size.max()), 1).astype(int)
        )
        require_memory(2e4 * counts.prod(dtype=float) ** (4 / 3) if conforming else voxel_bytes(counts))
        bodies = place(self.inclusions, size, self.seed)
        if conforming:
            from .conforming import from_bodies

            return from_bodies(bodies, size, float((size / counts).min()), phases)
        voxels = voxelise(bodies, size, counts)
        for phase in {body.phase for body in bodies} - set(np.unique(voxels).tolist()):
            warn(
                f"Phase {phase} fills no voxel: its inclusions are too small or hidden. Raise the resolution."
            )
        return VoxelGrid(voxels, size, phases)

    def _size(self, default: Array) -> Array:
        if self.size is None:
            return default
        if numbers("The size", self.size).shape != (3,):
            raise InputError("The size must be three lengths, as in [1, 1, 2].")
        return np.array([positive("The size", length) for length in self.size])

    def _image(self, phases: int) -> Array:
        voxels = np.asarray(self.voxels)
        if voxels.ndim != 3 or not voxels.size or voxels.dtype.kind not in "biuf":
            raise InputError(f"The voxels have shape {voxels.shape}, but must be integers indexed [x, y, z].")
        require_memory(voxel_bytes(voxels.shape))
        values = np.unique(voxels)
        if len(lawless := np.setdiff1d(values, range(phases))):
            raise InputError(
                f"The voxel value {lawless[0]} has no law, as the phases are numbered 0 to {phases - 1}. "
                "Add a phase for it, or renumber the image."
            )
        return voxels.astype(np.int16)
