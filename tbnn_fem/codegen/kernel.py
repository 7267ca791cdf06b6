"""The fast path: a potential compiled for this processor, and cached."""

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from ..errors import Error, InputError
from ..files import atomic
from ..tensors import Array, det, pack
from .languages import VectorWriter, template
from .potential import Potential, nominal_derivatives
from .routine import write_potential

_FLAGS = ["-O2", "-ffp-contract=fast", "-fno-math-errno", "-fno-strict-aliasing", "-shared", "-fPIC"]
_UPPER = np.triu_indices(9)


class NoCompiler(Error):
    """The kernel cannot be built on this machine."""


class Kernel:
    """Energy, stress and tangent at many points in one pass."""

    def __init__(self, potential: Potential) -> None:
        writers = [_routine(potential, tangent) for tangent in (False, True)]
        place = np.zeros((9, 9), dtype=int)
        place[_UPPER] = place.T[_UPPER] = range(45)
        source = template("simd.h").template + template("kernel.c").substitute(
            first=writers[0].body(), second=writers[1].body(), place=", ".join(map(str, place.flat))
        )
        self._tables = [np.array(writer.table) for writer in writers]
        self._function = _library(source, os.environ.get("CC") or "cc").evaluate
        self._function.restype = ctypes.c_int64
        self._function.argtypes = [ctypes.c_void_p, ctypes.c_int64, *[ctypes.c_void_p] * 4]

    def __call__(self, F: Array, tangent: bool) -> tuple[Array, Array, Array, int]:
        """W, P, A (empty without `tangent`) and the first point that failed, or −1."""
        F, n = np.ascontiguousarray(F, dtype=float), len(F)
        W, P, A = np.empty(n), np.empty((n, 3, 3)), np.empty((n if tangent else 0, 3, 3, 3, 3))
        pointers = F.ctypes.data, W.ctypes.data, P.ctypes.data, A.ctypes.data if tangent else None
        return W, P, A, self._function(self._tables[tangent].ctypes.data, n, *pointers)


def _routine(potential: Potential, tangent: bool) -> VectorWriter:
    out = VectorWriter()
    F = out.read("f", 9).reshape(3, 3)
    energy, S, D = write_potential(out, potential, pack(F.T @ F), tangent)
    P, A = nominal_derivatives(F, S, D)
    out.write("out", [det(F), energy, *P.flat, *(A[_UPPER] if tangent else ())])
    return out


def _processor() -> str:
    """What tells apart the machines that share a home folder."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), platform.node())
    return platform.node()


@functools.cache
def _library(source: str, compiler: str) -> ctypes.CDLL:
    key = hashlib.sha256(repr((source, compiler, _FLAGS, platform.machine(), _processor())).encode())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    path = cache / "tbnn-fem" / f"{key.hexdigest()[:32]}.so"
    with contextlib.suppress(OSError):
        # Loading a truncated library would crash the process, so each ends with its own checksum.
        stored = path.read_bytes()
        if hashlib.sha256(stored[:-32]).digest() == stored[-32:]:
            return ctypes.CDLL(str(path))
    with tempfile.TemporaryDirectory() as folder:
        built = _compile(source, compiler, Path(folder))
        # Ranks that start together each build, and the renames cannot collide. The cache is optional.
        with contextlib.suppress(InputError, OSError):
            with atomic(path) as scratch:
                binary = built.read_bytes()
                scratch.write_bytes(binary + hashlib.sha256(binary).digest())
            return ctypes.CDLL(str(path))
        try:
            return ctypes.CDLL(str(built))
        except OSError as error:
            raise NoCompiler(str(error)) from None


def _compile(source: str, compiler: str, folder: Path) -> Path:
    (folder / "kernel.c").write_text(source)
    for tuning in (["-march=native"], ["-mcpu=native"], []):
        command = [*shlex.split(compiler), *_FLAGS, *tuning, "kernel.c", "-o", "kernel.so", "-lm"]
        try:
            result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        except OSError:
            raise NoCompiler(f"the C compiler {compiler!r} was not found") from None
        if result.returncode == 0 and (folder / "kernel.so").exists():
            return folder / "kernel.so"
    raise NoCompiler(f"{compiler!r} failed: {result.stderr.strip()[-200:]}")
