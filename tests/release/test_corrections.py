"""An exemption covers one recorded answer, which did change, and gives a reason."""

import pytest

import survmodels as sv
from tests.release import corrections
from tests.release.programs import HERE, answer, check, made, read
from tests.release.values import differences


def has_changed(release, name, question):
    case = read(HERE / "records" / release, "answers.json.xz")[name]
    then = case["answers"][question]
    try:
        return any(differences(answer(question, made(case["code"]), case), then))
    except sv.DataError:  # what was answered wrongly is now refused
        return True


def test_every_exemption_is_needed_and_has_a_reason():
    assert [key for key in corrections.ANSWERS if not has_changed(*key)] == []
    for release, page, statement in corrections.MANUAL:  # test_manual.py holds these to have changed
        assert statement in dict(read(HERE / "records" / release, "manual.json.xz")[page]["outputs"])
    assert all(reason.strip() for reason in [*corrections.ANSWERS.values(), *corrections.MANUAL.values()])


def test_an_exemption_covers_one_answer_of_one_case(monkeypatch):
    cases = read(HERE / "records" / "0.1.0", "answers.json.xz")
    monkeypatch.setattr(corrections, "ANSWERS", {("0.1.0", "gompertz", "res.params"): "An example."})
    other = made(cases["exponential"]["code"])
    check(other, cases["gompertz"], ["res.params"])
    with pytest.raises(AssertionError, match=r"res\.bse"):
        check(other, cases["gompertz"], ["res.params", "res.bse"])
    with pytest.raises(AssertionError, match=r"res\.params"):
        check(other, cases["weibull"], ["res.params"])
    assert not has_changed("0.1.0", "gompertz", "res.params")
