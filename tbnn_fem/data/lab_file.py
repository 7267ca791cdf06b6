"""From the labelled columns of a file to a laboratory test."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..tensors import Array, transpose
from .dataset import Dataset
from .labels import STRAINS, STRESSES, Label, scales
from .laboratory import LabTest
from .table import Table

STRAIN_OPTIONS = {"stretch": "F", "engineering": "engineering", "percent": "engineering", "log": "log"}
STRESS_OPTIONS = {"nominal": "P", "cauchy": "cauchy", "pk2": "S"}
_WORDS = {
    "F": "stretch",
    "C": "squared stretch",
    "E": "Green–Lagrange strain",
    "engineering": "engineering strain",
    "log": "logarithmic strain",
    "gamma": "amount of shear",
    "P": "nominal stress",
    "S": "second Piola–Kirchhoff stress",
    "cauchy": "Cauchy stress",
}
_STRETCH: dict[str, Callable[[Array], Array]] = {
    "F": lambda x: x,
    "C": np.sqrt,
    "E": lambda x: np.sqrt(1 + 2 * x),
    "engineering": lambda x: 1 + x,
    "log": np.exp,
}


def lab_test(
    kind: str,
    direction: str | None,
    table: Table,
    labels: dict[int, Label],
    strain: str | None,
    stress: str | None,
    check: bool,
) -> LabTest | Dataset:
    """A uniaxial test with its lateral stretch knows every component, and so becomes a `Dataset`."""
    shear = kind.startswith("simple-shear")
    labels = {
        i: _settled(table, i, label, strain, stress, shear)
        for i, label in labels.items()
        if label.quantity != "W"
    }
    strains, stresses = (_select(table, labels, group, kind) for group in (STRAINS, STRESSES))
    if kind == "uniaxial":
        stresses = stresses[:1]
    used = [*strains, *stresses]
    factors, unit = scales(table.name, [labels[i] for i in used])
    values = {i: factor * table.column(i) for i, factor in zip(used, factors)}
    options: dict[str, Any] = {"name": table.name, "unit": unit, "check": check}
    data: LabTest | Dataset
    if shear:
        kind = _shear_mode(table.name, kind, [labels[i] for i in used])
        data = LabTest(
            kind, values[used[0]], values[used[1]], direction=specimen_direction(direction), **options
        )
    else:
        stretches = np.column_stack([_stretch(table, labels[i], values[i], strain) for i in strains])
        if len(strains) == 1:
            second = {"equibiaxial": stretches[:, 0]}.get(kind, np.ones(len(stretches)))
            stretches = np.column_stack([stretches, second])
        lateral = kind == "uniaxial" and len(strains) == 2
        J = stretches[:, 0] * stretches[:, 1] ** 2 if lateral else 1.0
        nominal = np.column_stack(
            [
                values[i] * {"P": 1.0, "S": stretch, "cauchy": J / stretch}[labels[i].quantity]
                for i, stretch in zip(stresses, stretches.T)
            ]
        )
        as_kind = "biaxial" if len(strains) == 2 and not lateral else kind
        driven = stretches[:, : 2 if as_kind == "biaxial" else 1]
        data = LabTest(as_kind, driven, nominal, direction=specimen_direction(direction), **options)
        data.measure = {"P": "nominal", "S": "pk2", "cauchy": "cauchy"}[labels[stresses[0]].quantity]
        if lateral:
            F = stretches[:, [0, 1, 1], None] * np.eye(3)
            P = nominal[:, :, None] * np.diag([1.0, 0, 0])
            curve, axes = data, data.axes
            data = Dataset(F=transpose(axes) @ F @ axes, P=transpose(axes) @ P @ axes, **options)
            data.curve = curve
    described = [
        f"{table.header[i] if table.header else f'column {i + 1}'!r} as "
        + _WORDS["gamma" if shear and i in strains else labels[i].quantity]
        + (f" in {labels[i].unit}" if labels[i].unit else "")
        for i in used
    ]
    data.reading = f"{kind}{f' along {direction}' if direction else ''}; {', '.join(described)}"
    return data


def specimen_direction(text: str | None) -> Any:
    """What follows the @ of a kind of test."""
    try:
        return float((text or "0").removesuffix("deg").removesuffix("°"))
    except ValueError:
        return text


def _settled(
    table: Table, column: int, label: Label, strain: str | None, stress: str | None, shear: bool
) -> Label:
    """Let the options decide what a label leaves open."""
    is_strain = label.quantity in STRAINS
    option, meanings = (strain, STRAIN_OPTIONS) if is_strain else (stress, STRESS_OPTIONS)
    name = repr(table.header[column]) if table.header else f"column {column + 1}"
    if option is not None and not label.certain:
        return replace(label, quantity=meanings[option], unit="%" if option == "percent" else label.unit)
    if option is not None and meanings[option] != label.quantity and not shear:
        warn(f"{table.name}: {name} is read as {_WORDS[label.quantity]}, as it says, and not as {option}.")
    elif not label.certain and not is_strain and not shear:
        warn(
            f"{table.name}: {name} is taken to be {_WORDS[label.quantity]}. Confirm or change that with "
            "--stress."
        )
    return label


def _select(table: Table, labels: dict[int, Label], group: tuple[str, ...], kind: str) -> list[int]:
    """The columns of one measure, in the order of the specimen's directions."""
    found = {i: label for i, label in labels.items() if label.quantity in group}
    what = "stress" if group is STRESSES else "stretch or strain"
    if not found:
        raise InputError(f"{table.name} has no column of {what}. Label one, or name them with --columns.")
    measure = min((label.quantity for label in found.values()), key=group.index)
    columns = [i for i, label in found.items() if label.quantity == measure]
    indices = [labels[i].index for i in columns]
    shear = kind.startswith("simple-shear")
    if not shear and any(len(set(index)) > 1 for index in indices):
        raise InputError(f"{table.name} has shear components, which a {kind} test has not. Correct its kind.")
    unnumbered_pair = indices == [(), ()] and "axial" in kind.replace("uniaxial", "")
    if len(columns) > (1 if shear else 2) or (len(set(indices)) < len(indices) and not unnumbered_pair):
        raise InputError(
            f"{table.name} has {len(columns)} columns of {what}, too many for one {kind} test. "
            "Keep one curve in a file, with directions numbered 1 and 2."
        )
    if kind == "biaxial" and group is STRAINS and len(columns) < 2:
        raise InputError(
            f"{table.name}: a biaxial test needs two stretches. Add the other, or use equibiaxial."
        )
    if len(columns) == 1 and indices[0][:1] > (1,) and not shear:
        raise InputError(
            f"{table.name} has {what} in direction {indices[0][0]} only, but 1 is the loading direction. "
            f"Label it 1, and turn the specimen, as in {kind}@y:FILE."
        )
    return sorted(columns, key=lambda i: labels[i].index)


def _shear_mode(source: str, kind: str, labels: list[Label]) -> str:
    if labels[0].quantity in ("C", "E", "log") or labels[1].quantity == "S":
        raise InputError(
            f"{source}: give simple shear as the amount of shear, with nominal or Cauchy stress."
        )
    index = next((label.index for label in labels if len(label.index) == 2), None)
    if index is not None and index[0] == index[1]:
        raise InputError(f"{source} has normal components, not shear. Correct the kind of test.")
    return f"{kind}-{index[0]}{index[1]}" if kind == "simple-shear" and index else kind


def _stretch(table: Table, label: Label, values: Array, option: str | None) -> Array:
    if label.quantity == "gamma":
        raise InputError(f"{table.name} holds an amount of shear. Read it as simple-shear:FILE.")
    if (
        values.max() > (15 if label.quantity in ("F", "engineering") else 200)
        and not option
        and not label.unit
    ):
        raise InputError(
            f"{table.name}: the {_WORDS[label.quantity]} reaches {values.max():.3g}. Is it in percent? "
            "Say so in the header, as 'strain [%]', or say which it is with --strain."
        )
    with np.errstate(all="ignore"):
        stretch = _STRETCH[label.quantity](values)
    if not (stretch > 0).all():
        row = int((stretch > 0).argmin())
        raise InputError(
            f"{table.locate(row)}: {values[row]:.3g} is impossible as {_WORDS[label.quantity]}. "
            "Label the column as what it is: stretch, strain or 'strain [%]'."
        )
    return stretch
