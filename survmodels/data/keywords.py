"""The notation in which a message names a keyword argument, and its one reader.

A message names an option as Python code would: ``horizon=``, ``errors='skip'``, or ``read_table(header=)`` for one of
another function. The user's own text stands in quotes, and rows and groups in parentheses, so neither is taken for an
option. Another interface, such as the command line, gets each as an `Option` and spells it in its own way.
"""

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NAME = r"[a-z][a-z0-9_]*"
_LITERAL = (
    rf"{_QUOTED}|True\b|False\b|-?[0-9]+(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?"
    rf"|\{{(?:{_QUOTED}|[^{{}}'\"])*\}}|\[(?:{_QUOTED}|[^\[\]'\"])*\]"
)
_TOKEN = re.compile(
    rf"(?<!\w)(?:{_QUOTED})"
    rf"|(?<!\S){_NAME}\((?P<of_function>{_NAME})=\)"
    rf"|(?<!\S)(?P<keyword>{_NAME})=(?P<value>{_LITERAL})?(?=[\s,;:]|\.(?!\w)|$)"
    r"|(?P<open>\()|(?P<close>\))"
)


@dataclass(frozen=True)
class Option:
    """A keyword argument that a message names.

    Attributes
    ----------
    keyword : str
        Such as ``"errors"``.
    value : object
        The value that the message gives it, such as ``"skip"``, or None.
    text : str
        How the message writes it, such as ``"errors='skip'"``.
    """

    keyword: str
    value: object
    text: str


def find_options(message: str, keywords: Collection[str] | None = None) -> Iterator[tuple[int, Option]]:
    """Each option that a message names, with the position at which it starts; if given, only these ``keywords``.

    Examples
    --------
    >>> message = "In 1 group (sex='F'): 'by= x' is missing. Pass horizon= or errors='skip'."
    >>> [(option.keyword, option.value) for _, option in find_options(message)]
    [('horizon', None), ('errors', 'skip')]
    """
    depth = 0
    for token in _TOKEN.finditer(message):
        depth = max(0, depth + bool(token["open"]) - bool(token["close"]))
        keyword = token["keyword"] or token["of_function"]
        if not keyword or depth or (keywords is not None and keyword not in keywords):
            continue
        try:
            value = ast.literal_eval(token["value"] or "None")
        except (ValueError, SyntaxError, TypeError):  # a sketch such as {...}, not a value
            continue
        yield token.start(), Option(keyword, value, token[0])
