"""Fresh fits, curves and tables give a release's numbers, and so do the files that it saved."""

import re

import pytest

import survmodels as sv
from tests.release.programs import RELEASES, check, made, read

CASES = [(release, name, case) for release in RELEASES for name, case in read(release, "answers.json.xz").items()]
ALL = [pytest.param(case, id=f"{release.name}-{name}") for release, name, case in CASES]
SAVED = [
    pytest.param(case, release / "saved" / f"{name}.json", id=f"{release.name}-{name}")
    for release, name, case in CASES
    if "saved" in case
]
AFTER_SAVING_AGAIN = re.compile(r"res\.(params|predict|hazard\(|compare_lr_test)")


def test_the_first_release_is_recorded():
    assert "0.1.0" in [release.name for release in RELEASES]


@pytest.mark.parametrize("case", ALL)
def test_the_answers_are_the_same(case):
    check(made(case["code"]), case, case["answers"])


@pytest.mark.parametrize(("case", "path"), SAVED)
def test_a_saved_fit_opens_whole(case, path, tmp_path):
    res = sv.load(path)
    check(res, case, case["saved"])
    assert type(res) is type(made(case["code"]))
    assert all(versions in res.methods() for versions in case["versions"])

    res.save(tmp_path / "again.json")
    again = sv.load(tmp_path / "again.json")
    check(again, case, [question for question in case["saved"] if AFTER_SAVING_AGAIN.match(question)])
    assert str(again.summary()) == str(res.summary()) and again.methods() == res.methods()
