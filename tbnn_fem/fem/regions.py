"""Which material and orientation each cell has, when they are given by groups that may overlap."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx.mesh import meshtags

from ..errors import InputError
from ..ranks import warn_once
from ..tensors import Array
from .domain import Domain
from .topology import count, owned_cells


class Regions:
    """`materials` and `orientation` by the values of `tags`, as `QuadratureMaterial` takes them.

    The tags are the domain's own, split where one covers several materials. `of_cell` is a number for each
    owned cell, the same wherever material and orientation are.
    """

    def __init__(self, domain: Domain, materials: Any, orientation: Any) -> None:
        mesh, cells = domain.mesh, owned_cells(domain.mesh)
        self.tags, self.materials, self.orientation = domain.cell_tags, materials, orientation
        self.of_cell = np.zeros(len(cells), dtype=int)
        if not isinstance(materials, Mapping) and not isinstance(orientation, Mapping):
            return
        if domain.cell_tags is None:
            raise InputError(
                "Materials or orientations by region need a Domain with cell_tags. Pass them too."
            )
        tag = np.full(len(cells), -1)
        owned = domain.cell_tags.indices < len(cells)
        tag[domain.cell_tags.indices[owned]] = domain.cell_tags.values[owned]
        (laws, law), (fields, field) = (
            _assign(domain, "material", materials),
            _assign(domain, "orientation", orientation),
        )
        rows, kind = np.unique(np.column_stack([tag, law, field]), axis=0, return_inverse=True)
        own = list(map(tuple, rows.tolist()))
        kinds = sorted(set().union(*mesh.comm.allgather(own)))
        self.materials, self.orientation, numbers = {}, {}, {}
        for key in kinds:
            if laws[key[1]] is None:
                raise InputError(
                    f"There is no material for {_describe(domain, key[0])}. Give one for each region."
                )
            number = key[0] if key[0] not in self.materials else max(kinds[-1][0], *self.materials) + 1
            numbers[key], self.materials[number], self.orientation[number] = (
                number,
                laws[key[1]],
                fields[key[2]],
            )
        values = np.array([numbers[key] for key in own], dtype=np.int32)[kind.ravel()]
        self.tags = meshtags(mesh, mesh.topology.dim, cells[values != -1], values[values != -1])
        self.of_cell = law * len(fields) + field


def _assign(domain: Domain, what: str, given: Any) -> tuple[list[Any], Array]:
    """The distinct values after None, and which of them each owned cell has."""
    size = len(owned_cells(domain.mesh))
    if not isinstance(given, Mapping):
        return [given], np.zeros(size, dtype=int)
    values, regions = [None], [None]
    choice, source = np.zeros(size, dtype=int), np.zeros(size, dtype=int)
    for region, value in given.items():
        cells = domain.cells(region)
        if not count(domain.mesh, cells) and what == "orientation":  # a missing material is found anyway
            warn_once(domain.mesh.comm, f"No cell is in the region {region!r}, so its orientation is unused.")
        cells = cells[cells < size]
        if not any(value is known for known in values):
            values.append(value)
        number = next(i for i, known in enumerate(values) if known is value)
        clashes = source[cells][~np.isin(choice[cells], (0, number))]
        if other := max(domain.mesh.comm.allgather(clashes.max(initial=0))):
            raise InputError(
                f"The regions {regions[other]!r} and {region!r} overlap, and each has its own {what}. Give "
                f"{what}s to regions that share no cells."
            )
        choice[cells], source[cells] = number, len(regions)
        regions.append(region)
    return values, choice


def _describe(domain: Domain, tag: int) -> str:
    names = [name for name, key in domain.names.items() if key == (domain.mesh.topology.dim, tag)]
    named = f" ({names[0]!r})" if names and names[0] != str(tag) else ""
    return "the cells that are in no group" if tag == -1 else f"the cells with tag {tag}{named}"
