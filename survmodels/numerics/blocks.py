"""Work on blocks of rows that fit in cache, in parallel, with results that do not depend on the thread count."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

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
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread: on narrow matrices its own threads only get in the way, and they change the rounding."""
    if threading.current_thread() is threading.main_thread():
        with _blas().limit(limits=1, user_api="blas"):
            yield
    else:  # the limit is global, and limits set from several threads would not be undone in order
        yield


def parallel_map(work: Callable[[T], U], items: Sequence[T], threads: bool = True) -> Iterator[U]:
    """``work`` on each item, in order, with floating-point warnings off. An interrupt cancels what has not started."""

    def quietly(item: T) -> U:
        with np.errstate(all="ignore"):
            return work(item)

    # Off the main thread, as in a Dask worker, the caller is already running tasks side by side.
    main = threading.current_thread() is threading.main_thread()
    if not (threads and main and len(items) > 1 and thread_count() > 1):
        yield from map(quietly, items)
        return
    pool = ThreadPoolExecutor(thread_count())
    try:
        yield from pool.map(quietly, items)
    finally:
        pool.shutdown(cancel_futures=True)


def sum_tuples(results: Iterable[Sequence[Any] | None]) -> Any:
    """The elementwise sum of tuples. Results that are None are skipped."""
    total = None
    for result in results:
        if result is not None:
            total = tuple(result) if total is None else tuple(a + b for a, b in zip(total, result, strict=True))
    return total
