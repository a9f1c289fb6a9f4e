"""What the clock of an analysis measures."""

import re
from collections.abc import Hashable
from typing import Literal, TypeAlias

TimeScale: TypeAlias = Literal["age", "time", "period"]

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_AGE = re.compile(
    r"(entry|enter|start|in|base|baseline|first|min|init)?"
    r"ages?(at[a-z]*|in|ent|entry|enter|start|base|baseline|bl|beg|begin|first|diag|dx|rec|yrs?|years?)?"
)


def names_an_age(name: Hashable) -> bool:
    """Whether a column or an expression has the word age in it.

    Examples
    --------
    >>> [names_an_age(name) for name in ("age", "age_in", "entryAge", "agein", "stage_start", "marriage", "agency")]
    [True, True, True, True, False, False, False]
    """
    return any(_AGE.fullmatch(word.lower()) for word in _WORD.findall(str(name)))


def default_time_scale(entry: str | None) -> TimeScale:
    """The time scale of follow-up when the user does not state it: age if the entry is named as an age."""
    return "age" if entry is not None and names_an_age(entry) else "time"
