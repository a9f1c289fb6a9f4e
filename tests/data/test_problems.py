import pickle

import pandas as pd
import pytest

import survmodels as sv
from survmodels.data.problems import RowsError, warn


@pytest.mark.parametrize(
    "error",
    [
        sv.DataError("Only a problem."),
        sv.DataError("'x' has age=3.", "Pass by=.", column="x", values=[3], options=["by"]),
        sv.DataWarning("'x' is odd.", "Pass errors='skip'.", column="x"),
        RowsError("'x' is negative", 7, [1, 2], "Drop them", "x"),
    ],
)
def test_a_message_survives_pickling_with_its_fields(error):
    copy = pickle.loads(pickle.dumps(error))
    assert type(copy) is type(error) and str(copy) == str(error) == f"{error.problem} {error.remedy}".strip()
    for field in ("problem", "remedy", "column", "values", "options"):
        assert getattr(copy, field) == getattr(error, field)


@pytest.mark.parametrize(
    ("message", "named"),
    [
        ("Count years up to an age with horizon=.", [("horizon", None)]),
        (
            "Use decimal='.' or decimal=',', or dayfirst=False.",
            [("decimal", "."), ("decimal", ","), ("dayfirst", False)],
        ),
        ("Ask for at=0 with by={'age': [60, 70]}.", [("at", 0), ("by", {"age": [60, 70]})]),
        ("It is not in the table's by=. Name it with read_table(header=).", [("by", None), ("header", None)]),
        ("In 2 groups (year=2019, sex='F'; year=2020, sex=':)'): 'a by= b' is negative.", []),
        ("Use hazard(at, by=) or event=data['x'] == 1.", []),
    ],
)
def test_options_are_told_from_the_users_own_text(message, named):
    assert [(option.keyword, option.value) for option in sv.DataError(message).options] == named


def test_declared_options_overrule_the_notation():
    error = sv.DataError("No rate for sex='F'.", "Pass uncovered='drop'.", options=["uncovered"])
    wider = error.with_context("In the rates: ", "Or use by=.")
    assert wider.spelled(lambda o: o.keyword.upper()) == "In the rates: No rate for sex='F'. Pass UNCOVERED. Or use BY."


@pytest.mark.parametrize("category", [sv.DataWarning, sv.ConvergenceWarning])
def test_a_warning_has_its_remedy_and_points_at_the_caller(category):
    with pytest.warns(category, match="^It is odd. Look at it.$") as caught:
        warn("It is odd.", "Look at it.", category)
    assert (caught[0].message.problem, caught[0].message.remedy) == ("It is odd.", "Look at it.")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "work",
    [
        lambda data: sv.logrank("Surv(entry, exit, died) ~ group", data.assign(entry=[0, 0, 0, 4])),
        lambda data: sv.CoxPH.from_formula("Surv(exit, died) ~ exit_rank", data.assign(exit_rank=[1, 2, 3, 4])).fit(),
    ],
)
def test_a_warning_from_inside_a_decorated_function_points_at_the_caller(work):
    with pytest.warns((sv.DataWarning, sv.ConvergenceWarning)) as caught:
        work(pd.DataFrame({"exit": [1, 2, 3, 4], "died": 1, "group": list("abab")}))
    assert {warning.filename for warning in caught} == {__file__}
