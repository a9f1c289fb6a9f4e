"""Headers of several rows: group names above or below the column names, and tables side by side."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from survmodels.io.cells import is_number, is_word
from survmodels.io.layout import Row, filled, is_units, numeric_columns

# The columns that tell stacked tables apart.
KEYS = ("table", "group", "year", "sex")
YEAR = re.compile(r"(1[5-9]|2[01])[0-9]{2}\**")
_SEX = re.compile(
    r"[fmvw]|(fe)?males?|(wo)?m[ae]n|boys|girls|mannen|vrouwen|m[\xe4a]nner|frauen|m[\xe4a]nnlich|weiblich|hommes|"
    r"femmes|hombres|mujeres|varones|maschi|femmine|uomini|donne|homens|mulheres|m[\xe4\xe6]nd?|menn|kvinn[oe]r|"
    r"kvinder|miehet|naiset",
    re.IGNORECASE,
)
_BOTH = re.compile(
    r"t|tota+le?t?|all|(all )?(persons|people)|both( sexes)?|(totaal )?mannen en vrouwen|insgesamt|ensemble|"
    r"ambos sexos|i alt|yhteens\xe4",
    re.IGNORECASE,
)
_AGE = re.compile(
    r"x|(exact |attained |vollendetes )?(age|\xe2ge|alter|leeftijd|edad|et\xe0|[\xe5a]lder|ik\xe4)"
    r"( group)?( \(?(x|(in )?years)\)?)*",
    re.IGNORECASE,
)
_MOST_ROWS = 4  # above the names, and below them


@dataclass
class Header:
    """What the rows of a header say of each column.

    Attributes
    ----------
    names
        One for each column, with the names of its groups where it would occur twice without them.
    start
        The position of the first row of data.
    tiered
        Whether more was needed than one row of names and one of units.
    blocks
        For tables side by side: under the label of each, the name of each of its columns by position.
    """

    names: list[str]
    start: int
    tiered: bool = False
    blocks: dict[str, dict[int, str]] = field(default_factory=dict)


def key_name(labels: Sequence[str], otherwise: str) -> str:
    """``sex`` or ``year`` for a column of such labels."""
    if sum(bool(_SEX.fullmatch(label)) for label in labels) > 1 and all(
        _SEX.fullmatch(label) or _BOTH.fullmatch(label) for label in labels
    ):
        return "sex"
    return "year" if all(map(YEAR.fullmatch, labels)) else otherwise


def one_row(rows: Sequence[Row], top: int) -> Header:
    """The names in one row. A row of units below it is passed over."""
    start = top + 1
    return Header(_texts(rows[top], 0), start + (start < len(rows) and is_units(rows[start], rows[start + 1 :])))


def several_rows(rows: Sequence[Row], top: int) -> Header:
    """The header around the row at ``top``. Other rows enter the names only as far as those would be repeated."""
    plain = one_row(rows, top)
    below = _rows_below(rows, top)
    if not _repeated(plain.names) and max(below, default=top) < plain.start:
        return plain
    width = max(len(rows[i]) for i in (top, *below))
    nearest = top - 1 if top and filled(rows[top - 1]) else top - 2
    above = list(takewhile(lambda i: filled(rows[i]), range(nearest, max(nearest - _MOST_ROWS, -1), -1)))
    text = {i: _texts(rows[i], width)[:width] for i in (*above, top, *below)}
    own = [top, *(i for i in below if not is_units(rows[i], rows[i + 1 : i + 31]))]
    base = max(own, key=lambda i: (len(filled(text[i][1:])), i))
    repeated = _repeated(text[base])
    tiers = {base: text[base]}
    for i in sorted(set(text) - {base}, key=lambda i: (i < top, abs(i - base))):
        if not _repeated(_joined(tiers, repeated)):
            break
        if labels := _spread(text[i], text[base], repeated):
            tiers[i] = labels
    names = list(text[base])
    joined = _joined(tiers, repeated)
    if _repeated(joined) and not below:
        return plain
    for j, name in zip(repeated, joined, strict=True):
        names[j] = name
    # A name such as "Age" may stand in any row of the header. Higher up, a lone cell is a title.
    others = [text[i] for i in sorted(text, key=lambda i: abs(i - base)) if i >= top or i in tiers]
    stubs = range(repeated[0] if repeated else 1)
    for j in stubs:
        names[j] = names[j] or next((row[j] for row in others if row[j]), "")
    header = Header(names, max([plain.start - 1, *below]) + 1, tiered=True)
    if repeated and not _repeated(joined) and all(j in stubs or j in repeated for j in range(width) if names[j]):
        _find_blocks(header, tiers, base, repeated)
    return header


def _texts(row: Row, width: int) -> list[str]:
    return [" ".join(str(cell).split()) for cell in row] + [""] * (width - len(row))


def _bare(name: str) -> str:
    """A name without the stars that point to a note."""
    return name.rstrip("* ")


def _repeated(names: Sequence[str]) -> list[int]:
    """The positions of names that occur twice; if there are such, also of those that differ from them by a star."""
    if len(set(filled(names))) == len(filled(names)):
        return []
    counts = Counter(map(_bare, names))
    return [j for j, name in enumerate(names) if name and counts[_bare(name)] > 1]


def _rows_below(rows: Sequence[Row], top: int) -> list[int]:
    """The rows between ``top`` and the data that go on with the header."""
    names = _texts(rows[top], 0)
    unfinished = bool(_repeated(names))
    found: list[int] = []
    for i in range(top + 1, min(top + 1 + _MOST_ROWS, len(rows) - 1)):
        row, cells = rows[i], filled(rows[i])
        if not cells:
            continue
        years = unfinished and row[:1] == [""] and all(YEAR.fullmatch(str(cell)) for cell in cells)
        if any(map(is_number, cells)) and not years:
            break
        above_numbers = [j for j in numeric_columns(rows[i + 1 : i + 31], len(row)) if j and is_word(row[j])]
        names_stub = unfinished and bool(filled(rows[i - 1])) and len(cells) == 1 and row[0] != "" and not names[0]
        set_apart = row[0] == "" and not filled(rows[i + 1])
        if not (years or names_stub or (above_numbers and (set_apart or (unfinished and len(cells) > 1)))):
            break
        found.append(i)
    return found


def _joined(tiers: dict[int, list[str]], columns: Sequence[int]) -> list[str]:
    return [" ".join(tiers[i][j] for i in sorted(tiers) if tiers[i][j]) for j in columns]


def _spread(row: list[str], names: list[str], repeated: list[int]) -> list[str] | None:
    """Each label of a row on all the columns that it heads, or None unless it is clear which those are."""
    runs: list[list[int]] = []  # a new run begins where a name comes again
    for j in repeated:
        if not runs or _bare(names[j]) in {_bare(names[k]) for k in runs[-1]}:
            runs.append([])
        runs[-1].append(j)
    if all(row[j] for j in repeated):
        return row if len({row[j] for j in repeated}) > 1 else None
    spread = [""] * len(row)
    label, end = "", 0
    each_has_one = all(len({row[j] for j in run} - {""}) == 1 for run in runs)
    for run in runs:
        inside = [row[j] for j in run if row[j]]
        if inside and not each_has_one and inside != [row[run[0]]]:
            return None
        # A label in a merged cell begins at its first column, or in the margin before it.
        label = next(iter(inside or [cell for cell in row[end : run[0]][::-1] if cell]), label)
        if not label:
            return None
        for j in run:
            spread[j] = label
        end = run[-1] + 1
    return spread if len({spread[j] for j in repeated}) > 1 else None


def _find_blocks(header: Header, tiers: dict[int, list[str]], base: int, repeated: list[int]) -> None:
    """Tell whether the groups are populations, each with the same columns.

    That is so for the sexes, and for any groups in a table by age. The visits of a cohort are not: to stack those
    would count each person twice.
    """
    stubs = [name for name in header.names[: repeated[0]] if name]
    by_sex = [i for i in tiers if key_name(list({tiers[i][j] for j in repeated}), "") == "sex"]
    by_age = len(stubs) <= 1 and _AGE.fullmatch(stubs[0] if stubs else tiers[base][repeated[0]])
    if not (by_sex or by_age):
        return
    level = by_sex[0] if by_sex else min(set(tiers) - {base})
    rest = _joined({i: labels for i, labels in tiers.items() if i != level}, repeated)
    blocks: dict[str, dict[int, str]] = {}
    for j, name in zip(repeated, rest, strict=True):
        blocks.setdefault(tiers[level][j], {})[j] = name
    first = next(iter(blocks.values()))
    if any(sorted(block.values()) != sorted(first.values()) for block in blocks.values()):
        return
    shared = dict(enumerate(header.names[: repeated[0]]))
    names = [*shared.values(), *first.values()]
    ages = [name for name in names if _AGE.fullmatch(name)]
    age = dict.fromkeys(ages[:1], "age") if "age" not in names else {}
    header.blocks = {
        label: {j: age.get(name, name) for j, name in (shared | block).items()} for label, block in blocks.items()
    }
