import io
import json

import pandas as pd
import pytest

import survmodels as sv
from survmodels.cli.output import as_csv
from tests.io import samples


@pytest.fixture
def write(tmp_path):
    def written(name, content):
        (tmp_path / name).write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return tmp_path / name

    return written


def same(result, right):
    assert result.status == 0, result.err
    assert result.out == as_csv(right)


def test_a_counts_table(run, write):
    counts = sv.datasets.load("nl_turkish_men")
    path, life = write("counts.csv", counts), sv.life_table(counts, by="group", convention="phe")
    words = ["--by", "group", "--convention", "phe", "--format", "csv"]
    same(run("lifetable", path, *words), life.table)
    gaps = life.life_expectancy([0, 45], reference={"group": "dutch"})
    same(run("lifetable", path, *words, "--at", 0, 45, "--reference", "group=dutch"), gaps)
    renamed = write("other.csv", counts.set_axis(["group", "Age", "Deaths", "pop"], axis=1))
    same(run("lifetable", renamed, *words, "--exposure", "pop"), life.table)


def test_its_own_output_reads_back(run, write):
    table = run("lifetable", write("wonder.txt", samples.WONDER), "--format", "csv").out
    again = run("lifetable", write("table.csv", table), "--by", "sex", "--ax", "ax", "--format", "csv")
    pd.testing.assert_series_equal(*(pd.read_csv(io.StringIO(text))["ex"] for text in (table, again.out)))


def test_causes(run, write, tmp_path):
    rates = sv.datasets.load("nl1986_causes")
    life = sv.life_table(rates, by="sex", cause="cause")
    words = ["lifetable", write("rates.csv", rates.rename(columns={"cause": "why"})), "--by", "sex", "--cause", "why"]
    same(run(*words, "--format", "csv", "--eliminate", "cancer"), life.eliminate("cancer").table)
    answer = json.loads(run(*words, "--format", "json").out, parse_constant=pytest.fail)
    assert [row["estimate"] for row in answer["elimination_gain"]] == life.elimination_gain(0)["estimate"].tolist()
    assert "If causes are independent" in run(*words, "--plot", tmp_path / "gains.pdf").out
    assert (tmp_path / "gains.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("reader", "texts", "by"),
    [
        (sv.read_hmd, [samples.HMD_DEATHS, samples.HMD_EXPOSURES], ["year", "sex"]),
        (sv.read_cbs, [samples.CBS], ["year", "sex"]),
        (sv.read_wonder, [samples.WONDER], ["year", "sex"]),
        (sv.read_eurostat, [samples.EUROSTAT_DEATHS, samples.EUROSTAT_POPULATION], ["year", "sex", "geo"]),
    ],
)
def test_straight_from_a_publisher(run, write, reader, texts, by):
    paths = [write(f"download{i}.txt", text) for i, text in enumerate(texts)]
    right = sv.life_table(reader(*paths).query("year == 2019 and sex == 'F'"), by=by).table
    same(run("lifetable", *paths, "--where", "year=2019", "sex=F", "--format", "csv"), right)


def test_bad_input_is_one_message(run, refused, write):
    counts = write("counts.csv", sv.datasets.load("nl_turkish_men"))
    assert "'group'" in refused("lifetable", counts)
    assert "Did you mean 'group'" in refused("lifetable", counts, "--by", "grup")
    assert "'phe'" in refused("lifetable", counts, "--by", "group", "--convention", "who")
    assert "from neither" in refused("lifetable", counts, counts)
    assert "no file" in refused("lifetable", counts.with_name("absent.csv"))
    assert "then that of the exposures" in refused("lifetable", write("deaths.txt", samples.HMD_DEATHS))
    assert "--decimal ','" in refused("lifetable", write("doubt.csv", "age;deaths;exposure\n0;1;1.234\n1;2;5.678"))
    suppressed = write("wonder.txt", samples.WONDER.replace("\t11\t", "\tSuppressed\t"))
    assert "--errors skip" in refused("lifetable", suppressed)
    assert run("lifetable", suppressed, "--errors", "skip").err.startswith("survmodels: warning: ")


def test_labels_cannot_act_in_a_spreadsheet_or_a_terminal(run, write):
    labels = ["=1+1", "+A1", "-2+3", "@SUM(1)", "a;=1", "\x1b[2J", "-5", "plain"]
    path = write("counts.csv", pd.DataFrame({"=g": labels, "age": 0, "deaths": 5, "exposure": 400}))
    table = pd.read_csv(io.StringIO(run("lifetable", path, "--by", "=g", "--format", "csv").out))
    assert set(table["'=g"]) == {"'=1+1", "'+A1", "'-2+3", "'@SUM(1)", "a;'=1", "\x1b[2J", "-5", "plain"}
    assert "\x1b" not in run("lifetable", path, "--by", "=g").out
