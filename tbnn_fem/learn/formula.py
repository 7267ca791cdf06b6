"""A formula: a short sum of polyconvex terms that is near the median of all those that fit the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..tensors import Array
from .chains import Curves, draw, non_negative
from .closed_form import POINTS, ClosedForm, answers, with_free_faces
from .dictionary import dictionary
from .loads import peak_stress, severe_loads
from .misfit import Misfit, squared_errors
from .observations import Observations
from .trainee import Brief, Model

_SHARES = 0.1, 0.3, 0.65, 1.0, 1.4, 2.0  # of the data's strain, at which a formula follows the median
_MEDIAN = 40.0  # independent numbers that the median is worth there
_PRICE = 0.2  # of a term, in χ²
# A prior must not keep a formula from its own data. If that misses by so many times what the closest sum
# does, then the chains begin again from that sum, and the curves count three times as much.
_LOOSE, _TEMPERINGS = 1.5, 3
_MATRIX = 2e-3  # the least stiffness at rest, beside the data's secant, or a solver could not begin


class Vocabulary:
    """The terms of one class in one frame, on some data. The modulus of each suits the data's stress."""

    def __init__(self, data: Observations, symmetry: str, axes: Array, lines: Array | None = None) -> None:
        incompressible, lines = data.specimens.incompressible, np.zeros((0, 3)) if lines is None else lines
        terms, self.chance = dictionary(symmetry, severe_loads(data, symmetry), incompressible, lines)
        peak = peak_stress(data)
        self.data, self.terms = data, [term.scaled(peak) for term in terms]
        self.empty = ClosedForm(symmetry, "formula", incompressible, axes, [])

    def model(self, factors: Array) -> ClosedForm:
        """With enough of the first term, which is neo-Hookean, to be stiff at rest."""
        stiffness = answers(self.terms, severe_loads(self.data, "isotropic", 1e-3))[0]
        stiffness = np.linalg.norm(stiffness, axis=0) * [not len(term.lines) for term in self.terms]
        factors = factors.copy()
        factors[0] += max(_MATRIX - stiffness @ factors / stiffness[0], 0)
        return replace(self.empty, terms=[self.terms[i].scaled(factors[i]) for i in np.flatnonzero(factors)])

    def curves(self, under: Model) -> Curves:
        """The problem for the factors, with the free faces where they settle `under` a model."""
        data, (label, worth), weight = self.data, self.data.curves(), self.data.training_weight()
        sizes = np.bincount(label, weight**2 * data.squares)
        misfit = Misfit(under, data, weight / np.sqrt(sizes + 1e-9 * sizes.mean())[label])
        terms = answers(self.terms, misfit.probes(self.empty))[data.measured]
        rows = np.broadcast_to(label[:, None], data.target.shape)[data.measured]
        return Curves(terms, misfit.target[data.measured], rows, worth)

    def closest(self, start: Model | None = None) -> tuple[ClosedForm, float]:
        """The sum that fits best, however many its terms, and its error."""
        every = np.arange(len(self.terms))
        return with_free_faces(lambda under: self.model(self.curves(under).best(every)), self.data, start)


@dataclass
class Posterior:
    """Sums that fit the data, as `factors` (members, terms) of a vocabulary."""

    vocabulary: Vocabulary
    curves: Curves
    factors: Array
    noise: Array  # (members, curves): the relative error of each curve

    @classmethod
    def of(cls, data: Observations, brief: Brief, members: int) -> Posterior:
        rng = brief.rng()
        vocabulary = Vocabulary(data[data.thinned(POINTS, rng)], brief.symmetry, brief.axes, brief.fibres)
        closest, least = vocabulary.closest()
        curves, given = vocabulary.curves(closest), np.zeros(0, dtype=int)
        for _ in range(_TEMPERINGS):
            posterior = cls(vocabulary, curves, *draw(curves, vocabulary.chance, given, members, rng))
            error = vocabulary.data.error(squared_errors(posterior.formula, vocabulary.data))
            if error < np.hypot(_LOOSE * least, data.tolerance):
                break
            curves = replace(curves, worth=3 * curves.worth)
            given = np.flatnonzero(curves.best(np.arange(len(vocabulary.terms))))
        return posterior

    @cached_property
    def used(self) -> Array:
        """The terms that any member has."""
        return np.flatnonzero(self.factors.any(axis=0))

    def _under_loads(self, share: float) -> tuple[Array, Array, Array]:
        """The stress (loads, m, used) of each term, the members' median (loads, m), and its uncertainty."""
        words = self.vocabulary
        terms = answers(
            [words.terms[i] for i in self.used], severe_loads(words.data, words.empty.symmetry, share)
        )
        stresses = terms @ self.factors[:, self.used].T
        median = _relative_median(stresses)
        spread = np.median(np.linalg.norm(stresses - median[..., None], axis=1), axis=-1)
        return terms, median, spread + np.median(self.noise) * np.linalg.norm(median, axis=1) + 1e-100

    def uncertainty(self) -> float:
        """Of the stress, relative, under the least known of the loads that are as severe as the data."""
        _, median, spread = self._under_loads(1.0)
        return float(np.max(spread / (np.linalg.norm(median, axis=1) + 1e-100)))

    @cached_property
    def formula(self) -> ClosedForm:
        curves, factors = self.curves, np.zeros(self.factors.shape[1])
        weight = (np.sqrt(curves.worth) / np.median(self.noise, axis=0))[curves.label]
        rows = [weight[:, None] * curves.terms[:, self.used]]
        targets = [weight * np.median(curves.terms @ self.factors.T, axis=1)]
        for terms, median, spread in map(self._under_loads, _SHARES):
            weight = np.sqrt(_MEDIAN / len(_SHARES) / len(spread)) / spread[:, None]
            rows.append((weight[..., None] * terms).reshape(median.size, -1))
            targets.append((weight * median).ravel())
        factors[self.used] = _shortest(np.vstack(rows), np.concatenate(targets))
        return self.vocabulary.model(factors)


def _relative_median(stresses: Array) -> Array:
    """The stress (loads, m) of least relative error from those (loads, m, members), by Weiszfeld's method."""
    size, median = np.linalg.norm(stresses, axis=1, keepdims=True) + 1e-100, np.median(stresses, axis=-1)
    for _ in range(20):
        weight = (
            1 / size / (np.linalg.norm(stresses - median[..., None], axis=1, keepdims=True) + 1e-3 * size)
        )
        median = np.sum(weight * stresses, axis=-1) / weight.sum(axis=-1)
    return median


def _shortest(terms: Array, target: Array) -> Array:
    """Non-negative least squares, without the terms that do not earn their price."""

    def solved(columns: Array) -> tuple[float, Array]:
        factors = np.zeros(terms.shape[1])
        factors[columns] = non_negative(terms[:, columns], target)
        return np.sum((terms @ factors - target) ** 2) + _PRICE * np.count_nonzero(factors), factors

    best = solved(np.arange(terms.shape[1]))
    while len(kept := np.flatnonzero(best[1])) > 1:
        smaller = min((solved(np.delete(kept, i)) for i in range(len(kept))), key=lambda result: result[0])
        if smaller[0] > best[0]:
            break
        best = smaller
    return best[1]
