"""How a result shows itself in a terminal and in a notebook."""

from html import escape

import pandas as pd


class Displayed:
    """Gives ``repr`` and notebook HTML to a class that can say its headline and show a table."""

    def _display(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        headline, table = self._display()
        return f"{headline}\n{table.to_string(max_rows=30, index=_labelled(table))}"

    def _repr_html_(self) -> str:
        headline, table = self._display()
        lines = "<br>".join(escape(line) for line in headline.splitlines())
        return f"<p>{lines}</p>\n{table.to_html(max_rows=30, index=_labelled(table), escape=True, border=0)}"


def _labelled(table: pd.DataFrame) -> bool:
    return not isinstance(table.index, pd.RangeIndex)


def guarded(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + cell if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell
