import datetime
from math import inf, nan

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from survmodels import DataError
from survmodels.data.counts.ages import age_label, is_total, is_unknown, parse_age, parse_ages

LABELS = {
    (0, 1): ["<1", "< 1 year", "Under 1 year", "00-01 years", "0 jaar", "Y_LT1", "Less than 1 year", "Y0"],
    (1, 5): [
        "1-4",
        "01-4",
        "1\u20134",
        " 1 - 4 years ",
        "1 to 4",
        "1 t/m 4 jaar",
        "Y1-4",
        "[1,5)",
        "ages 1_4",
        "1-4.9",
    ],
    (0, 5): ["Y_LT5", "0-4", "<=4", "jonger dan 5 jaar", "4 and under", pd.Interval(-0.001, 5), "unter 5 Jahre"],
    (5, 10): ["5 tot 10 jaar", "5 to under 10", "5-<10", "From 5 to 9 years", pd.Interval(5, 9, "both"), "(5, 10]"],
    (85, inf): ["85+", "85 years and over", "85 jaar of ouder", "Y_GE85", "\u226585", "85+ years", "85-", ">84"],
    (90, inf): ["90 plus", "90 ans et plus", pd.Interval(90, inf, "left"), "[90,Inf]", "90 years or over"],
    (1, 2): ["Y1", "1 year", "1-1"],
    (0.5, 1): ["0.5-1", "0,5 tot 1"],
    (2.5, nan): [2.5, "2.5", np.float32(2.5)],
    (5, nan): [5, "05", np.int8(5), "5.0", "age 5"],
}


@pytest.mark.parametrize(("label", "bounds"), [(label, k) for k, labels in LABELS.items() for label in labels])
def test_published_labels(label, bounds):
    np.testing.assert_equal(parse_age(label), bounds)


@pytest.mark.parametrize(
    "label",
    ["4-Jan", "Oct-14", "05-sep", "2024-01-04 00:00:00", "1/4/2024", pd.Timestamp(2024, 1, 4), datetime.date.min],
)
def test_a_date_is_named_as_one(label):
    with pytest.raises(DataError, match="spreadsheet"):
        parse_age(label)


@pytest.mark.parametrize("label", ["", "9-5", -1, nan, inf, None, True, "Y_OPEN", "<0", "3 months", 10**400, pd.NaT])
def test_unreadable(label):
    with pytest.raises(DataError, match="cannot be read"):
        parse_age(label)


def test_totals_and_unknown_ages():
    assert all(map(is_total, ["Total", "TOTAL", "All ages", "Totaal alle leeftijden", "All causes (A00-Y89)", "all"]))
    assert not any(map(is_total, ["All other causes", "Allergy", "Total cancer", "85+", 5, None]))
    assert all(map(is_unknown, ["UNK", "Not Stated", "NS", "Leeftijd onbekend"]))
    assert not any(map(is_unknown, ["85+", "Total", 3]))


@pytest.mark.parametrize(
    ("labels", "lower", "upper"),
    [
        (["0-1", "1-5", "5-10"], [0, 1, 5], [1, 5, 10]),
        (["0-1", "1-4", "5-9"], [0, 1, 5], [1, 5, 10]),
        (["0-1", "1-4"], [0, 1], [1, 5]),
        (["0-1", "2-4", "5+"], [0, 2, 5], [2, 5, inf]),
        (["75-79", "80-84", ">85"], [75, 80, 85], [80, 85, inf]),
        (["75-80", "80-85", ">85"], [75, 80, 85], [80, 85, inf]),
        (["0-4", "5-10", "10-14", "15+"], [0, 5, 10, 15], [5, 11, 15, inf]),
    ],
)
def test_labels_explain_one_another(labels, lower, upper):
    np.testing.assert_equal(parse_ages(labels), (lower, upper))


def test_a_date_saved_as_its_serial_number():
    with pytest.raises(DataError, match="45295 is a date"):
        parse_ages([0, 45295, 45421, "15-19"])


@given(st.integers(0, 120), st.integers(2, 30))
def test_own_labels_read_back(lower, width):
    assert parse_age(age_label(lower + 1, lower + 1 + width)) == (lower + 1, lower + 1 + width)


PIECES = st.sampled_from([*"0159-+<>=.,_ []()", "Y", "GE", "tot", "jaar", "inf", "and over", "Jan", "\u0663", "\u00b2"])
ANYTHING = st.one_of(
    st.lists(PIECES, max_size=7).map("".join), st.text(), st.floats(), st.integers(), st.none(), st.binary(), st.dates()
)


@settings(max_examples=400)
@given(st.lists(st.one_of(ANYTHING, st.lists(st.integers(), max_size=2)), max_size=3))
def test_any_input_gives_bounds_or_a_data_error(labels):
    try:
        lower, upper = parse_ages(labels)
    except DataError:
        return
    assert np.isfinite(lower).all() and (lower >= 0).all() and not (upper <= lower).any()


ABRIDGED = {
    "German": ["unter 1 Jahr", "1 bis unter 5 Jahre", "5 bis unter 85 Jahren", "85 Jahre und mehr"],
    "German, inclusive": ["unter einem Jahr", "1 bis 4 Jahre", "von 5 bis 84 Jahren", "85 und älter"],
    "German, adjectives": ["unter 1-Jährige", "1- bis unter 5-Jährige", "5- bis 84-Jährige", "85-Jährige und älter"],
    "German, short": ["im 1. Lebensjahr", "1 - unter 5", "5 - unter 85", "ab 85"],
    "French": ["Moins d'un an", "1 à 4 ans", "De 5 à moins de 85 ans", "85 ans ou plus"],
    "French, above": ["moins d\u20191 an", "de 1 à 4 ans révolus", "5-84 ans", "plus de 84 ans"],
    "Spanish": ["Menores de 1 año", "De 1 a 4 años", "De 5 a 84 años", "85 y más años"],
    "Spanish, above": ["Menos de un año", "de 1 a menos de 5 años", "5 a 84", "Más de 85 años"],
    "Italian": ["0 anni", "da 1 a 4 anni", "5-84 anni", "85 anni e più"],
    "Italian, above": ["meno di 1 anno", "1-4", "5-84", "85 e oltre"],
    "Danish": ["0-årige", "1-4-årige", "5-84 år", "85 år og derover"],
    "Swedish": ["0 år", "1\u20134 år", "5 till 84 år", "85 år och äldre"],
    "Swedish, short": ["under 1 år", "1-4 år", "5-84 år", "85-w år"],
    "Norwegian": ["0-åringer", "1 til 4 år", "5-84 år", "85 år eller eldre"],
    "Finnish": ["alle 1 v.", "1 - 4", "5-84-vuotiaat", "85 -"],
    "Finnish, long": ["0-vuotiaat", "1\u20134 vuotta", "5\u201384 v", "85 vuotta täyttäneet"],
    "Icelandic": ["Á 1. ári", "1-4 ára", "5-84 ára", "85 ára og eldri"],
}


@pytest.mark.parametrize("labels", ABRIDGED.values(), ids=ABRIDGED)
def test_labels_of_european_offices(labels):
    np.testing.assert_equal(parse_ages(labels), ([0, 1, 5, 85], [1, 5, 85, inf]))


@pytest.mark.parametrize(
    ("label", "bounds"),
    [
        *[(label, (0, 5)) for label in ["fino a 4 anni", "bis 4 Jahre", "bis unter 5", "hasta 4 años", "-4 år"]],
        *[(label, (5, 6)) for label in ["5-Jährige", "5-årige", "5 ára", "5-vuotiaat", "5 años", "5-year-olds"]],
        *[(label, (100, inf)) for label in ["100 e più", "100+ år", "100 años o más", "über 99 Jahre", "yli 99"]],
    ],
)
def test_which_end_a_word_includes(label, bounds):
    assert parse_age(label) == bounds


@pytest.mark.parametrize(
    ("labels", "days"),
    [
        (["< 1 day", "1-6 days", "7-27 days", "28-364 days"], [0, 1, 7, 28]),
        (["unter 24 Stunden", "1 bis unter 7 Tage", "7 bis unter 28 Tage", "28 Tage bis unter 1 Jahr"], [0, 1, 7, 28]),
        (["0-7 jours", "7-28 jours", "28-365 jours"], [0, 7, 28]),
        (["menos de 1 semana", "de 7 a 27 días", "de 28 días a 11 meses"], [0, 7, 28]),
        (["0-27 giorni", "1-5 mesi", "6-12 mesi"], [0, 365.25 / 12, 365.25 / 2]),
        (["0 måneder", "1 måned", "2-11 måneder"], [0, 365.25 / 12, 365.25 / 6]),
    ],
)
def test_days_and_months_of_infancy(labels, days):
    lower, upper = parse_ages([*labels, "1-4", "5+"])
    np.testing.assert_allclose(lower, [*np.divide(days, 365.25), 1, 5])
    np.testing.assert_equal(upper[:-1], lower[1:])


def test_a_leading_dash_needs_its_neighbour():
    np.testing.assert_equal(parse_ages(["- 14", "15 - 64", "65 -"]), ([0, 15, 65], [15, 65, inf]))
    for labels in (["-1", "0", "1", "2"], ["-9", "0-9", "10+"], ["-9", "20-64"], ["3 months", "1-4"]):
        with pytest.raises(DataError, match="cannot be read"):
            parse_ages(labels)


@pytest.mark.parametrize(
    "label", ["5 bis", "unter", "etwa 5", "5. Lebensjahr", "Jahrgang 1950", "1-4 Kinder", "Tage 5"]
)
def test_other_words_are_not_guessed(label):
    with pytest.raises(DataError, match="cannot be read"):
        parse_age(label)


def test_totals_and_unknown_ages_of_european_offices():
    totals = ["Zusammen", "Tous âges", "Todas las edades", "Totale", "Alder i alt", "totalt", "Yhteensä", "Alls"]
    unknown = ["Alter unbekannt", "Âge inconnu", "No consta", "non indicata", "Uoplyst alder", "okänd", "Óþekkt"]
    assert all(map(is_total, totals)) and not any(map(is_total, [*unknown, "alle 1 v."]))
    assert all(map(is_unknown, unknown)) and not any(map(is_unknown, totals))
