"""Running jobs on an executor, where a job that fails loses only its own result."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

import loky

from fxladder.errors import UserError

CONNECT_WITHIN_S = 10

K = TypeVar("K")
T = TypeVar("T")


class Workers:
    """Runs jobs on the caller's executor, or on our own processes, by default one a core."""

    def __init__(self, executor: Executor | None, count: int | None) -> None:
        self._executor, self._count = executor, count
        self._pool: Executor | None = None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._pool = None

    def do(self, jobs: Mapping[K, Callable[[], T]]) -> Iterator[tuple[K, T | BaseException]]:
        """Yield each job's key with its result or its error, as the job ends.

        A worker that dies breaks our whole pool, and does not say which job killed it. So the
        earliest job that is left then runs alone in a new pool, and fails only if it breaks that.
        """
        left, is_alone = dict(jobs), False
        while left:
            is_broken = False
            with self._submitted(dict(islice(left.items(), 1 if is_alone else None))) as futures:
                for future in as_completed(futures):
                    key = futures.pop(future)  # Dask would redo a lost result that is still held.
                    error = CancelledError() if future.cancelled() else future.exception()
                    if isinstance(error, BrokenExecutor) and not self._executor:
                        is_broken = True
                        if not is_alone:
                            continue
                    del left[key]
                    yield key, error or future.result()
            if is_broken:
                self.close()
            is_alone = is_broken and not is_alone

    @contextmanager
    def _submitted(self, jobs: Mapping[K, Callable[[], T]]) -> Iterator[dict[Future[T], K]]:
        if not (self._executor or self._pool):
            # Unlike the standard pool, it works from a notebook or a script with no main guard.
            self._pool = loky.ProcessPoolExecutor(self._count, env={"OPENBLAS_NUM_THREADS": "1"})
        executor, futures = self._executor or self._pool, dict[Future[T], K]()
        assert executor
        for key, job in jobs.items():
            try:
                future = executor.submit(job)
            except BrokenExecutor as error:
                (future := Future()).set_exception(error)
            futures[future] = key
        try:
            yield futures
        finally:
            for future in futures if self._executor else ():
                future.cancel()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """An executor on the cluster of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise UserError("--scheduler needs Dask: pip install 'fxladder[dask]'") from None
    try:
        client = Client(address, timeout=CONNECT_WITHIN_S)
    except (OSError, ValueError):
        raise UserError(f"--scheduler: no Dask scheduler answers at {address}") from None
    with client:
        yield client.get_executor(pure=False)
