"""The connected parts of a periodic solid, and which of them carry load."""

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..tensors import Array


def join(count: int, pairs: Array, shifts: Array) -> tuple[Array, Array]:
    """Join `count` pieces of one cell across its faces: the second of a pair lies `shifts` (n, 3) cells on.

    Returns the part of each piece, and whether that spans the cell, which it does if it meets its own image.
    """
    neighbours: list[list[tuple[int, Array]]] = [[] for _ in range(count)]
    for first, second, *shift in np.unique(np.column_stack([pairs, shifts]), axis=0).tolist():
        neighbours[first].append((second, np.array(shift)))
        neighbours[second].append((first, -np.array(shift)))
    part, spans, offset = np.arange(count), np.zeros(count, dtype=bool), {}
    for root in np.unique(pairs).tolist():
        if root in offset:
            continue
        offset[root], queue = np.zeros(3), [root]
        for piece in queue:
            part[piece] = root
            for other, shift in neighbours[piece]:
                if other not in offset:
                    offset[other] = offset[piece] + shift
                    queue.append(other)
                spans[root] |= (offset[other] != offset[piece] + shift).any()
    return np.unique(part, return_inverse=True)[1], spans[part]


def node_parts(cells: Array) -> tuple[int, Array]:
    """The number of connected parts of a mesh, and the part of each node."""
    count, first = cells.max() + 1, cells[:, 0].repeat(cells.shape[1])
    links = coo_matrix((np.ones(cells.size, dtype=bool), (cells.ravel(), first)), (count, count))
    return connected_components(links, directed=False)


def voxel_parts(mask: Array) -> tuple[Array, Array]:
    """For each voxel in the mask, its face-connected part, and whether that spans the cell."""
    label, count = ndimage.label(mask)
    ends = [np.take(label, [-1, 0], axis).swapaxes(0, axis).reshape(2, -1).T for axis in range(3)]
    ends = [pairs[pairs.all(axis=1)] - 1 for pairs in ends]
    part, spans = join(count, np.vstack(ends), np.eye(3, dtype=int).repeat(list(map(len, ends)), axis=0))
    return part[label[mask] - 1], spans[label[mask] - 1]


def count_specks(part: Array, spans: Array) -> int:
    """Of parts that float in a pore. They carry nothing, and are left out."""
    if not spans.any():
        raise InputError(
            "The solid of this cell floats free in a pore and carries no load. Let it span the cell."
        )
    return len(np.unique(part[~spans]))
