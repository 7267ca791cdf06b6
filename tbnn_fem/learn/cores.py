"""Two cores for one fit. Its arrays are too small for threads, so the second core is a process."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Generic, TypeVar

import loky
from loky import cpu_count
from threadpoolctl import threadpool_limits

from .trainee import Model, Watch

T = TypeVar("T")
Task = Callable[[Watch], T]
_IDLE = 10  # seconds after which a helper whose parent was killed ends too


class Tasks(Generic[T]):
    """Tasks whose results are asked for in order, and perhaps not all. A helper works ahead.

    A result does not depend on who computes it, so a helper that fails to start or dies costs only time.
    """

    def __init__(
        self, tasks: Sequence[Task[T]], watch: Watch, helper: loky.ProcessPoolExecutor | None
    ) -> None:
        self._tasks, self._watch, self._helper = tasks, watch, helper
        self._next, self._given, self._done = 0, dict[int, Future](), dict[int, T]()

    def __getitem__(self, wanted: int) -> T:
        while wanted not in self._done:
            given = self._given.get(wanted)
            if given is None or (not given.done() and self._next < len(self._tasks)):
                own, self._next = self._next, self._next + 1
                self._feed()
                self._done[own] = self._tasks[own](self._step)
                continue
            try:
                self._done[wanted] = given.result()
            except (loky.BrokenProcessPool, CancelledError):
                self._done[wanted] = self._tasks[wanted](self._watch)
        return self._done[wanted]

    def _step(self, model: Model, error: float) -> None:
        self._watch(model, error)
        self._feed()

    def _feed(self) -> None:
        if self._helper and self._next < len(self._tasks) and all(f.done() for f in self._given.values()):
            with suppress(loky.BrokenProcessPool, OSError):
                self._given[self._next] = self._helper.submit(_run, self._tasks[self._next])
                self._next += 1


@contextmanager
def side_by_side(tasks: Sequence[Task[T]], watch: Watch) -> Iterator[Tasks[T]]:
    helper = None
    if len(tasks) > 1 and cpu_count() > 1 and not multiprocessing.current_process().daemon:
        helper = loky.ProcessPoolExecutor(1, timeout=_IDLE, initializer=_enlist, env={"OMP_NUM_THREADS": "1"})
    try:
        yield Tasks(tasks, watch, helper)
    finally:
        if helper:
            helper.shutdown(kill_workers=True)


def _enlist() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threadpool_limits(1)


def _run(task: Task[T]) -> T:
    return task(lambda model, error: None)
