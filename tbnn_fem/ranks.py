"""Running under mpiexec: one thread a rank, and errors that reach every rank."""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from .errors import Error


def launched() -> bool:
    """Whether an MPI launcher started this process. Asking MPI itself would cost every command a start-up."""
    return any(name in os.environ for name in ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"))


@functools.cache
def world() -> Any:
    """MPI's world communicator, made safe for scripts."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise Error(f"MPI cannot start ({error}). Install tbnn-fem[fem], or run without mpiexec.") from None
    if MPI.COMM_WORLD.size > 1:
        if "OMP_NUM_THREADS" not in os.environ:
            os.environ["OMP_NUM_THREADS"] = "1"  # for libraries that are yet to load
            threadpool_limits(1)
        report = sys.excepthook

        def abort(*exception: Any) -> None:
            report(*exception)
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)  # or the other ranks would wait for ever

        sys.excepthook = abort
    return MPI.COMM_WORLD


def is_root() -> bool:
    return not launched() or world().rank == 0


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """If the block raises on any rank, it raises on all. The block itself must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    if comm is not None and comm.size > 1:
        foreign = failure is not None and not isinstance(failure, Error)
        shared = comm.allgather(Error(f"On rank {comm.rank}: {failure!r}") if foreign else failure)
        # Every rank must take the same way out, so all raise the same kind of error.
        first = min(filter(None, shared), key=lambda error: type(error) is not Error, default=None)
        if first is not None:
            raise first from failure
    if failure is not None:
        raise failure
