"""Keywords that only some models take."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from survmodels.data.problems import suggestion


def with_options(function: Callable[..., Any], caller: str, options: Mapping[str, Any], *args: Any) -> Any:
    """Call ``function``; a keyword that it lacks or needs is a TypeError in the name of the user's own call."""
    known = {k: p for k, p in inspect.signature(function).parameters.items() if p.kind is p.KEYWORD_ONLY}
    for name in options:
        if name not in known:
            hint = f" {suggestion(name, known)}" if known else ""
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}.{hint}")
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in options:
            raise TypeError(f"{caller}() needs the keyword argument {name!r}.")
    return function(*args, **options)
