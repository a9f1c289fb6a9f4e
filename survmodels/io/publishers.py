"""Which publisher a file comes from, for callers that take any counts table."""

import re

from survmodels.data.problems import silenced
from survmodels.io.cbs import is_cbs_header
from survmodels.io.eurostat_formats import is_eurostat_header
from survmodels.io.hmd import is_hmd_header
from survmodels.io.sheet import read_sheet
from survmodels.io.source import Source, errors_name_file
from survmodels.io.wonder import is_wonder_header

_HEADERS = {"eurostat": is_eurostat_header, "cbs": is_cbs_header, "wonder": is_wonder_header, "hmd": is_hmd_header}


def publisher_of(source: Source) -> str | None:
    """``"hmd"``, ``"cbs"``, ``"wonder"``, ``"eurostat"``, or None for a table of the user's own."""
    with errors_name_file(source), silenced():  # the reader will say it again
        sheet = read_sheet(source, header=lambda names: any(test(names) for test in _HEADERS.values()))
    names = list(sheet.cells.columns)
    folded = {name.casefold() for name in names}
    found = next((name for name, test in _HEADERS.items() if test(names)), None)
    if "exposure" in folded:
        return None
    if found == "hmd" and "female" not in folded and not re.search("life table", " ".join(sheet.title), re.I):
        return None
    return found
