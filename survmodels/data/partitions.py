"""Rows as a list of partitions: one in memory, or those of a Dask DataFrame."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, RowsError

T = TypeVar("T", covariant=True)
U = TypeVar("U")


class Partitions(Generic[T]):
    """Partitions held in memory."""

    lazy = False

    def __init__(self, items: Iterable[T]) -> None:
        self.items: list[Any] = list(items)  # on Dask, a delayed object for each

    def map(self, work: Callable[[T], U]) -> Partitions[U]:
        return Partitions([work(item) for item in self.items])

    def collect(self, work: Callable[[T], U]) -> list[U]:
        """The result of ``work`` on each partition, in order. Keep the results small: with Dask they travel."""
        return [work(item) for item in self.items]

    def persisted(self) -> Partitions[T]:
        """These partitions, computed once and held where they are."""
        return self

    def only(self, what: str) -> T:
        """The single partition, for work that needs all rows at once."""
        (item,) = self.items
        return item

    def regrouped(self, table: Callable[[T], pd.DataFrame]) -> Partitions[pd.DataFrame]:
        """The rows that ``table`` makes of each partition, dealt out so that those with one label come together."""
        return Partitions([table(self.only("Regrouping"))])


class DaskPartitions(Partitions[T]):
    """Partitions that are computed again from their source on every pass, so that memory stays flat."""

    lazy = True

    @classmethod
    def of(cls, data: pd.DataFrame, columns: Sequence[Hashable]) -> DaskPartitions[pd.DataFrame]:
        # In the table's own order, since Dask copies each partition to put it in another.
        wanted = set(columns)
        return DaskPartitions(data[[name for name in dict.fromkeys(data.columns) if name in wanted]].to_delayed())

    def map(self, work: Callable[[T], U]) -> Partitions[U]:
        import dask

        step = dask.delayed(partial(_guarded, work), name=f"survmodels-{np.random.default_rng().bytes(8).hex()}")
        return DaskPartitions([step(item) for item in self.items])

    def collect(self, work: Callable[[T], U]) -> list[U]:
        import dask

        results = list(dask.compute(*self.map(work).items))
        if errors := [r for r in results if isinstance(r, DataError)]:
            raise RowsError.merged(errors)
        return results

    def persisted(self) -> Partitions[T]:
        import dask

        return DaskPartitions(dask.persist(*self.items))

    def only(self, what: str) -> T:
        raise DataError(
            f"{what} needs all rows at once and cannot run on a Dask DataFrame. Call .compute() on the data, or on a "
            "sample of it, first."
        )

    def regrouped(self, table: Callable[[T], pd.DataFrame]) -> Partitions[pd.DataFrame]:
        import dask

        # A label may span partitions, so its rows are sent to one of several buckets, by a hash of the label.
        count = max(1, min(len(self.items) // 2, 16))
        pieces = self.map(lambda part: _buckets(table(part), count)).items
        dealt = [[dask.delayed(_bucket)(piece, i) for piece in pieces] for i in range(count)]
        return DaskPartitions([dask.delayed(_joined)(bucket) for bucket in dealt])


def partitions_of(data: pd.DataFrame, columns: Sequence[Hashable]) -> Partitions[pd.DataFrame]:
    """The partitions of a pandas or a Dask DataFrame, which hold at least ``columns``."""
    return Partitions([data]) if isinstance(data, pd.DataFrame) else DaskPartitions.of(data, columns)


def _guarded(work: Callable[[T], U], item: T | DataError) -> U | DataError:
    """Hand a partition's problem back as a value, so that the counts in messages cover all partitions."""
    if isinstance(item, DataError):
        return item
    try:
        return work(item)
    except DataError as error:
        return error.with_traceback(None)


def _buckets(sums: pd.DataFrame, count: int) -> list[pd.DataFrame]:
    labels = sums.index.to_numpy()
    bucket = pd.util.hash_array(labels.astype(float) if labels.dtype.kind in "iuf" else labels.astype(object)) % count
    return [sums[bucket == i] for i in range(count)]


def _bucket(buckets: list[pd.DataFrame] | DataError, place: int) -> pd.DataFrame | DataError:
    return buckets if isinstance(buckets, DataError) else buckets[place]


def _joined(pieces: list[pd.DataFrame | DataError]) -> pd.DataFrame | DataError:
    tables = [piece for piece in pieces if not isinstance(piece, DataError)]
    if len(tables) < len(pieces):
        return next(piece for piece in pieces if isinstance(piece, DataError))
    return pd.concat([table for table in tables if len(table)] or tables[:1])
