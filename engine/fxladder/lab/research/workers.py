"""Giving jobs to an executor, so that one that fails costs only its own result."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed
from contextlib import contextmanager
from typing import TypeVar

import loky

MOST_POOLS = 3  # A job that kills its worker takes a local pool with it, so the pool is made again.

K = TypeVar("K")
T = TypeVar("T")


class Workers:
    """The caller's executor, or else processes of our own, by default one for each core."""

    def __init__(self, executor: Executor | None, count: int | None) -> None:
        self._executor, self._count = executor, count
        self._pool: Executor | None = None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)  # type: ignore[call-arg]
            self._pool = None

    def do(self, jobs: Mapping[K, Callable[[], T]]) -> Iterator[tuple[K, T | BaseException]]:
        """Each job's key with its result or its error, as it ends."""
        left = dict(jobs)
        for pools_left in reversed(range(1 if self._executor else MOST_POOLS)):
            with self._submitted(left) as futures:
                for future in as_completed(futures):
                    error = CancelledError() if future.cancelled() else future.exception()
                    if not (isinstance(error, BrokenExecutor) and pools_left):
                        del left[futures[future]]
                        yield futures[future], error or future.result()
            if not left:
                return
            self.close()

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
