"""A release's pickles open, rows included."""

import datetime
import pickle
import re
import tarfile
from functools import cache
from importlib.metadata import version

import numpy as np
import pytest

import survmodels as sv
from tests.release.holding import CASES, check_stored, heard, is_long, quick
from tests.release.programs import RELEASES, made, read

PICKLES = [
    pytest.param(
        case, state, asked, id=f"{case}-{state}{'-in-full' * long}", marks=[pytest.mark.long] * (long or is_long(case))
    )
    for case in CASES
    for state, questions in case.record["pickles"].items()
    for few in [quick(case, questions)]
    for asked, long in [(few, False), (questions, True)][: 1 + (few != questions)]
]


@cache
def unpacked(release):
    with tarfile.open(release / "pickles.tar.xz") as bundle:
        return {entry.name: bundle.extractfile(entry).read() for entry in bundle}


@pytest.mark.parametrize(("case", "state", "questions"), PICKLES)
def test_a_pickle_opens_whole(case, state, questions, tmp_path):
    path, has_rows = tmp_path / "kept.pickle", state != "without_rows"
    path.write_bytes(unpacked(case.folder)[f"{case.name}.{state}"])
    res, said = heard(sv.load_pickle, path)
    # The rows of a Dask fit are a graph: in 0.1.0 of that release's functions, and later of that Dask's.
    if case.name == "dask" and (case.release == "0.1.0" or case.record["dask_version"] != version("dask")):
        assert len(said) in ([1] if case.release == "0.1.0" else [0, 1])
        assert all(re.search("Dask.*without rows", words) for words in said)
        questions, has_rows = [q for q in case.record["saved"] if "compare_lr_test" not in q], False
    else:
        assert not (said if has_rows else case.unexpected(said))
    assert type(res) is type(made(case.record["code"]))
    if case.name == "cox_groups" and case.release == "0.2.0":  # which pickled the rows without their labels
        has_rows = False
    check_stored(res, case, questions, has_rows=has_rows, on_opening=said)
    if state == "without_rows":
        with pytest.raises(sv.DataError, match="fitted rows"):
            res.residuals()


def first(name):
    return unpacked(RELEASES[0])[name]


@pytest.fixture
def opened(tmp_path):
    def load(content):
        (tmp_path / "kept.pickle").write_bytes(content)
        return sv.load_pickle(tmp_path / "kept.pickle")

    return load


def fresh(name):
    return made(read(RELEASES[0], "answers.json.xz")[name]["code"])


def test_attributes_of_the_user_are_kept_and_those_of_the_release_are_not(opened):
    # Before the pickle's last instruction go those that set res.note = "final" and res._use_t = True.
    res = opened(first("cox.asked")[:-1] + b"}Vnote\nVfinal\nsV_use_t\n\x88sb.")
    assert res.note == "final" and res.use_t
    assert not {"_estimate", "_baseline", "_use_t"} & set(vars(res))
    assert list(vars(res.model)) == ["internals"]


@pytest.mark.parametrize("name", ["causes", "mixed_causes", "frailty_shared", "fine_gray", "poisson", "own_law"])
def test_an_old_fit_has_the_rows_of_a_fresh_one_and_can_be_pickled_again(name, opened):
    again = pickle.dumps(opened(first(f"{name}.new")))
    assert b"release_pickles" not in again
    res = pickle.loads(again)
    assert res.internals.data.fingerprint == fresh(name).internals.data.fingerprint
    np.testing.assert_allclose(res.model.fit().params, fresh(name).params, rtol=1e-6, atol=1e-8)


def test_fits_on_dask_are_not_taken_to_have_the_same_rows(opened):
    with pytest.warns(sv.DataWarning, match="Dask"):
        one, other = opened(first("dask.new")), opened(first("dask.new"))
    with pytest.raises(sv.DataError, match="cannot be compared"):
        one.compare_lr_test(other)


@pytest.mark.parametrize("protocol", [0, 2, pickle.HIGHEST_PROTOCOL])
def test_todays_pickles_and_ordinary_ones_open(protocol, opened):
    plain = {"set": {1, 2}, "date": datetime.date(2020, 1, 1), "class": sv.CoxPH, "nothing": None}
    found = opened(pickle.dumps([plain, fresh("cox"), fresh("own_law"), fresh("kaplan_meier")], protocol))
    assert found[0] == plain
    np.testing.assert_allclose(found[1].residuals(), fresh("cox").residuals(), atol=1e-10)
    assert found[2].params.equals(fresh("own_law").params)
    assert found[3].table.equals(fresh("kaplan_meier").table)


def test_a_public_class_or_function_is_found_where_the_release_had_it(opened):
    assert opened(b"csurvmodels.models.cox\nCoxPH\n.") is sv.CoxPH
    assert opened(b"csurvmodels.data.splitting\nsplit_follow_up\n.") is sv.split_follow_up


@pytest.mark.parametrize("content", [b"", b"age,deaths\n1,2\n", b"cause,deaths\n1,2\n", b"PK\x03\x04", b'{"a": 1}'])
def test_a_file_that_is_no_pickle_is_refused(content, opened):
    with pytest.raises(sv.DataError, match=r"kept\.pickle.*not a pickle"):
        opened(content)


@pytest.mark.parametrize("length", [1, 40, 5000, -1])
def test_a_truncated_pickle_is_refused(length, opened):
    with pytest.raises(sv.DataError, match="cut short"):
        opened(first("cox.new")[:length])


def test_a_saved_fit_is_sent_to_load(tmp_path):
    fresh("cox").save(tmp_path / "fit.json")
    for path in (tmp_path / "fit.json", RELEASES[0] / "saved" / "cox.json"):
        with pytest.raises(sv.DataError, match=r"sv\.load\(path\)"):
            sv.load_pickle(path)


def test_a_class_that_cannot_be_found_is_named(opened):
    with pytest.raises(sv.DataError, match=r"LinearXX from the module tests\.release\.own_law"):
        opened(first("own_law.new").replace(b"LinearPH", b"LinearXX"))
    with pytest.raises(sv.DataError, match=r"survmodels\.later\.Thing, which this version"):
        opened(b"csurvmodels.later\nThing\n.")


def test_a_missing_file_is_not_called_damaged(tmp_path):
    with pytest.raises(FileNotFoundError):
        sv.load_pickle(tmp_path / "absent.pickle")
