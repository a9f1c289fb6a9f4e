"""Work on blocks of rows that fit in cache, in parallel, with results that do not depend on the thread count."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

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


@contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread: on narrow matrices its own threads only get in the way, and they change the rounding."""
    # The limit is global, and limits set from several threads would not be undone in order.
    before = [(library, library.get_num_threads()) for library in _blas()] if _on_main_thread() else []
    try:
        for library, _ in before:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in before:
            library.set_num_threads(count)


def parallel_map(work: Callable[[T], U], items: Sequence[T], threads: bool = True) -> Iterator[U]:
    """``work`` on each item, in order, with floating-point warnings off. An interrupt cancels what has not started."""
    if not threads or len(items) < 2:  # small work, for which even changing the warnings for each item would show
        with np.errstate(all="ignore"):
            return iter([work(item) for item in items])

    def quietly(item: T) -> U:
        with np.errstate(all="ignore"):
            return work(item)

    # Off the main thread, as in a Dask worker, the caller is already running tasks side by side.
    if _on_main_thread() and thread_count() > 1:
        return _in_threads(quietly, items)
    return map(quietly, items)


def _in_threads(work: Callable[[T], U], items: Sequence[T]) -> Iterator[U]:
    pool = ThreadPoolExecutor(thread_count())
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def sum_tuples(results: Iterable[Sequence[Any] | None]) -> Any:
    """The elementwise sum of tuples. Results that are None are skipped."""
    total = None
    for result in results:
        if result is not None:
            total = tuple(result) if total is None else tuple(a + b for a, b in zip(total, result, strict=True))
    return total
