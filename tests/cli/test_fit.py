import io
import json
import shlex
import sys

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from survmodels.cli.choices import MODELS

AGE = "Surv(age, exit, death) ~ sex + flc"
TIME = "Surv(years, death) ~ sex"
CASES = [
    ("gompertz", AGE, "--shape sex --freq-weights count", {"shape": "sex", "freq_weights": "count"}),
    ("gompertz", AGE, "--frailty gamma --shared sample_yr", {"frailty": "gamma", "shared": "sample_yr"}),
    ("weibull", AGE, "--prob-weights count", {"prob_weights": "count"}),
    ("exponential", AGE, "", {}),
    ("makeham", AGE, "--background additive", {"background": "additive"}),
    ("piecewise", AGE, "--breaks 70 80 90", {"breaks": [70, 80, 90]}),
    ("spline", TIME, "--df 2", {"df": 2}),
    ("spline", TIME, "--knots 2 6 --scale hazard", {"knots": [2, 6], "scale": "hazard"}),
    ("cox", TIME, "--tvc sex=np.log(t)", {"tvc": {"sex": "np.log(t)"}}),
    ("fine-gray", "Surv(years, code) ~ sex", "--cause 2 --censoring flc", {"cause": 2, "censoring": "flc"}),
    ("weibull-aft", TIME, "", {}),
    ("lognormal", TIME, "", {}),
    ("loglogistic", TIME, "--shape sex", {"shape": "sex"}),
    ("gamma", TIME, "", {}),
    ("cox", AGE, "--ties breslow", {"ties": "breslow"}),
    (
        "discrete",
        "Surv(whole, death) ~ sex",
        "--baseline period --link cloglog",
        {"baseline": "period", "link": "cloglog"},
    ),
    ("aalen", TIME, "", {}),
    ("discrete", "Surv(whole, death) ~ sex", "--link probit", {"link": "probit"}),
    ("poisson", "death ~ sex", "--expected expected", {"expected": "expected"}),
    ("poisson", "death ~ sex", "--exposure years", {"exposure": "years"}),
    ("fine-gray", "Surv(years, code) ~ sex", "--cause 2", {"cause": 2}),
    (
        "fine-gray",
        "Surv(years, cause) ~ sex",
        "--cause cancer --censored alive",
        {"cause": "cancer", "censored": "alive"},
    ),
]


def table_of(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def strict(result):
    assert result.status == 0, result.err
    return json.loads(result.out, parse_constant=pytest.fail)


@pytest.mark.parametrize(("model", "formula", "words", "keywords"), CASES)
def test_each_model_gives_what_the_library_gives(run, cohort, cohort_file, model, formula, words, keywords):
    answer = strict(run("fit", cohort_file, formula, "--model", model, *words.split(), "--format", "json"))
    fit = MODELS[model].from_formula(formula, cohort, **keywords).fit()
    table = pd.DataFrame(answer["coefficients"])
    assert list(table) == ["term", "estimate", "se", "lower", "upper"]
    assert table["term"].tolist() == list(fit.params.index)
    np.testing.assert_allclose(table[["estimate", "se"]].T, [fit.params, fit.bse], rtol=1e-6)
    assert (answer["nobs"], answer["converged"]) == (fit.nobs, True)


def test_life_expectancy_as_csv(run, cohort, cohort_file):
    words = "--at 60 70 --by sex flc --reference flc=10 --horizon 100 --alpha 0.1 --robust --format csv"
    fit = sv.GompertzPH.from_formula(AGE, cohort).fit(cov_type="robust")
    right = fit.life_expectancy([60, 70], by=["sex", "flc"], reference={"flc": "10"}, horizon=100, alpha=0.1)
    ours = table_of(run("fit", cohort_file, AGE, *words.split()))
    pd.testing.assert_frame_equal(ours, right.astype({"sex": object, "flc": object}), check_dtype=False, atol=1e-9)


def test_models_with_answers_of_their_own(run, cohort, cohort_file):
    def estimates(formula, words):
        return table_of(run("fit", cohort_file, formula, *words.split(), "--format", "csv"))["estimate"]

    sums = cohort.groupby("sex")[["death", "expected", "years"]].sum()
    smr = estimates("death ~ sex", "--model poisson --expected expected --by sex --table smr")
    np.testing.assert_allclose(smr, sums["death"] / sums["expected"])
    rate = estimates("death ~ sex", "--model poisson --exposure years --by sex --table rate")
    np.testing.assert_allclose(rate, sums["death"] / sums["years"])
    by_cause = estimates(
        "Surv(years, cause) ~ sex", "--model exponential --cause-specific --censored alive --at 0 --by sex"
    )
    np.testing.assert_allclose(by_cause, sums["years"] / sums["death"])
    incidence = sv.FineGray.from_formula("Surv(years, code) ~ sex", cohort, cause=2).fit().incidence(5, by="sex")
    ours = estimates("Surv(years, code) ~ sex", "--model fine-gray --cause 2 --at 5 --by sex")
    np.testing.assert_allclose(ours, incidence["estimate"])


def test_chosen_values_of_a_number(run, cohort_file):
    words = "--at 60 --by sex kappa_flc=1,2.5 --reference kappa_flc=1 --format csv"
    table = table_of(run("fit", cohort_file, "Surv(age, exit, death) ~ sex + kappa_flc", *words.split()))
    assert table[["sex", "kappa_flc"]].to_numpy().tolist() == [["F", 1], ["F", 2.5], ["M", 1], ["M", 2.5]]
    assert np.sign(table["estimate"]).tolist() == [0, -1, 0, -1]


def test_text_has_summary_ratios_and_life_expectancy(run, cohort_file):
    result = run("fit", cohort_file, AGE, "--model", "WeibullPH", "--at", "65", "--where", "mgus=0")
    parts = ("Log-likelihood", "Intercept", "hazard ratio", "life expectancy")
    assert result.err == "" and [result.out.lower().count(part.lower()) for part in parts] == [1, 1, 1, 1]


def test_plot_and_save(run, cohort, cohort_file, tmp_path):
    saved, forest, curves = (tmp_path / name for name in ("fit.json", "forest.png", "curves.svg"))
    table = table_of(run("fit", cohort_file, AGE, "--save", saved, "--plot", forest, "--format", "csv"))
    np.testing.assert_allclose(sv.load(saved).params, table["estimate"])
    assert forest.read_bytes().startswith(b"\x89PNG")
    assert run("fit", cohort_file, AGE, "--at", "60", "70", "--by", "sex", "--plot", curves).status == 0
    assert "Life expectancy" in curves.read_text()


def test_a_file_as_people_save_it(run, cohort, cohort_file, tmp_path, monkeypatch):
    right = run("fit", cohort_file, AGE, "--format", "csv").out
    untidy = cohort.assign(creatinine=["pending", *cohort.index[1:]]).rename(columns=str.upper)
    content = ("Our cohort\n\n" + untidy.to_csv(sep=";", decimal=",", index=False)).encode("utf-16")
    (tmp_path / "untidy.csv").write_bytes(content)
    assert run("fit", tmp_path / "untidy.csv", AGE, "--format", "csv").out == right
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert run("fit", "-", AGE, "--format", "csv").out == right


def test_names_with_spaces_and_a_column_named_like_numpy(run, cohort, tmp_path):
    cohort.rename(columns={"kappa_flc": "Kappa FLC", "mgus": "NP"}).to_csv(tmp_path / "named.csv", index=False)
    table = table_of(run("fit", tmp_path / "named.csv", "Surv(years, death) ~ np.log(kappa_flc)", "--format", "csv"))
    assert table["term"].tolist() == ["Intercept", "np.log(kappa_flc)", "shape"]


def test_a_folder_of_parquet_files(run, cohort, cohort_file, tmp_path):
    pytest.importorskip("dask.dataframe")
    for part in range(3):
        cohort.iloc[part::3].to_parquet(tmp_path / f"part.{part}.parquet", index=False)
    words = shlex.split(f"'{AGE}' --at 60 --by flc --reference flc=10 --where mgus=0 --format csv")
    pd.testing.assert_frame_equal(table_of(run("fit", tmp_path, *words)), table_of(run("fit", cohort_file, *words)))


def test_cox_gathers_the_parts_and_a_bad_part_is_named(run, refused, cohort, cohort_file, tmp_path):
    pytest.importorskip("dask.dataframe")
    for part in range(2):
        cohort.iloc[part::2].to_parquet(tmp_path / f"{part}.parquet")
    words = [AGE, "--model", "cox", "--format", "csv"]
    pd.testing.assert_frame_equal(table_of(run("fit", tmp_path, *words)), table_of(run("fit", cohort_file, *words)))
    cohort[["age"]].to_parquet(tmp_path / "2.parquet")
    assert "columns of '2.parquet' differ" in refused("fit", tmp_path, AGE)
    (tmp_path / "2.parquet").write_text("cut short")
    assert "2.parquet' cannot be read" in refused("fit", tmp_path, AGE)


def test_where_tells_long_whole_numbers_apart(run, cohort, tmp_path):
    pytest.importorskip("pyarrow")
    cohort.assign(site=2**53 + (cohort.index < 300)).to_parquet(path := tmp_path / "cohort.parquet")
    result = run("fit", path, TIME, "--where", f"site={2**53 + 1}", "--format", "json")
    assert json.loads(result.out)["nobs"] == 300


def test_parquet_without_the_extra(refused, tmp_path, monkeypatch):
    assert "holds no Parquet files" in refused("fit", tmp_path, AGE)
    (tmp_path / "part.parquet").write_text("not Parquet")
    assert "cannot be read as Parquet" in refused("fit", tmp_path / "part.parquet", AGE)
    monkeypatch.setitem(sys.modules, "dask.dataframe", None)
    assert "survmodels[dask]" in refused("fit", tmp_path, AGE)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("'Surv(age, exit, death) ~ smoker + creatinin'", "smoker"),
        ("'Surv(age, exit, death) ~ creatinin'", "Did you mean 'creatinine'"),
        ("'Surv(age, exit, death) ~ words'", "no column 'words'"),
        ("'Surv(age, exit ~'", "cannot be read"),
        ("'Surv(exit, age, death) ~ sex'", "(2, 3, 4, 5, 6, ...)"),
        (f"'{AGE}' --model gomperz", "invalid choice"),
        (f"'{AGE}' --breaks 70", "--breaks does not apply to --model gompertz"),
        (f"'{AGE}' --model piecewise", "--breaks"),
        (f"'{AGE}' --model cox --at 60", "--horizon"),
        (f"'{AGE}' --by sex", "--at 60 70"),
        (f"'{AGE}' --at 60 --by sxe", "Did you mean 'sex'"),
        (f"'{AGE}' --at 60 --reference sex", "COL=VALUE"),
        (f"'{AGE}' --at 60 --reference sex=X", "'X'"),
        (f"'{AGE}' --at nan", "finite"),
        (f"'{AGE}' --alpha 5", "between 0 and 1"),
        (f"'{AGE}' --where sex=X", "no row in which 'sex' is 'X'"),
        (f"'{AGE}' --plot picture.doc", "must end in"),
        (f"'{AGE}' --save nowhere/fit.json", "folder that exists"),
        (f"'{AGE}' --table ratios", "hazard_ratios"),
        (f"'{AGE}' --digits -1", "from 0 to 15"),
        (f"'{AGE}' --format xlsx", "--output table.xlsx"),
        (f"'{AGE}' --output table.doc", "which format"),
        (f"'{AGE}' --seed 1", "--method bootstrap"),
        (f"'{AGE}' --cov-type HC3", "does not apply to --model gompertz"),
        (f"'{AGE}' --year sample_yr", "--rates"),
        (f"'{AGE}' --model cox --rates rates.csv", "--rates is for"),
        (f"'{AGE}' --model cox --cause-specific --tvc sex=t", "takes no --tvc"),
        (f"'{AGE}' --ratios", "--reference"),
        (f"'{AGE}' --table2 --at 60 70", "one age"),
        (f"'{AGE}' --weights count --replicates 'rep*'", "no column like 'rep*'"),
        (f"'{AGE}' --weights count --replicates years exit", "needs --replicate-scale"),
        (f"'{AGE}' --strata age --psu mgus", "--lonely-psu"),
        ("", "FORMULA"),
    ],
)
def test_bad_input_is_one_message(refused, cohort_file, words, message):
    assert message in refused("fit", cohort_file, *shlex.split(words))


def test_the_input_is_never_replaced(refused, cohort_file):
    assert "would replace" in refused("fit", cohort_file, AGE, "--save", cohort_file)


def test_infinity_is_null_in_json_and_the_warning_is_one_line(run, tmp_path):
    times = np.random.default_rng(1).weibull(0.5, 300)
    pd.DataFrame({"t": np.minimum(times, 3), "died": times < 3}).to_csv(tmp_path / "falling.csv", index=False)
    result = run("fit", tmp_path / "falling.csv", "Surv(t, died) ~ 1", "--at", "0", "--format", "json")
    answer = strict(result)
    assert answer["life_expectancy"][0]["estimate"] is None
    assert result.err == f"survmodels: warning: {answer['warnings'][0]}\n" and "--horizon" in result.err


def test_progress_only_on_a_terminal(run, cohort_file, monkeypatch):
    assert run("fit", cohort_file, AGE).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "GompertzPH" in run("fit", cohort_file, AGE).err
