"""Laws, a formula and a polyconvex network, compared by how they predict the tests that are left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..materials.classical import CLASSICAL
from ..tensors import Array
from .calibration import Calibration, Variant, variants
from .chains import FLOOR
from .cores import side_by_side
from .formula import Posterior
from .misfit import squared_errors
from .observations import Observations
from .selection import train
from .trainee import Brief, Model, Watch

_MEMBERS = 32  # of a formula's posterior in one fold
_FINALISTS = 3  # laws that fit best, and are cross-validated
# A formula averages over many forms, so it is the safest, and among a few folds a rival is often lucky. So a
# rival must halve its typical error, lose in no fold, and itself predict.
_CLEARLY, _PREDICTS = 0.5, 0.15
_WILD = 10.0  # greater errors are all reported as this
_AS_CLOSE, _SCATTER = 1.3, 0.03  # a rival may miss the data by so many times what the formula does, and this

Learner = Callable[[Observations, Watch], Model]


@dataclass(frozen=True)
class Entry:
    """Relative errors of one contender."""

    held_out: float
    folds: Array  # on each of them
    trained_on: float


def formula_of(brief: Brief, data: Observations, watch: Watch) -> Model:
    return Posterior.of(data, brief, _MEMBERS).formula


def law_of(variant: Variant, brief: Brief, data: Observations, watch: Watch) -> Model:
    return Calibration(variant, data, brief, effort=1).fit()[0]


def network_of(brief: Brief, data: Observations, watch: Watch) -> Model:
    return train("polyconvex", data, brief, watch).model


def best_laws(data: Observations, brief: Brief) -> list[Variant]:
    """Those of the class that fit best for their number of parameters."""
    incompressible = data.specimens.incompressible
    names = [name for name, form in CLASSICAL.items() if form.allows(brief.symmetry)]
    every = [
        v
        for name in names
        if name != "hyperfoam" or not incompressible
        for v in variants(name, brief.symmetry, incompressible)
    ]
    scores = {
        variant: variant.score(Calibration(variant, data, brief, effort=1).fit()[1], data)
        for variant in every
    }
    return sorted(scores, key=scores.__getitem__)[:_FINALISTS]


def cross_validate(
    learners: dict[str, Learner], data: Observations, brief: Brief, watch: Watch
) -> dict[str, Entry]:
    folds = data.folds(brief.rng())[0]
    tasks = [partial(_errors, learner, data, out) for learner in learners.values() for out in folds]
    with side_by_side(tasks, watch) as results:
        every = [results[place] for place in range(len(tasks))]
    held, entries = data[np.concatenate([np.flatnonzero(out) for out in folds])], {}
    for name, squares in zip(learners, np.split(np.array(every), len(learners))):
        each = [data[out].error(s[out]) for s, out in zip(squares, folds)]
        entries[name] = Entry(
            min(held.error(np.concatenate([s[out] for s, out in zip(squares, folds)])), _WILD),
            np.clip(each, FLOOR / 10, 1),
            float(np.mean([data[~out].error(s[~out]) for s, out in zip(squares, folds)])),
        )
    return entries


def _errors(learner: Learner, data: Observations, out: Array, watch: Watch) -> Array:
    return squared_errors(learner(data[~out], watch), data)


def better_than_formula(entries: dict[str, Entry]) -> list[str]:
    """The best first."""
    formula = entries["formula"]
    return [
        name
        for name, entry in sorted(entries.items(), key=lambda item: item[1].held_out)
        if np.log(entry.folds / formula.folds).mean() < np.log(_CLEARLY)
        and np.all(entry.folds <= formula.folds)
        and entry.held_out < _PREDICTS
        and entry.trained_on < np.hypot(_AS_CLOSE * formula.trained_on, _SCATTER)
    ]
