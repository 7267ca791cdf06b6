"""The finished samples of a run, kept on disk until the run is whole."""

import contextlib
import hashlib
import json
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..files import write_text
from ..tensors import Array
from .discretisation import Discretisation
from .verdict import Verdict


class Sample(NamedTuple):
    """P, W and any tangent. Format 1 has no `verdict`, as its samples were not checked for stability."""

    values: list[float]
    verdict: Verdict | None


Outcome = Sample | str  # or why it failed


def fingerprint(mesh: Discretisation, F: Array) -> dict[str, Any]:
    """What a run must share with the one that it continues. Materials are known by their response."""
    geometry = mesh.geometry()
    probes = np.eye(3) + np.array([0.02, 0.1, 0.2])[:, None, None] * np.sin(np.arange(27) ** 2).reshape(
        3, 3, 3
    )

    def digest(*arrays: Array) -> str:
        return hashlib.sha256(b"".join(np.ascontiguousarray(a).tobytes() for a in arrays)).hexdigest()

    return {
        "version": 2,
        "cell": digest(geometry.cells, mesh.phase, geometry.points.astype(np.float32)),
        "set of materials": [
            f"{x:.9e}" for phase in mesh.phases if phase for x in phase.pk1(probes).sum(axis=(1, 2))
        ],
        "set of deformations": digest(F),
    }


class Journal:
    """A folder with one file of JSON lines for each rank that has written. A sample goes by any key."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def refusal(self, what: str) -> InputError:
        return InputError(
            f"{self.folder} {what}. It is left as it is. Choose another output, or delete it to start again."
        )

    def open(self, identity: dict[str, Any], rubber: bool) -> dict[Any, Outcome]:
        """Begin a run or continue it. Returns the samples that are done."""
        head = self.folder / "run.json"
        if not any(self.folder.glob("*.jsonl")):
            write_text(head, json.dumps(identity))
        try:
            stored = dict(json.loads(head.read_text()))
        except (OSError, ValueError, TypeError, RecursionError):
            raise self.refusal("has a damaged run.json, so its run cannot be continued") from None
        first = stored.get("version") == 1
        for key, value in identity.items():
            if stored.get(key) != value and not (first and key == "version"):
                raise self.refusal(f"holds a run of another {key}")
        if first and rubber:
            raise self.refusal("holds samples of rubber from an earlier release, whose elements locked")
        done: dict[Any, Outcome] = {}
        for file in self.folder.glob("*.jsonl"):
            for line in file.read_text(errors="replace").splitlines():
                with contextlib.suppress(ValueError, TypeError):  # a kill may have cut a line short
                    index, values, *checked = json.loads(line)
                    if checked:
                        done[index] = (
                            values if isinstance(values, str) else Sample(values, _verdict(*checked[0]))
                        )
                    elif not isinstance(values, str):  # what failed in format 1 gets another try
                        done.setdefault(index, Sample(values, None))
        return done

    def record(self, rank: int, index: int | str, outcome: Outcome) -> None:
        with (self.folder / f"rank-{rank}.jsonl").open("a") as file:
            file.write(
                "\n" + json.dumps([index, *((outcome, None) if isinstance(outcome, str) else outcome)])
            )

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _verdict(buckled: bool, stable: bool, elliptic: bool, weak_phases: list[int]) -> Verdict:
    return Verdict(buckled, stable, elliptic, tuple(weak_phases))
