"""The one reader of data files."""

import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, choose, warn
from ..files import PathLike, existing
from ..tensors import PAIRS, Array, transpose
from .dataset import Dataset, Locate, deformation_gradients
from .lab_file import STRAIN_OPTIONS, STRESS_OPTIONS, lab_test
from .labels import STRAINS, STRESSES, Label, is_header, parse_label, scales
from .laboratory import LabTest, canonical_kind
from .table import Table, read_table

Columns = str | Sequence[str] | None
_NINE = [(i, j) for i in (1, 2, 3) for j in (1, 2, 3)]
_SIX = [(i + 1, j + 1) for i, j in PAIRS]


def read_data(
    source: PathLike,
    columns: Columns = None,
    *,
    strain: str | None = None,
    stress: str | None = None,
    check: bool = True,
) -> Any:
    """Read full tensors as a `Dataset`, or "KIND:FILE" or "KIND@DIRECTION:FILE" as a `LabTest`.

    `columns`, `strain` and `stress` say what the header does not. The result's `reading` says how the file
    was understood.
    """
    for what, value, known in (("strain", strain, STRAIN_OPTIONS), ("stress", stress, STRESS_OPTIONS)):
        if value is not None:
            choose(f"{what} measure", value, known)
    prefix = re.fullmatch(r"([A-Za-z][\w-]+)(?:@([^:]+))?:(.+)", str(source))
    data: Dataset | LabTest
    if prefix and not Path(source).exists():
        kind, table = canonical_kind(prefix[1]), _table(prefix[3])
        data = lab_test(kind, prefix[2], table, _labels(table, columns, False), strain, stress, check)
    else:
        fields, unit, locate = _tensors(source, columns, stress)
        strains, stresses = ([name for name in names if name in fields] for names in (STRAINS, STRESSES))
        if not strains or not stresses:
            raise InputError(
                f"{source} has no {'stress' if strains else 'deformation'} tensor. Add or label it."
            )
        if strains[0] != "F" and "S" in stresses:
            stresses = ["S"]
        used = [strains[0], stresses[0], *({"W"} & set(fields))]
        arrays: dict[str, Any] = {name: fields[name] for name in used}
        data = Dataset(**arrays, name=str(source), unit=unit, check=check, _locate=locate)
        data.reading = ", ".join(used).replace("cauchy", "Cauchy stress") + (f" in {unit}" if unit else "")
    data.reading = f"{data.name}: {len(data):,} points; {data.reading}"
    return data


def read_deformations(source: PathLike, columns: Columns = None) -> Array:
    """The deformation gradients (n, 3, 3) of a file, which need hold no stress."""
    fields, _, locate = _tensors(source, columns, None, STRAINS)
    name = next((name for name in ("F", "C", "E") if name in fields), None)
    if name is None:
        raise InputError(f"{source} has no deformations. Label its columns F11, F12, …, F33.")
    return deformation_gradients(name, fields[name], locate)


def _arrays(path: Path) -> dict[str, Array] | None:
    """The arrays of an npz file, or None for any other file."""
    if not zipfile.is_zipfile(path):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            if not all(name.endswith(".npy") for name in archive.namelist()):
                return None
        with np.load(path, allow_pickle=False) as file:
            return {name: file[name] for name in file.files if parse_label(name)}
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a readable npz file ({error}). Save plain arrays in it.") from None


def _table(source: PathLike) -> Table:
    path = existing(source)
    arrays = _arrays(path)
    if arrays is None:
        return read_table(path, is_header)
    header, blocks = [], []
    for name, values in arrays.items():
        indices: dict[tuple, list] = {
            (): [()],
            (1,): [()],
            (2,): [(1,), (2,)],
            (6,): _SIX,
            (9,): _NINE,
            (3, 3): _NINE,
        }
        if (
            not values.size
            or not values.ndim
            or values.shape[1:] not in indices
            or values.dtype.kind not in "fiu"
        ):
            raise InputError(
                f"{path}: {name} has shape {values.shape} and type {values.dtype}. Save real numbers of "
                "shape (n, 3, 3), (n, 9), (n, 6) or (n,)."
            )
        if values.shape[1:] == (6,):
            _assume_order(str(path), name)
        header += [name + "".join(map(str, index)) for index in indices[values.shape[1:]]]
        blocks.append(values.reshape(len(values), -1).astype(float))
    if len({len(block) for block in blocks}) != 1:
        raise InputError(f"{path} must hold arrays of equal length, with names such as F, P and W.")
    return Table(str(path), header, np.hstack(blocks), np.arange(len(blocks[0])) + 1, {})


def _assume_order(source: str, name: str) -> None:
    warn(
        f"{source}: the six components of {name} are taken in the order 11, 22, 33, 12, 13, 23. "
        "For another order, name each column."
    )


def _labels(table: Table, columns: Columns, tensors: bool) -> dict[int, Label]:
    """The meaning of each known column. A header that leaves no doubt goes before `columns`."""
    labels = {i: label for i, text in enumerate(table.header or ()) if (label := parse_label(text))}
    if labels and (columns is None or all(label.certain for label in labels.values())):
        return labels
    if columns is None:
        example = "F,P,W" if tensors else "stretch,nominal"
        raise InputError(
            f"{table.name} has no header that names a deformation and a stress. Add one, or name the "
            "columns, "
            f"as in --columns {example}." + (" A laboratory test is read as KIND:FILE." if tensors else "")
        )
    names = [name.strip() for name in (columns.split(",") if isinstance(columns, str) else columns)]
    named: list[Label | None] = []
    for name in names:
        label = parse_label(name.upper().replace("S", "PK2") if tensors and name.lower() == "s" else name)
        if tensors and name.lower() in ("e", "sigma"):
            label = Label("E" if name.lower() == "e" else "cauchy", ())
        if label is None and name.lower() not in ("_", "-", "", "skip"):
            raise InputError(
                f"The column name {name!r} is unknown. Use names such as F, P11, stretch, or _ to skip."
            )
        if label and tensors and not label.index and label.quantity != "W":
            named += [replace(label, index=index) for index in _components(table, label.quantity, len(named))]
        else:
            named.append(label)
    if len(named) > table.values.shape[1]:
        raise InputError(
            f"{table.name} has {table.values.shape[1]} columns, but {','.join(names)} needs {len(named)}. "
            "Correct --columns."
        )
    units = {i: label.unit for i, label in labels.items()}
    return {i: replace(label, unit=label.unit or units.get(i)) for i, label in enumerate(named) if label}


def _components(table: Table, name: str, start: int) -> list[tuple[int, int]]:
    """A symmetric tensor has nine columns if those nine are symmetric, and else six."""
    block = table.values[:, start : start + 9]
    if name in ("F", "P"):
        return _NINE
    if block.shape[1] == 9:
        A = block.reshape(-1, 3, 3) - (np.eye(3) if name == "C" else 0)
        if np.linalg.norm(A - transpose(A)) <= 0.1 * np.linalg.norm(A):
            return _NINE
    _assume_order(table.name, name)
    return _SIX


def _tensors(
    source: PathLike, columns: Columns, stress: str | None, wanted: Sequence[str] = (*STRAINS, *STRESSES, "W")
) -> tuple[dict[str, Array], str | None, Locate]:
    table = _table(source)
    labels = {
        i: label
        for i, label in _labels(table, columns, True).items()
        if label.quantity in wanted and len(label.index) == (0 if label.quantity == "W" else 2)
    }
    if sum(label.quantity in STRAINS for label in labels.values()) < 4:
        raise InputError(
            f"{source} holds no full deformation tensor. If it is a laboratory test, name its kind, as in "
            f"uniaxial:{source}."
        )
    first = 0 if any(0 in label.index for label in labels.values()) else 1
    factors, unit = scales(table.name, list(labels.values()))
    parts: dict[str, dict[tuple[int, ...], Array]] = {}
    for (column, label), factor in zip(labels.items(), factors):
        name, index = label.quantity, tuple(i - first for i in label.index)
        if name in ("engineering", "log"):
            continue
        if not label.certain:
            if stress is None:
                raise InputError(
                    f"{source} does not say which stress it holds. Label it P, S or cauchy, or give --stress."
                )
            name = STRESS_OPTIONS[stress]
        if name == "gamma":
            name, factor = "E", factor / 2
        if index in parts.setdefault(name, {}):
            raise InputError(
                f"{source} has two columns for {name}{''.join(map(str, label.index))}. Remove one."
            )
        parts[name][index] = factor * table.column(column)
    if not {"F", "C", "E"} & set(parts):
        raise InputError(f"{source} does not say which strain it holds. Label it F, C or E (Green–Lagrange).")
    return {name: _assemble(table.name, name, part) for name, part in parts.items()}, unit, table.locate


def _assemble(source: str, name: str, part: dict[tuple[int, ...], Array]) -> Array:
    if name == "W":
        return part[()]
    mirrored = part if name in ("F", "P") else {index[::-1]: values for index, values in part.items()} | part
    if missing := [f"{name}{i + 1}{j + 1}" for i, j in np.ndindex(3, 3) if (i, j) not in mirrored]:
        raise InputError(
            f"{source} lacks {', '.join(missing)}. F and P need nine components and other tensors six; "
            "where only some were measured, read the file as a laboratory test, KIND:FILE."
        )
    return np.stack([mirrored[index] for index in np.ndindex(3, 3)], axis=1).reshape(-1, 3, 3)
