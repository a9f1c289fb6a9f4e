"""A release's pickles open, rows included."""

import tarfile
from functools import cache
from importlib.metadata import version

import pytest

import survmodels as sv
from tests.release.programs import RELEASES, check, made, read

pytestmark = pytest.mark.skipif(not hasattr(sv, "load_pickle"), reason="there is no load_pickle")

PICKLES = [
    pytest.param(release, name, state, id=f"{release.name}-{name}-{state}")
    for release in RELEASES
    for name, case in read(release, "answers.json.xz").items()
    for state in case["pickles"]
]


@cache
def unpacked(release):
    with tarfile.open(release / "pickles.tar.xz") as bundle:
        return {entry.name: bundle.extractfile(entry).read() for entry in bundle}


@pytest.mark.parametrize(("release", "name", "state"), PICKLES)
def test_a_pickle_opens_whole(release, name, state, tmp_path):
    case, path = read(release, "answers.json.xz")[name], tmp_path / "kept.pickle"
    path.write_bytes(unpacked(release)[f"{name}.{state}"])
    res = sv.load_pickle(path)
    assert type(res) is type(made(case["code"]))
    questions = case["pickles"][state]
    if "dask_version" in case and case["dask_version"] != version("dask"):
        # The rows are a Dask graph, which only the version of Dask that pickled it can compute.
        questions = [question for question in case["saved"] if "compare_lr_test" not in question]
    check(res, case, questions)
    if state == "without_rows":
        with pytest.raises(sv.DataError, match="fitted rows"):
            res.residuals()
