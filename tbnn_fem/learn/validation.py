"""Holding data out, so that errors are honest."""

import numpy as np

from ..tensors import Array
from .observations import Observations

TOLERANCE = 1e-3  # a difference in relative error that is never worth a less symmetric class
PRICE_OF_GUARANTEE = 2e-3  # the same for a less constrained network
SPECIMEN_SCATTER = 0.04  # the same between symmetry classes, for laboratory tests


def error(squares: Array, data: Observations) -> float:
    """The relative error, from the squared error at each point."""
    return float(np.sqrt(squares.sum() / (np.sum((data.weight[:, None] * data.target) ** 2) + 1e-300)))


def stretches(data: Observations, count: int) -> Array:
    """Cut each path into `count` stretches, numbered outwards."""
    label = np.zeros(len(data), dtype=int)
    distance = data.distance
    for path in np.unique(data.path):
        rows = np.flatnonzero(data.path == path)
        label[rows[np.argsort(distance[rows], kind="stable")]] = count * np.arange(len(rows)) // len(rows)
    return label


def held_out(data: Observations, share: float, rng: np.random.Generator) -> Array:
    """A mask of random points or, on load paths, of inner stretches."""
    if data.scattered:
        return rng.permutation(len(data)) < max(share * len(data), 1)
    inner = np.isin(stretches(data, 8), (2, 5))
    return inner if inner.any() else np.arange(len(data)) % 4 == 1


def folds(data: Observations, rng: np.random.Generator) -> tuple[list[Array], str]:
    """Masks of the points to hold out in turn, and what they are."""
    if data.scattered:
        return [held_out(data, 0.1 if len(data) >= 500 else 0.2, rng)], "random points"
    paths, label = np.unique(data.path, return_inverse=True)
    if len(paths) < 4:
        label = (stretches(data, 6) + label) % 3
        return [label == fold for fold in np.unique(label)], "stretches of load paths"
    label = rng.permutation(len(paths))[label] % 5
    return [label == fold for fold in np.unique(label)][: 1 if len(paths) >= 50 else 5], "whole load paths"


def thinned(data: Observations, count: int, rng: np.random.Generator) -> Array:
    """About `count` rows: the most stressed and random ones or, on load paths, evenly spaced ones."""
    if len(data) <= count:
        return np.arange(len(data))
    if data.scattered:
        extreme = np.argsort(-np.sum(data.target**2, axis=1))[: count // 6]
        return np.union1d(extreme, rng.permutation(len(data))[: count - len(extreme)])
    order = np.lexsort([-data.distance, data.path])
    path = data.path[order]
    place = np.arange(len(path)) - np.searchsorted(path, path)
    stride = np.ceil(np.bincount(path) / max(count / len(np.unique(path)), 3))
    return np.sort(order[place % stride[path] == 0])


def significance(squares: Array, better: Array) -> float:
    """By how many standard errors one model's errors exceed another's, point for point.

    Logarithms keep a few extreme points from deciding.
    """
    ratio = np.log((squares + 1e-30) / (better + 1e-30))
    return float(ratio.mean() * np.sqrt(len(ratio) - 1) / (ratio.std() + 1e-30))
