"""What is raised when input is at fault, and the phrases that the messages share."""

import difflib
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any

import numpy as np

__all__ = ["DataError", "DataWarning"]

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DataError(ValueError):
    """The input cannot give a right answer. The message is the ``problem`` followed by the ``remedy``."""

    def __init__(self, problem: str = "", remedy: str = "") -> None:
        super().__init__(f"{problem} {remedy}".rstrip())
        self.problem, self.remedy = problem, remedy


class RowsError(DataError):
    """A problem in some rows, kept in pieces so that reports from several partitions can be added up."""

    def __init__(self, problem: str, count: int, labels: list[Any], remedy: str) -> None:
        super().__init__(f"{problem} in {format_count(count, 'row')} ({format_list(labels)}).", f"{remedy}.")
        self.args = problem, count, labels, remedy

    def __str__(self) -> str:
        problem, count, labels, remedy = self.args
        return f"{problem} in {format_count(count, 'row')} ({format_list(labels)}). {remedy}."

    @classmethod
    def merged(cls, errors: list[DataError]) -> DataError:
        """The first of the errors, counting the rows of all that report the same problem."""
        if not isinstance(first := errors[0], cls):
            return first
        same = [e.args for e in errors if isinstance(e, cls) and e.args[0] == first.args[0]]
        return cls(first.args[0], sum(a[1] for a in same), [label for a in same for label in a[2]], first.args[3])


class DataWarning(UserWarning):
    """There is an answer, but something about the input should be known before it is used."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first line outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def format_value(value: Any) -> str:
    """One value as a message shows it: text in quotes, numbers without needless digits."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def format_list(values: Iterable[Any], limit: int = 5) -> str:
    """The first few values, such as ``'a', 'b', 'c', ...``."""
    first = list(islice(values, limit + 1))
    return ", ".join([format_value(v) for v in first[:limit]] + ["..."] * (len(first) > limit))


def format_count(count: float, noun: str) -> str:
    """``1 row`` or ``3 rows``."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def rows(labels: Collection[Any]) -> str:
    """The count of some rows and their first labels, such as ``2 rows ('r001', 'r007')``."""
    return f"{format_count(len(labels), 'row')} ({format_list(labels)})"


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest of the ``known`` names, or lists them."""
    names = {str(k).casefold(): k for k in known}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    return (
        f"Did you mean {format_value(names[close[0]])}?" if close else f"Choose from {format_list(names.values(), 12)}."
    )


def check_choice(option: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value of a keyword that is not among its choices."""
    if not any(value is choice or (isinstance(value, type(choice)) and value == choice) for choice in choices):
        raise DataError(f"{option}={format_value(value)} is not known. Choose from {format_list(choices, 20)}.")
