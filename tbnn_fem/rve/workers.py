"""Samples of one cell, solved in processes on the local cores."""

import os
import signal
import threading
import time
from collections.abc import Generator

import loky
from threadpoolctl import threadpool_limits

from ..errors import ConvergenceError, Error
from ..memory import free_memory
from ..tensors import Array
from .cell_problem import RVE
from .journal import Outcome, Sample
from .threads import at_most, cores, threads

_LARGE = 2e9  # bytes, from which a cell is better shared by threads than copied to each core
_WORTH = 100_000  # nodes times samples that repay the start of a process


def _outcome(rve: RVE, F: Array, threads: int | None, tangent: bool) -> Outcome:
    try:
        with at_most(threads):
            solution = rve.sample(F, tangent)
    except ConvergenceError as reason:
        return str(reason)
    moduli = [] if solution.tangent is None else solution.tangent.ravel().tolist()
    return Sample([*solution.P.ravel().tolist(), solution.W, *moduli], solution.verdict)


def outcomes(
    rve: RVE, F: Array, indices: list[int], workers: int | None, tangent: bool = False
) -> Generator[tuple[int, Outcome], None, None]:
    """On at most `workers` cores, in the order in which they are done."""
    mesh, count = rve.mesh, min(workers or cores(), len(indices))
    if workers is None:
        teams = cores() // threads(mesh.nodes) if mesh.bytes_needed > _LARGE else count
        count = int(
            min(count, teams, free_memory() // mesh.bytes_needed, len(indices) * mesh.nodes // _WORTH)
        )
    if count < 2:
        yield from ((index, _outcome(rve, F[index], workers, tangent)) for index in indices)
        return
    pool = loky.ProcessPoolExecutor(
        count, initializer=_enlist, initargs=(rve, os.getpid()), env={"OMP_NUM_THREADS": "1"}
    )
    try:
        pending = {
            pool.submit(_work, F[index], (workers or cores()) // count, tangent): index for index in indices
        }
        for future in loky.as_completed(pending):
            yield pending[future], future.result()
    except loky.BrokenProcessPool:
        raise Error(
            "A worker died, most likely for want of memory. Run again with fewer --workers."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


_enlisted: list[RVE] = []


def _enlist(rve: RVE, parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)  # it was killed, and nobody else would end this process

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=follow_parent, daemon=True).start()
    threadpool_limits(1)
    _enlisted.append(rve)


def _work(F: Array, threads: int, tangent: bool) -> Outcome:
    return _outcome(_enlisted[0], F, threads, tangent)
