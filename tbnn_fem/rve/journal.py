"""The finished samples of a run, kept on disk until the run is whole."""

import contextlib
import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import write_text
from ..tensors import Array
from .discretisation import Discretisation

Outcome = list[float] | str  # P and W, or why the sample failed


def fingerprint(mesh: Discretisation, F: Array) -> dict[str, Any]:
    """What a run must share with the one that it continues. Materials are known by their response."""
    geometry = mesh.geometry()
    probes = np.eye(3) + np.array([0.02, 0.1, 0.2])[:, None, None] * np.sin(np.arange(27) ** 2).reshape(
        3, 3, 3
    )

    def digest(*arrays: Array) -> str:
        return hashlib.sha256(b"".join(np.ascontiguousarray(a).tobytes() for a in arrays)).hexdigest()

    return {
        "version": 1,
        "cell": digest(geometry.cells, mesh.phase, geometry.points.astype(np.float32)),
        "set of materials": [
            f"{x:.9e}" for phase in mesh.phases if phase for x in phase.pk1(probes).sum(axis=(1, 2))
        ],
        "set of deformations": digest(F),
    }


class Journal:
    """A folder beside the output, with one file of JSON lines for each rank that has written."""

    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(output.name + ".partial")

    def open(self, identity: dict[str, Any]) -> dict[int, Outcome]:
        """Begin a run or continue it. Returns the samples that are done."""
        head, cure = (
            self.folder / "run.json",
            f"Choose another output, or delete {self.folder} to start again.",
        )
        if not any(self.folder.glob("*.jsonl")):
            write_text(head, json.dumps(identity))
        try:
            stored = dict(json.loads(head.read_text()))
        except (OSError, ValueError, TypeError, RecursionError):
            raise InputError(f"{head} is damaged, so the run there cannot be continued. {cure}") from None
        for key, value in identity.items():
            if stored.get(key) != value:
                raise InputError(f"{self.folder} holds an unfinished run of another {key}. {cure}")
        done = {}
        for file in self.folder.glob("*.jsonl"):
            for line in file.read_text(errors="replace").splitlines():
                with contextlib.suppress(ValueError, TypeError):  # a kill may have cut a line short
                    index, outcome = json.loads(line)
                    done[index] = outcome
        return done

    def record(self, rank: int, index: int, outcome: Outcome) -> None:
        with (self.folder / f"rank-{rank}.jsonl").open("a") as file:
            file.write("\n" + json.dumps([index, outcome]))

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
