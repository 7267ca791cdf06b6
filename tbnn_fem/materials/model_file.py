"""Model files: a versioned JSON description, alone or inside a TorchScript archive."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..codegen.potential import ACTIVATIONS, Network
from ..errors import InputError, choose
from ..files import PathLike, atomic, existing, write_text
from ..tensors import Array
from .learned import NETWORKS, LearnedMaterial
from .symmetry import Symmetry, structure
from .trained_range import TrainedRange, measures

FORMAT, VERSION = "tbnn-fem", 1
MAX_BYTES = 2**26
MAX_WIDTH, MAX_DEPTH = 256, 8
_MEMBER = "tbnn_fem.json"


def describe(material: LearnedMaterial) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "symmetry": {"name": material.symmetry.name, "axes": material.symmetry.axes.tolist()},
        "incompressible": material.incompressible,
        "network": material.network,
        "activation": material.weights.activation,
        "layers": [layer.tolist() for layer in material.weights.layers],
        "output": material.weights.output.tolist(),
        "linear": material.linear.tolist(),
        "volumetric": material.volumetric,
        "trained_range": material.trained_range.bounds,
        "training": material.training,
    }


def save(material: LearnedMaterial, path: PathLike) -> None:
    text = json.dumps(describe(material), allow_nan=False)
    if Path(path).suffix.lower() == ".json":
        write_text(path, text + "\n")
        return
    from ..codegen.autograd import save_torchscript

    with atomic(path) as scratch:
        save_torchscript(material.potential(), scratch, {_MEMBER: text})


def load(path: PathLike) -> LearnedMaterial:
    """Open a saved model. Only its description is read: no code runs, and PyTorch is not imported."""
    path = existing(path, MAX_BYTES)
    description = _read(path)
    version = description.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this release's {VERSION}. Upgrade tbnn-fem."
        )
    try:
        return _material(description)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {cause}. Restore it from a copy, or train again.") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if name.endswith(f"/extra/{_MEMBER}")]
                with archive.open(names[0]) as member:
                    description = json.loads(member.read(MAX_BYTES))
        else:
            description = json.loads(path.read_bytes())
    except IndexError:
        raise InputError(
            f"{path} holds no tbnn-fem model. If it is your own TorchScript energy and you trust its code, "
            f"use tbnn_fem.load_torchscript, or torchscript:{path} on the command line."
        ) from None
    except (ValueError, RuntimeError, EOFError, OSError, zipfile.BadZipFile, zlib.error):
        description = None
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        raise InputError(f"{path} is truncated, damaged or no model file. Copy it again, or train again.")
    return description


def _array(name: str, value: Any, *shape: int) -> Array:
    array = np.array(value, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers of shape {shape}")
    return array


def _material(description: dict[str, Any]) -> LearnedMaterial:
    if description["version"] != 1:
        raise ValueError("its version is unknown")
    axes = _array("axes", description["symmetry"]["axes"], 3, 3)
    if not np.allclose(axes @ axes.T, np.eye(3), rtol=0, atol=1e-10):
        raise ValueError("its axes are not orthonormal")
    symmetry, incompressible = Symmetry(description["symmetry"]["name"], axes), description["incompressible"]
    if not isinstance(incompressible, bool) or not isinstance(description["training"], dict):
        raise ValueError("incompressible must be true or false, and training an object")
    network = choose("network", description["network"], NETWORKS)
    branches = np.array(structure(symmetry.name, network).branches(incompressible))
    inputs = branches.shape[1]
    widths = [0, *map(len, description["layers"])]
    if not 1 < len(widths) <= 1 + MAX_DEPTH or max(widths) > MAX_WIDTH:
        raise ValueError(f"a network has 1 to {MAX_DEPTH} layers of at most {MAX_WIDTH} units")
    layers = tuple(
        _array("a layer", layer, width, 1 + inputs + below)
        for layer, width, below in zip(description["layers"], widths[1:], widths)
    )
    output = _array("output", description["output"], widths[-1])
    bounds = {
        name: tuple(_array(name, description["trained_range"][name], 2).tolist())
        for name in measures(symmetry, incompressible)
    }
    return LearnedMaterial(
        network=network,
        weights=Network(layers, output, choose("activation", description["activation"], ACTIVATIONS)),
        linear=_array("linear", description["linear"], branches.max() + 1),
        volumetric=float(_array("volumetric", description["volumetric"])),
        trained_range=TrainedRange(bounds),
        symmetry=symmetry,
        incompressible=incompressible,
        training=description["training"],
    )
