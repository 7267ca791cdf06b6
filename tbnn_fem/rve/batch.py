"""Many samples of one cell, shared out over MPI ranks or local cores."""

import csv
import os
import signal
import threading
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..data.dataset import Dataset, deformation_gradients
from ..errors import ConvergenceError, Error, warn
from ..files import PathLike, atomic, writable
from ..memory import free_memory
from ..progress import progress_bar, say
from ..ranks import launched_world, together
from ..tensors import Array, whole
from .cell import Cell
from .journal import Journal, Outcome, fingerprint
from .solver import RVE


@dataclass(frozen=True)
class Homogenization:
    """The samples that converged, in the order asked, and the reason for each that did not, by index."""

    data: Dataset
    failures: dict[int, str]
    rve: RVE


def homogenize(
    cell: Cell | RVE | PathLike,
    F: ArrayLike,
    output: PathLike | None = None,
    *,
    workers: int | None = None,
    progress: bool = False,
) -> Homogenization:
    """The mean stress and energy of a cell at deformations F (n, 3, 3).

    With an `output` CSV, each finished sample is kept, and the same call continues an interrupted run.
    Under mpiexec all ranks must call this, and share the work. Otherwise `workers` processes do, by default
    one a core.
    """
    F = deformation_gradients("F", F, lambda row: f"The deformations, point {row}")
    comm = launched_world()
    rank, ranks = (comm.rank, comm.size) if comm else (0, 1)
    journal = None if output is None else Journal(Path(output))
    start: Any = None
    with threadpool_limits(1):  # so that the data does not depend on how the work is shared
        with together(comm):
            if rank == 0:
                workers = None if workers is None else whole("The number of workers", workers)
                if output is not None:
                    writable(output)
                say(
                    "Meshing the cell and finding its small-strain response",
                    progress and not isinstance(cell, RVE),
                )
                rve = cell if isinstance(cell, RVE) else RVE(cell)
                start = rve, journal.open(fingerprint(rve.mesh, F)) if journal else {}
        # Laws hold functions, which only cloudpickle can send.
        rve, done = cloudpickle.loads(comm.bcast(cloudpickle.dumps(start))) if comm else start
        say(f"Continuing after {len(done):,} finished samples", progress and rank == 0 and bool(done))
        waiting = [index for index in range(len(F)) if index not in done]
        outcomes = _outcomes(rve, F, waiting[rank::ranks], 1 if comm else workers)
        with (
            together(comm),
            closing(outcomes),
            progress_bar("homogenizing", len(F), progress and rank == 0, len(done)) as bar,
        ):
            for index, outcome in outcomes:
                done[index] = outcome
                if journal:
                    journal.record(rank, index, outcome)
                bar.update(min(ranks, len(F) - bar.n))
    for part in comm.allgather(done) if comm else ():
        done |= part
    failures = {index: reason for index, reason in sorted(done.items()) if isinstance(reason, str)}
    good = [index for index in range(len(F)) if index not in failures]
    rows = np.array([done[index] for index in good]).reshape(-1, 10)
    data = Dataset(F=F[good], P=rows[:, :9].reshape(-1, 3, 3), W=rows[:, 9], check=False) if good else None
    with together(comm):
        if rank == 0 and journal and output is not None:
            if data is not None:
                data.save(output)
            _list_failures(failure_list(output), F, failures)
            journal.remove()
    if failures:
        first = min(failures)
        message = f"{len(failures)} of {len(F)} samples failed and are left out."
        message += f" Sample {first + 1}: {failures[first]}"
        message += f" All are listed in {failure_list(output)}." if output else ""
        if data is None:
            raise ConvergenceError(message)
        if rank == 0:
            warn(message)
    assert data is not None
    return Homogenization(data, failures, rve)


def failure_list(output: PathLike) -> Path:
    return Path(output).with_suffix(".failed.csv")


def _list_failures(path: Path, F: Array, failures: dict[int, str]) -> None:
    if not failures:
        path.unlink(missing_ok=True)
        return
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["sample", *(f"F{i}{j}" for i in "123" for j in "123"), "reason"])
        writer.writerows(
            [index + 1, *F[index].ravel().tolist(), reason] for index, reason in failures.items()
        )


def _outcome(rve: RVE, F: Array) -> Outcome:
    try:
        solution = rve.solve(F)
    except ConvergenceError as reason:
        return str(reason)
    return [*solution.P.ravel().tolist(), float(solution.W)]


def _outcomes(
    rve: RVE, F: Array, indices: list[int], workers: int | None
) -> Generator[tuple[int, Outcome], None, None]:
    import loky

    if workers is None:  # as many as have a core, memory, and enough work to repay their start
        room = free_memory() // rve.mesh.bytes_needed
        workers = int(min(loky.cpu_count(), room, len(indices) * rve.mesh.nodes // 100_000))
    if min(workers, len(indices)) < 2:
        yield from ((index, _outcome(rve, F[index])) for index in indices)
        return
    pool = loky.ProcessPoolExecutor(
        min(workers, len(indices)),
        initializer=_enlist,
        initargs=(rve, os.getpid()),
        env={"OMP_NUM_THREADS": "1"},
    )
    try:
        pending = {pool.submit(_work, F[index]): index for index in indices}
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


def _work(F: Array) -> Outcome:
    return _outcome(_enlisted[0], F)
