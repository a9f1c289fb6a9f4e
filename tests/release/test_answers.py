"""Fresh fits, curves and tables give a release's numbers, and so do the files that it saved."""

import json
import re

import pytest

import survmodels as sv
from tests.release import public_laws
from tests.release.holding import CASES, check_fresh, check_stored, heard, is_long, quick
from tests.release.programs import RELEASES, made, quietly

SAVED = [case for case in CASES if "saved" in case.record]
AFTER_SAVING_AGAIN = re.compile(r"res\.(params|predict|hazard\(|compare_lr_test)")


def opened(path, case, questions):
    res, said = heard(sv.load, path, models=public_laws.MODELS if case.name.startswith("public_law") else ())
    assert not case.unexpected(said)
    check_stored(res, case, questions, has_rows=False, on_opening=said)
    return res


def test_the_releases_are_recorded():
    assert {"0.1.0", "0.2.0", "0.3.0"} <= {release.name for release in RELEASES}


def test_the_quick_tests_open_a_file_of_each_format():
    paths = [case.folder / "saved" / f"{case.name}.json" for case in SAVED if not is_long(case)]
    assert {json.loads(path.read_bytes())["version"] for path in paths} >= {1, 2, 3}


@pytest.mark.parametrize("name", dict.fromkeys(case.name for case in CASES))
def test_the_answers_are_the_same(name):
    for case in CASES:
        if case.name == name:
            check_fresh(case)


@pytest.mark.parametrize("case", [pytest.param(c, marks=[pytest.mark.long] * is_long(c)) for c in SAVED], ids=str)
def test_a_saved_fit_opens_whole(case, tmp_path):
    questions = quick(case, case.record["saved"])
    res = opened(case.folder / "saved" / f"{case.name}.json", case, questions)
    assert type(res) is type(made(case.record["code"]))
    with quietly():
        summary, methods = str(res.summary()), res.methods()
        res.save(tmp_path / "again.json")
    assert all(versions in methods for versions in case.record["versions"])

    questions = [question for question in questions if AFTER_SAVING_AGAIN.match(question) or case.corrections(question)]
    again = opened(tmp_path / "again.json", case, questions)
    with quietly():
        assert str(again.summary()) == summary and again.methods() == methods


@pytest.mark.long
@pytest.mark.parametrize("case", [c for c in SAVED if quick(c, c.record["saved"]) != c.record["saved"]], ids=str)
def test_a_saved_fit_answers_what_an_earlier_one_was_asked_too(case):
    opened(case.folder / "saved" / f"{case.name}.json", case, case.record["saved"])
