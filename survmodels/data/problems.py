"""What is raised when input is at fault, and the phrases that the messages share."""

from __future__ import annotations

import contextlib
import difflib
import functools
import inspect
import os
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import islice

import numpy as np

from survmodels.data.keywords import Option, find_options

__all__ = ["DataError", "DataWarning"]

# The package, and the modules whose decorators stand between its functions.
_INSIDE = os.path.dirname(os.path.dirname(__file__)) + os.sep, contextlib.__file__, functools.__file__
_VALUES_KEPT = 20
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)


class Message(Exception):
    """What errors and warnings share: a problem, its remedy, and what they are about, as fields."""

    def __init__(
        self,
        problem: str = "",
        remedy: str = "",
        *,
        column: Hashable | None = None,
        values: Iterable[object] = (),
        options: Collection[str] | None = None,
    ) -> None:
        super().__init__(f"{problem} {remedy}".rstrip())
        self.problem, self.remedy = problem, remedy
        self.column, self.values = column, tuple(islice(values, _VALUES_KEPT))
        self._keywords = options

    @property
    def options(self) -> tuple[Option, ...]:
        """The keyword arguments that the message names, in order, each with ``keyword`` and ``value``."""
        return tuple(option for _, option in find_options(str(self), self._keywords))

    def spelled(self, spell: Callable[[Option], str]) -> str:
        """The message with its options written for another interface.

        Parameters
        ----------
        spell : callable
            Gives the text for one of `options`.

        Returns
        -------
        str
            The problem and the remedy.

        Examples
        --------
        >>> DataError("The curve does not reach zero.", "Pass horizon=.").spelled(lambda option: f"--{option.keyword}")
        'The curve does not reach zero. Pass --horizon.'
        """
        text = str(self)
        for start, option in reversed(list(find_options(text, self._keywords))):
            text = text[:start] + spell(option) + text[start + len(option.text) :]
        return text


class DataError(Message, ValueError):
    """The input cannot give a right answer. The message is the ``problem`` followed by the ``remedy``.

    Parameters
    ----------
    problem : str
        What is wrong and where, in whole sentences.
    remedy : str
        What to do about it, in whole sentences.
    column : hashable, optional
        The column at fault.
    values : iterable, optional
        The values at fault. The first 20 are kept.
    options : collection of str, optional
        The keyword arguments that the message names. By default, all that it writes as ``horizon=`` or
        ``errors='skip'`` outside quotes and parentheses.

    Attributes
    ----------
    problem, remedy : str
        As given.
    column : hashable or None
        The column at fault, where the error is about one column.
    values : tuple
        The first values at fault, where the error is about values.
    options : tuple
        The keyword arguments that the message names, each with ``keyword`` and ``value``.

    Examples
    --------
    >>> import survmodels as sv
    >>> try:
    ...     sv.person_period({"months": [2], "left": [1]}, exit="month", event="left")
    ... except sv.DataError as error:
    ...     print(error.column, "|", error.problem, "|", error.remedy)
    month | There is no column 'month'. | Did you mean 'months'?
    """

    def with_context(self, prefix: str = "", advice: str = "") -> DataError:
        """The same error as a caller reports it, who knows more about where it arose.

        Parameters
        ----------
        prefix : str
            Put before the problem, such as ``"In the rates: "``.
        advice : str
            Sentences to put after the remedy.

        Returns
        -------
        DataError
            A new error, with the same column and values.

        Examples
        --------
        >>> DataError("'age' is negative.", "Correct it.").with_context("In the rates: ").problem
        "In the rates: 'age' is negative."
        """
        keywords = self._keywords
        if keywords is not None:
            keywords = [*keywords, *(option.keyword for _, option in find_options(advice))]
        remedy = f"{self.remedy} {advice}".strip()
        return DataError(prefix + self.problem, remedy, column=self.column, values=self.values, options=keywords)


class RowsError(DataError):
    """A ``fault`` in ``count`` rows, kept in pieces so that reports from several partitions can be added up."""

    def __init__(
        self, fault: str, count: int, labels: list[Hashable], advice: str, column: Hashable | None = None
    ) -> None:
        problem = f"{fault} in {format_count(count, 'row')} ({format_list(labels)})."
        super().__init__(problem, f"{advice}.", column=column)
        self.fault, self.count, self.labels, self.advice = fault, count, labels, advice

    def __reduce__(self) -> tuple[type[RowsError], tuple[str, int, list[Hashable], str, Hashable | None]]:
        return type(self), (self.fault, self.count, self.labels, self.advice, self.column)

    @classmethod
    def merged(cls, errors: list[DataError]) -> DataError:
        """The first of the errors, counting the rows of all that report the same fault."""
        if not isinstance(first := errors[0], cls):
            return first
        same = [error for error in errors if isinstance(error, cls) and error.fault == first.fault]
        labels = [label for error in same for label in error.labels]
        return cls(first.fault, sum(error.count for error in same), labels, first.advice, first.column)


class DataWarning(Message, UserWarning):
    """There is an answer, but something about the input should be known before it is used.

    Parameters
    ----------
    problem : str
        What should be known, in whole sentences.
    remedy : str
        What can be done about it, if anything.
    column : hashable, optional
        The column concerned.
    values : iterable, optional
        The values concerned. The first 20 are kept.
    options : collection of str, optional
        The keyword arguments that the message names, as for `DataError`.

    Attributes
    ----------
    problem, remedy, column, values, options
        As for `DataError`.

    Examples
    --------
    >>> import warnings
    >>> import survmodels as sv
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sv.DataWarning)
    ...     periods = sv.person_period({"months": [2, 0], "left": [1, 0]}, exit="months", event="left")
    >>> caught[0].message.remedy
    'To keep them, give them some follow-up.'
    """


@contextmanager
def each_warning_once(said: set[str]) -> Iterator[None]:
    """Within this block, `warn` passes over the problems in ``said``, and adds the others to it."""
    token = _SAID.set(said)
    try:
        yield
    finally:
        _SAID.reset(token)


class _Everything(set[str]):
    def __contains__(self, problem: object) -> bool:
        return True


def silenced() -> AbstractContextManager[None]:
    """Within this block `warn` says nothing, as is right where a question is asked again for its interval."""
    return each_warning_once(_Everything())


def warn(
    problem: str,
    remedy: str = "",
    category: type[Warning] = DataWarning,
    *,
    column: Hashable | None = None,
    values: Iterable[object] = (),
    options: Collection[str] | None = None,
) -> None:
    """Warn, pointing at the first line outside the package.

    A warning of a foreign category, such as statsmodels' ``ConvergenceWarning``, gets ``problem`` and ``remedy`` too.
    """
    if (said := _SAID.get()) is not None:
        if problem in said:
            return
        said.add(problem)
    if issubclass(category, DataWarning):
        warning: Warning = category(problem, remedy, column=column, values=values, options=options)
    else:
        warning = category(f"{problem} {remedy}".rstrip())
        vars(warning).update(problem=problem, remedy=remedy)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def format_value(value: object) -> str:
    """One value as a message shows it: text in quotes, numbers without needless digits."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def format_list(values: Iterable[object], limit: int = 5) -> str:
    """The first few values, such as ``'a', 'b', 'c', ...``."""
    first = list(islice(values, limit + 1))
    return ", ".join([format_value(v) for v in first[:limit]] + ["..."] * (len(first) > limit))


def format_count(count: float, noun: str) -> str:
    """``1 row`` or ``3 rows``."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def format_people(subject: Hashable, labels: Collection[object]) -> str:
    """The count of some people and their first labels, such as ``2 people ('id' 7, 12)``."""
    count = f"{len(labels):,} {'person' if len(labels) == 1 else 'people'}"
    return f"{count} ({format_value(subject)} {format_list(labels)})"


def people_error(problem: str, remedy: str, subject: Hashable, people: Collection[object]) -> DataError:
    """``<problem>, for 2 people ('id' 7, 12). <remedy>``"""
    return DataError(f"{problem}, for {format_people(subject, people)}.", remedy, column=subject, values=people)


def rows(labels: Collection[object]) -> str:
    """The count of some rows and their first labels, such as ``2 rows ('r001', 'r007')``."""
    return f"{format_count(len(labels), 'row')} ({format_list(labels)})"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of the ``known`` names, or lists them."""
    names = {str(k).casefold(): k for k in known}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    return (
        f"Did you mean {format_value(names[close[0]])}?" if close else f"Choose from {format_list(names.values(), 12)}."
    )


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value of a keyword that is not among its choices."""
    if not any(value is choice or (isinstance(value, type(choice)) and value == choice) for choice in choices):
        raise DataError(
            f"{option}={format_value(value)} is not known.", f"Choose from {format_list(choices, 20)}.", values=[value]
        )
