from types import SimpleNamespace

import pytest

import survmodels as sv
from survmodels.cli import main


@pytest.fixture
def run(capsys):
    def called(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return called


@pytest.fixture
def refused(run):
    """Run a command that must fail, and give its one line of error."""

    def called(*words):
        result = run(*words)
        assert (result.status, result.out, result.err.count("\n")) == (2, "", 1), result
        assert result.err.startswith("survmodels: error: ")
        return result.err

    return called


@pytest.fixture(scope="session")
def cohort():
    table = sv.datasets.load("flchain").query("futime > 0").iloc[::8].reset_index(drop=True)
    years = table["futime"] / 365.25
    return table.assign(
        flc=table["flc"].astype(str),
        years=years,
        exit=table["age"] + years,
        whole=years.astype(int) + 1,
        expected=years * 0.02,
        count=1 + table.index % 3,
        cause=table["chapter"].map({"Neoplasms": "cancer"}).fillna("other").where(table["death"] == 1, "alive"),
        code=table["death"] * (1 + (table["chapter"] == "Neoplasms")),
    )


@pytest.fixture(scope="session")
def cohort_file(cohort, tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "cohort.csv"
    cohort.to_csv(path, index=False)
    return path
