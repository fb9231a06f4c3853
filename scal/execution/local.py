"""Worker processes on this machine.

They are loky's, which start afresh on every platform and, unlike the standard library's, do not run the
user's script again. Each is a pool of its own, so that a death touches only the call that it was running.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from multiprocessing import Pipe
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any

from scal.errors import InputError
from scal.execution.base import Executor, Task, WorkerError

# PJRT_NPROC sizes XLA's thread pool. XLA_FLAGS could too, but is part of the compilation cache's key.
ONE_THREAD = dict.fromkeys(
    ["PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"],
    "1",
)
# loky takes growth in memory for a leak and restarts the worker, which would lose its compiled programs.
ENVIRONMENT = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
ATTEMPTS = 3
SECONDS_TO_PAY_FOR_A_WORKER = 8.0
"""A worker takes about half of this to import JAX and load compiled programs."""
CALLS_TO_PAY_FOR_THE_RESERVE = 4
MOST_AUTOMATIC_WORKERS = 16
MOST_WORKERS = 512


class LocalExecutor(Executor):
    """`workers` processes; or, by default, this process, joined by others when enough work is left."""

    def __init__(self, workers: int | None = None) -> None:
        super().__init__()
        if workers is not None and not 1 <= workers <= MOST_WORKERS:
            raise InputError(f"The number of workers must be from 1 to {MOST_WORKERS}, not {workers}.")
        self._size, self.automatic = workers, workers is None
        self._workers: list[_Worker] = []
        self._reserve: list[_Worker] = []
        self._changed = threading.Condition()
        self._running = False
        self._results: SimpleQueue[tuple[Any, Any, BaseException | None]] = SimpleQueue()
        self._away = 0
        """Calls that a worker has taken and whose results have not been read."""

    def submit(self, label: Any, function: Callable[[Any], Any], argument: Any) -> None:
        with self._changed:
            super().submit(label, function, argument)
            self._changed.notify_all()

    def start_ahead(self, prepare: Callable[[Any], Any], argument: Any) -> None:
        """If a core is spare, let a worker start now and make this call, to be ready for later work."""
        if self.automatic and not (self._workers or self._reserve) and _spare_cores():
            self._reserve.append(_Worker(self, prepare, argument))
            self._reserve[0].start()

    def close(self) -> None:
        with self._changed:
            workers, self._workers, self._reserve = self._workers + self._reserve, [], []
            for worker in workers:
                worker.stopped.set_result(None)
            self._changed.notify_all()
        for worker in workers:
            worker.join()
        self._results, self._away = SimpleQueue(), 0

    def _run(self, expected: int) -> Iterator[tuple[Any, Any]]:
        with self._changed:
            self._running = True
            self._changed.notify_all()
        try:
            yield from self._share_work(expected)
        finally:
            with self._changed:
                self._running = False
            if self._away:
                self.close()

    def _share_work(self, expected: int) -> Iterator[tuple[Any, Any]]:
        done, seconds_here = 0, list[float]()
        while True:
            with self._changed:
                if not (self._waiting or self._away):
                    return
                self._add_workers(max(expected - done, len(self._waiting) + self._away), seconds_here)
                work_here = self.automatic and self._waiting and self._results.empty()
                task = self._waiting.popleft() if work_here else None
            if task is not None:
                began = perf_counter()
                label, result = task.label, task.function(task.argument)
                seconds_here.append(perf_counter() - began)
            else:
                try:
                    # Windows does not deliver Ctrl-C during a wait without a time limit.
                    label, result, error = self._results.get(timeout=0.5)
                except Empty:
                    continue
                with self._changed:
                    self._away -= 1
                if error is not None:
                    raise error
            done += 1
            yield label, result

    def _add_workers(self, calls_left: int, seconds_here: list[float]) -> None:
        if not self._waiting:
            return
        if self._reserve and calls_left >= CALLS_TO_PAY_FOR_THE_RESERVE:
            self._workers.append(self._reserve.pop())
            self._changed.notify_all()
        if self._size is not None:
            wanted = min(self._size, calls_left)
        elif timed := seconds_here[1:]:  # The first call's time is mostly compilation.
            worth = int(calls_left * sum(timed) / len(timed) / SECONDS_TO_PAY_FOR_A_WORKER)
            wanted = min(worth, calls_left - 1, MOST_AUTOMATIC_WORKERS)
            if wanted > len(self._workers):
                wanted = min(wanted, _spare_cores())
        else:
            return
        while len(self._workers) < wanted:
            if self._reserve:
                self._workers.append(self._reserve.pop())
                self._changed.notify_all()
                continue
            # Unpickling the function imports its module, so no call waits on a process that is not ready.
            self._workers.append(_Worker(self, callable, self._waiting[0].function))
            self._workers[-1].start()

    def _take(self, worker: "_Worker") -> Task | None:
        """The next call for a worker, or None when it is to stop."""
        with self._changed:
            self._changed.wait_for(
                lambda: worker.stopped.done() or (self._running and self._waiting and worker in self._workers)
            )
            if worker.stopped.done():
                return None
            self._away += 1
            return self._waiting.popleft()


class _Worker(threading.Thread):
    """Feeds one process with calls, and replaces it if it dies."""

    def __init__(self, executor: LocalExecutor, prepare: Callable[[Any], Any], argument: Any) -> None:
        super().__init__(daemon=True)
        self.stopped: Future[None] = Future()
        self._executor, self._first_call = executor, (prepare, argument)
        self._pool: Any = None
        self._lifeline = Pipe(duplex=False)

    def run(self) -> None:
        try:
            self._outcome(*self._first_call)
            while (task := self._executor._take(self)) is not None:
                self._executor._results.put((task.label, *self._outcome(task.function, task.argument)))
        finally:
            self._end_process()
            for end in self._lifeline:
                end.close()

    def _outcome(self, function: Callable[[Any], Any], argument: Any) -> tuple[Any, BaseException | None]:
        """The result of a call, or its error."""
        from loky import ProcessPoolExecutor
        from loky.process_executor import TerminatedWorkerError

        for _ in range(ATTEMPTS):
            try:
                if self._pool is None:
                    self._pool = ProcessPoolExecutor(
                        1, env=ENVIRONMENT, initializer=_follow_parent, initargs=(self._lifeline[0],)
                    )
                future = self._pool.submit(function, argument)
                wait([future, self.stopped], return_when=FIRST_COMPLETED)
                return (None if self.stopped.done() else future.result()), None
            except TerminatedWorkerError:
                self._end_process()
            except BaseException as error:
                if isinstance(error, BrokenProcessPool):
                    self._end_process()
                return None, error
        return None, WorkerError.after_repeated_deaths()

    def _end_process(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


@cache
def _spare_cores() -> int:
    import jax
    from loky import cpu_count

    import scal.compilation  # noqa: F401  (XLA reads its flags once, when the next line starts it)

    # Processes cannot share an accelerator: the first takes most of its memory.
    return cpu_count() - 1 if jax.default_backend() == "cpu" else 0


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and exit when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            lifeline.recv_bytes()
        finally:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
