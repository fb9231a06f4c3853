"""Work on a dask.distributed cluster, reached by its scheduler's address."""

import logging
import pickle
from collections.abc import Iterator
from typing import Any

from scal.errors import InputError
from scal.execution.base import Executor, WorkerError
from scal.storage import code_version

logger = logging.getLogger(__name__)

FEWEST_IN_FLIGHT = 64
"""Enough queued calls to tell a cluster that grows on demand to do so."""


class ClusterExecutor(Executor):
    """The workers need the same scal, but no files: inputs and results travel through the scheduler."""

    def __init__(self, address: str, timeout: float = 10.0) -> None:
        super().__init__()
        try:
            from distributed import Client
            from distributed.comm import get_address_host_port
        except ImportError:
            raise InputError(
                'A scheduler needs dask.distributed. Install scal with its "cluster" extra, '
                'or run: pip install "dask[distributed]"'
            ) from None
        remedy = (
            'Start one with "dask scheduler" and give the address it prints, such as tcp://127.0.0.1:8786.'
        )
        try:
            # Dask's client finds a malformed address too late to clean up, and then hangs at exit.
            host, port = get_address_host_port(address.strip())
        except (ValueError, NotImplementedError):
            host, port = "", 0
        if not (host and 0 < port < 2**16):
            raise InputError(f'"{address}" is not the address of a Dask scheduler. {remedy}')
        try:
            self._client = Client(address.strip(), timeout=timeout, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f'No Dask scheduler answers at "{address}" ({error}). {remedy}') from None
        self._address = address

    def close(self) -> None:
        self._client.close()

    def _run(self, expected: int) -> Iterator[tuple[Any, Any]]:
        import cloudpickle
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        if not self._waiting:
            return
        threads = sum(self._client.nthreads().values())
        if not threads:
            logger.warning("The scheduler at %s has no workers yet. Waiting for one.", self._address)
        # A bounded window keeps a long job's arguments from all sitting in the scheduler's memory.
        window = max(FEWEST_IN_FLIGHT, 4 * threads)
        labels: dict[Any, Any] = {}
        completed = as_completed(loop=self._client.loop)
        try:
            while self._waiting or labels:
                while self._waiting and len(labels) < window:
                    task = self._waiting.popleft()
                    # As bytes, Dask does not search the argument for tasks of its own.
                    call = cloudpickle.dumps((task.function, task.argument))
                    future = self._client.submit(_call, call, code_version("scal"), pure=False)
                    labels[future] = task.label
                    completed.add(future)
                future = next(completed)
                result = future.result()
                yield labels.pop(future), result
        except KilledWorker:
            raise WorkerError.after_repeated_deaths() from None
        except FutureCancelledError:
            raise WorkerError(
                f"The scheduler at {self._address} has gone, or has cancelled the work. "
                "Finished pieces are kept: run the command again to resume."
            ) from None
        finally:
            for future in labels:
                future.release()


def _call(call: bytes, version: str) -> Any:
    if code_version("scal") != version:
        raise InputError(
            f"A worker has scal {code_version('scal')}, but this process has {version}. "
            "Install the same build everywhere and restart the workers."
        )
    function, argument = pickle.loads(call)
    return function(argument)
