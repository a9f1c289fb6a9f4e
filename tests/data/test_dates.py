import datetime

import numpy as np
import pandas as pd
import pytest

import survmodels as sv

pytestmark = pytest.mark.filterwarnings("error")


def dates(values, index=None):
    return pd.Series(pd.to_datetime(values), index=index)


def days(start, end):
    return np.asarray(sv.years_between(start, end)) * 365.25


def test_series_are_matched_by_label():
    start = dates(["2001-01-01", "2001-01-11", "2001-01-21"], list("abc"))
    end = dates(["2001-01-24", "2001-01-02", "2001-01-13"], list("cab"))
    years = sv.years_between(start, end)
    assert years.index.tolist() == list("abc")
    np.testing.assert_allclose(years * 365.25, [1, 2, 3])
    np.testing.assert_allclose(days(start, end.to_numpy()), [23, -9, -8])


@pytest.mark.parametrize(("first", "second"), [([0, 1], [1, 2]), ([0, 0], [0, 1]), (["a", "b"], [0, 1])])
def test_labels_that_cannot_be_matched_get_a_warning(first, second):
    with pytest.warns(sv.DataWarning, match="by position"):
        found = days(dates(["2001-01-01", "2001-01-11"], first), dates(["2001-01-02", "2001-01-13"], second))
    np.testing.assert_allclose(found, [1, 2])


def test_repeated_labels_of_one_table_are_fine():
    np.testing.assert_allclose(days(dates(["2001-01-01"] * 2, [7, 7]), dates(["2001-01-03"] * 2, [7, 7])), 2)


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Los_Angeles"])
def test_a_time_zone_keeps_the_local_date(zone):
    end = dates(["2020-01-01", "2020-07-01", None]).dt.tz_localize(zone)
    text = pd.Series([end[0].isoformat(), end[1].isoformat(), None])
    for form in (end, end.astype(object), text, text.astype("category")):
        np.testing.assert_allclose(days(datetime.date(2019, 12, 31), form), [1, 183, np.nan])
        np.testing.assert_allclose(days(pd.Timestamp("2019-12-31", tz="Europe/Oslo"), form), [1, 183, np.nan])


def test_arrow_time_zones():
    pa = pytest.importorskip("pyarrow")
    end = dates(["2020-01-01"]).dt.tz_localize("Asia/Tokyo").astype(pd.ArrowDtype(pa.timestamp("ns", "Asia/Tokyo")))
    np.testing.assert_allclose(days("2019-12-31", end), 1)


def test_two_times_with_zones_give_the_time_that_passed():
    assert days("2020-10-25T02:30+02:00", "2020-10-25T02:10+01:00") == pytest.approx(40 / 1440)
    assert days("2020-01-01T12:00Z", pd.Timestamp("2020-01-01 22:00", tz="Asia/Tokyo")) == pytest.approx(1 / 24)


def test_dask_columns_stay_lazy_and_in_their_rows():
    dd = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame({"born": dates(["2001-01-01", "2001-01-02", "2001-01-04", "2001-01-08"])})
    frame = frame.assign(end=pd.Timestamp("2001-01-11"), died=True, x=[0, 1, 1, 0])
    data = dd.concat([dd.from_pandas(frame[k : k + 2].reset_index(drop=True), 1) for k in (0, 2)])
    for start, end, right in [
        (data.born, data.end, [10, 9, 7, 3]),
        (data.born, "2001-01-11", [10, 9, 7, 3]),
        ("2001-01-01", data.born, [0, 1, 3, 7]),
        (data.born.min(), data.born, [0, 1, 3, 7]),
    ]:
        years = sv.years_between(start, end)
        assert isinstance(years, dd.Series)
        np.testing.assert_allclose(data.assign(t=years).compute()["t"] * 365.25, right)
    np.testing.assert_allclose(days(data.born, frame["end"].to_numpy()), [10, 9, 7, 3])
    fit = sv.ExponentialPH.from_formula("Surv(years_between(born, end), died) ~ 1", data).fit()
    assert np.exp(fit.params.iloc[0]) == pytest.approx(4 / 29 * 365.25)
