"""Every example in the manual of a release runs as it was written, with the same numbers."""

import pytest

from tests.release import corrections
from tests.release.programs import RELEASES, read, run_page
from tests.release.values import differences

PAGES = [
    pytest.param(release.name, name, page, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, page in read(release, "manual.json.xz").items()
]


@pytest.mark.parametrize(("release", "name", "page"), PAGES)
def test_the_examples_give_the_same_numbers(release, name, page):
    outputs, found = iter(list(run_page(page["blocks"]))), []
    for code, then in page["outputs"]:
        now = next((output for statement, output in outputs if statement == code), None)
        changes = list(differences(now, then, code))[:3]
        if (release, name, code) not in corrections.MANUAL:
            found += changes
        elif not changes:
            found.append(f"{code} is listed as corrected, but gives what it gave")
    assert not found, "\n".join(found)
