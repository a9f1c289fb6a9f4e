"""Attributes that only some fits have, such as those that need the fitted rows."""

from collections.abc import Iterator
from contextlib import contextmanager

from survmodels.data.problems import DataError


class UnavailableError(DataError, AttributeError):
    """A `DataError` that ``hasattr``, `inspect` and statsmodels' tools take for a missing attribute."""


@contextmanager
def as_attribute() -> Iterator[None]:
    """For the body of a property."""
    try:
        yield
    except DataError as error:
        raise UnavailableError(error.problem, error.remedy) from None
