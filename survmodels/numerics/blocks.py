"""Work on blocks of rows that fit in cache, in parallel, with results that do not depend on the thread count."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache
from typing import Any, ClassVar, TypeVar

import numpy as np
from threadpoolctl import LibController, ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")
BLOCK_ROWS = 20_000


def row_blocks(count: int, size: int = BLOCK_ROWS) -> list[slice]:
    """Consecutive slices of at most ``size`` rows that cover ``count`` rows."""
    return [slice(start, start + size) for start in range(0, count, size)]


def thread_count() -> int:
    """``SURVMODELS_THREADS``, or else the cores on offer, up to 4."""
    if (asked := os.environ.get("SURVMODELS_THREADS", "")).isdigit():
        return max(1, int(asked))
    return min(4, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


@cache
def _blas() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _Threads:
    """Threads that help the main thread, which alone uses them. They start when they are first needed."""

    kept: ClassVar["_Threads | None"] = None

    def __init__(self) -> None:
        self._pool: ThreadPoolExecutor | None = None

    def map(self, work: Callable[[T], U], items: Sequence[T]) -> Iterator[U]:
        """The results in order. Rather than wait for the next, the caller takes on items that nobody has begun."""
        self._pool = self._pool or ThreadPoolExecutor(thread_count() - 1)
        tasks = {place: self._pool.submit(work, item) for place, item in enumerate(items[1:], 1)}
        try:
            tasks[0], ahead = _done_here(work, items[0]), 1
            for place in range(len(items)):
                ahead = max(ahead, place)
                while ahead < len(items) and not tasks[place].done():
                    if tasks[ahead].cancel():
                        tasks[ahead] = _done_here(work, items[ahead])
                    ahead += 1
                yield tasks.pop(place).result()
        finally:
            for task in tasks.values():
                task.cancel()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _done_here(work: Callable[[T], U], item: T) -> Future[U]:
    """A finished task. It holds an error until its turn comes, so that the first item to fail is the one reported."""
    task: Future[U] = Future()
    try:
        task.set_result(work(item))
    except Exception as error:
        task.set_exception(error)
    return task


@contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread: on narrow matrices its own threads only get in the way, and they change the rounding.

    Those of `parallel_map` are kept until the block ends, since starting them anew would take a tenth of a large fit.
    """
    if not _on_main_thread():  # the limit is global, and limits set from several threads would not be undone in order
        yield
        return
    before = [(library, library.get_num_threads()) for library in _blas()]
    outer, own = _Threads.kept, _Threads()
    try:
        _Threads.kept = outer or own
        for library, _ in before:
            library.set_num_threads(1)
        yield
    finally:
        _Threads.kept = outer
        for library, count in before:
            library.set_num_threads(count)
        own.close()


def parallel_map(work: Callable[[T], U], items: Sequence[T], threads: bool = True) -> Iterator[U]:
    """``work`` on each item, in order, with floating-point warnings off. An interrupt cancels what has not started."""

    def quietly(item: T) -> U:
        with np.errstate(all="ignore"):
            return work(item)

    # Off the main thread, as in a Dask worker, the caller is already running tasks side by side.
    if threads and len(items) > 1 and _on_main_thread() and thread_count() > 1:
        return _in_threads(quietly, items)
    return map(quietly, items)


def for_each(work: Callable[[T], U], items: Sequence[T], threads: bool = True) -> list[U]:
    """All of `parallel_map` at once. For small work that saves switching the warnings off for each item."""
    if threads and len(items) > 1:
        return list(parallel_map(work, items))
    with np.errstate(all="ignore"):
        return [work(item) for item in items]


def _in_threads(work: Callable[[T], U], items: Sequence[T]) -> Iterator[U]:
    with closing(_Threads()) as own:
        yield from (_Threads.kept or own).map(work, items)


def sum_tuples(results: Iterable[Sequence[Any] | None]) -> Any:
    """The elementwise sum of tuples. Results that are None are skipped."""
    total = None
    for result in results:
        if result is not None:
            total = tuple(result) if total is None else tuple(a + b for a, b in zip(total, result, strict=True))
    return total
