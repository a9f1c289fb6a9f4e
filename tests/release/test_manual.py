"""Every example in the manual of a release runs as it was written, with the same numbers."""

import ast
import re

import pytest

from tests.release.holding import check_page
from tests.release.programs import QUICK_IN_FULL, RELEASES, read

PAGES = {(release.name, name): page for release in RELEASES for name, page in read(release, "manual.json.xz").items()}


def statements(page):
    return [ast.dump(statement) for block in page["blocks"] for statement in ast.parse(block).body]


def latest_with_all_of(release, name):
    """The last release whose page has all the statements of this one, in their order. One run serves both.

    A page of the quick tests is not run as one of the long tests, or the reverse.
    """
    for other, other_name in reversed(PAGES):
        if other_name == name and (other in QUICK_IN_FULL) == (release in QUICK_IN_FULL):
            later = iter(statements(PAGES[other, name]))
            if all(statement in later for statement in statements(PAGES[release, name])):
                return other


RUN_AS = {key: latest_with_all_of(*key) for key in PAGES}
CONTAINED = [
    (old, name) for (old, name), new in RUN_AS.items() if PAGES[old, name]["blocks"] != PAGES[new, name]["blocks"]
]
LATEST = [
    pytest.param(old, name, marks=[pytest.mark.long] * (old not in QUICK_IN_FULL))
    for (old, name), new in RUN_AS.items()
    if old == new
]


def require_libraries(page):
    if any(re.search(r"MICEData\(.*rng=", block) for block in page["blocks"]):
        pytest.importorskip("statsmodels", minversion="0.15")


@pytest.mark.parametrize(("release", "name"), LATEST)
def test_the_examples_give_the_same_numbers(release, name):
    require_libraries(PAGES[release, name])
    for (other, other_name), page in PAGES.items():
        if other_name == name and RUN_AS[other, name] == release:
            check_page(other, name, page, PAGES[release, name]["blocks"])


@pytest.mark.long
@pytest.mark.parametrize(("release", "name"), CONTAINED)
def test_a_page_that_has_grown_since_also_runs_as_it_was(release, name):
    require_libraries(PAGES[release, name])
    check_page(release, name, PAGES[release, name], PAGES[release, name]["blocks"])
