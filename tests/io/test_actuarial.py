import csv

import numpy as np
import pytest

import survmodels as sv
from tests.io.test_table import read, workbook

AXIS = '"Row, Column (if applicable)->{}:",{}\n'


def export(*tables, content="Insured Lives Mortality", scaling=0):
    """A file in the layout of the Society of Actuaries, from pairs of axes and rates."""
    text = f'Table Name:,"Utopia \u2013 Female, ANB"\nTable Identity:,1\nContent Type:,{content}\nEffDate:,\n'
    for number, (axes, rates) in enumerate(tables, 1):
        last = rates.split()[-1].split(",")[0]
        text += f"\nTable # ,{number}\nNation:,Utopia\nScaling Factor:,{scaling}\n" + AXIS.format("AxisName", axes)
        text += AXIS.format("MaxScaleValue", last) + f"\nRow\\Column,{rates}"
    return text


ULTIMATE = ("Age", "1\n61,0.4\n62,0.5\n63,0.75\n64,1.000\n")
SELECT = ("Age,Duration", "1,2\n60,0.1,0.2\n61,0.25,0.3\n")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("cp1252"),
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r").encode("utf-16"),
        lambda text: text.replace(",", "\t"),
        lambda text: workbook(s=list(csv.reader(text.splitlines()))),
    ],
)
def test_an_aggregate_table(save):
    assert read(save(export(ULTIMATE))).to_dict("list") == {"age": [61, 62, 63, 64], "qx": [0.4, 0.5, 0.75, 1]}


def test_each_age_at_issue_has_its_select_and_then_the_ultimate_rates():
    table = read(export(SELECT, ULTIMATE))
    assert table.loc[table["issue_age"] == 60, "qx"].tolist() == [0.1, 0.2, 0.5, 0.75, 1]
    assert table.loc[table["issue_age"] == 61, "age"].tolist() == [61, 62, 63, 64]
    assert table.loc[table["issue_age"] == "ultimate", "qx"].tolist() == [0.4, 0.5, 0.75, 1]
    found = sv.life_table(table.assign(ex=0.5), by="issue_age").life_expectancy(61)["estimate"]
    paths = [0.2, 0.5, 0.75], [0.25, 0.3, 0.75], [0.4, 0.5, 0.75]
    assert found.tolist() == pytest.approx([0.5 + np.cumprod(1 - np.array(q)).sum() for q in paths])


def test_durations_may_count_from_zero():
    assert read(export(("Age,Duration", "0,1\n60,0.1,0.2\n61,0.3,\n")))["age"].tolist() == [60, 61, 61]


def test_a_gap_among_select_rates_stays():
    np.testing.assert_array_equal(read(export(("Age,Duration", "1,2,3,4\n60,0.1,,0.3,\n")))["qx"], [0.1, np.nan, 0.3])


def test_other_sets_of_tables_are_never_read_in_part():
    assert read(export(ULTIMATE, ULTIMATE))["table"].tolist() == [1] * 4 + [2] * 4
    mixed = export(("Age,Year", "2000,2001\n60,0.1,0.2\n"), ("Duration", "1\n1,0.5\n"))
    with pytest.raises(sv.DataError, match="2 tables with different columns"):
        read(mixed)
    assert read(mixed, part=1).to_dict("list") == {"age": [60, 60], "year": [2000, 2001], "qx": [0.1, 0.2]}


def test_what_is_not_a_probability_of_dying_is_not_named_so():
    assert list(read(export(ULTIMATE, content="Projection Scale"))) == ["age", "value"]
    with pytest.warns(sv.DataWarning, match="scaling factor 3"):
        assert list(read(export(ULTIMATE, scaling=3))) == ["age", "value"]


def test_a_damaged_file_is_noticed():
    whole = export(SELECT, ULTIMATE)
    with pytest.warns(sv.DataWarning, match="ends at 63, but its description says 64"):
        read(whole.removesuffix("64,1.000\n"))
    with pytest.raises(sv.DataError, match="description but no rates"):
        read(whole[: whole.rindex("Row\\")])
    with pytest.raises(sv.DataError, match="'x' on line 25"):
        read(whole.replace("0.75", "x"))


def test_a_stated_header_gives_the_cells_as_printed():
    assert list(read(export(ULTIMATE), header=12)) == ["Row\\Column", "1"]


def test_published_tables(shared):
    table = sv.read_table(shared / "files/actuarial/t1152.csv")
    own = table[table["issue_age"] == 40]
    assert own["age"].tolist() == list(range(40, 121)) and own["duration"].count() == 25
    by_hand = 0.5 + np.cumprod(1 - own["qx"].to_numpy()).sum()
    assert sv.life_table(own.assign(ex=0.5)).life_expectancy(40)["estimate"][0] == pytest.approx(by_hand)
