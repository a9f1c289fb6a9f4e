"""Columns in the other byte order, as from FITS or some HDF5 files, give what the usual ones give."""

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from survmodels.data.tables import in_native_order

LUNG = sv.datasets.load("lung")[["time", "status", "sex", "age", "wt_loss"]].assign(id=lambda d: range(len(d)))
COUNTS = pd.DataFrame(
    {"area": [1, 1, 1, 2, 2, 2], "age": [0, 40, 70] * 2, "deaths": [40, 210, 900, 0, 150, 880], "exposure": 12_000.0}
)
FORMULA, OLDER = "Surv(time, status == 2) ~ C(sex) + wt_loss", (LUNG.age > 50).to_numpy()


def swapped(values):
    if isinstance(values, pd.DataFrame):
        return pd.DataFrame({name: swapped(column.to_numpy()) for name, column in values.items()}, copy=False)
    return values.astype(values.dtype.newbyteorder())


def on_dask(frame):
    return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)


CALLS = {
    "fit": lambda f: sv.WeibullPH.from_formula(FORMULA, f(LUNG)).fit().hazard_ratios(),
    "dict": lambda f: sv.CoxPH.from_formula(FORMULA, dict(f(LUNG))).fit().hazard_ratios(),
    "dask": lambda f: sv.ExponentialPH.from_formula(FORMULA, on_dask(f(LUNG))).fit().hazard_ratios(),
    "dask with text": lambda f: (
        sv.ExponentialPH.from_formula(FORMULA, on_dask(f(LUNG).assign(note="a"))).fit().hazard_ratios()
    ),
    "subset": lambda f: sv.CoxPH.from_formula(FORMULA, f(LUNG), subset=OLDER).fit().hazard_ratios(),
    "array": lambda f: (
        sv.CoxPH.from_formula(FORMULA, LUNG, subset=OLDER, subject=f(LUNG.id.to_numpy())).fit().hazard_ratios()
    ),
    "curve": lambda f: sv.kaplan_meier("Surv(time + 0 * wt_loss, status == 2) ~ sex", f(LUNG)).table,
    "pieces": lambda f: sv.split_follow_up(
        f(LUNG.assign(t=0, status=1)), entry="t", exit="age", event="status", ages=50
    ),
    "life table": lambda f: sv.life_table(f(COUNTS), by="area").table,
    "regroup": lambda f: sv.regroup(f(COUNTS), ages=[0, 70]),
    "smr": lambda f: sv.smr(f(COUNTS), f(COUNTS[:3]), by="area"),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_answers_are_the_same(name):
    pd.testing.assert_frame_equal(CALLS[name](swapped), CALLS[name](lambda values: values))


def test_the_users_table_is_neither_changed_nor_copied_without_need():
    given = swapped(LUNG)
    before = given.dtypes.tolist()
    assert all(dtype.isnative for dtype in in_native_order(given).dtypes)
    assert given.dtypes.tolist() == before
    np.testing.assert_array_equal(given["time"], LUNG["time"])
    ordinary = LUNG.astype({"sex": "category", "age": "Int64", "status": "string"})
    assert in_native_order(ordinary) is ordinary
    assert in_native_order(given.assign(sex=ordinary["sex"]))["sex"].dtype == "category"
