"""Every example in the manual of a release runs as it was written, with the same numbers."""

import pytest

from tests.release.programs import RELEASES, read, run_page
from tests.release.values import differences

PAGES = [
    pytest.param(page, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, page in read(release, "manual.json.xz").items()
]


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_give_the_same_numbers(page):
    outputs, found = iter(list(run_page(page["blocks"]))), []
    for code, then in page["outputs"]:
        now = next((output for statement, output in outputs if statement == code), None)
        found += list(differences(now, then, code))[:3]
    assert not found, "\n".join(found)
