"""Running recorded code. A record holds the lines that a user would write, with what the release made of them."""

import ast
import contextlib
import io
import json
import lzma
import tempfile
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import survmodels as sv
from tests.release import borrowed, public_laws
from tests.release.values import described, text

HERE = Path(__file__).parent
RELEASES = sorted(path for path in (HERE / "records").glob("*") if path.is_dir())
# `make test` opens every stored fit of these releases, and runs their manuals. Of the later ones it opens the fits
# that no earlier release has, and leaves the rest to the long tests.
QUICK_IN_FULL = ("0.1.0", "0.2.0")


@cache
def read(release, name):
    path = release / name
    return json.loads(lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes())


@cache
def table(name):
    # A saved fit knows its rows by a digest of their bits, which the rounding makes the same under every parser.
    return pd.read_csv(HERE / "data" / f"{name}.csv", index_col=0).round(6)


@cache
def names():
    """What recorded code can refer to."""
    return {
        "np": np,
        "pd": pd,
        "sv": sv,
        "cohort": table("cohort"),
        "frail": table("frail"),
        "episodes": table("episodes"),
        "counts": table("counts"),
        "visits": table("visits"),
        "complete": table("cohort").dropna(subset="x"),
        "rates": pd.DataFrame({"age": [0, 40, 60, 80], "mx": [0.001, 0.005, 0.02, 0.1]}),
        "new": table("cohort").iloc[[3, 10, 20]],
        "squashed": borrowed.squashed,
        "chosen": borrowed.chosen,
        "linear_ph": linear_ph,
        "public_laws": public_laws,
        "on_dask": on_dask,
        "command": command,
    }


def linear_ph():
    from tests.release.own_law import LinearPH

    return LinearPH


def on_dask(data):
    import dask.dataframe as dd

    return dd.from_pandas(data.reset_index(drop=True), npartitions=2)


def command(*arguments):
    """What the command line prints. It runs among the tables in ``data``."""
    from survmodels.cli import main

    with contextlib.chdir(HERE / "data"), contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            status = main(list(arguments))
        except SystemExit as stop:
            status = stop.code
    assert not status, f"survmodels {' '.join(arguments)} ended with status {status}"
    return printed.getvalue()


@contextlib.contextmanager
def quietly(hush=True):
    """A later version may warn where a release did not; the numbers are what is held here."""
    with warnings.catch_warnings():
        if hush:
            warnings.simplefilter("ignore", sv.DataWarning)
        warnings.simplefilter("ignore", sv.ConvergenceWarning)
        warnings.filterwarnings("ignore", "FigureCanvasAgg|More than 20 figures")
        yield


def run(code, hush=True, **more):
    with quietly(hush):
        return eval(code, names() | more)


made = cache(run)


def answer(question, res, case, hush=True):
    """``smaller()`` and ``larger()`` in a question are fresh fits, with a term less and a term more."""
    return described(
        run(question, hush, res=res, smaller=lambda: made(case["smaller"]), larger=lambda: made(case["larger"]))
    )


@contextlib.contextmanager
def recorded_imputations():
    """statsmodels' `MICEData` picks among tied donors by rounding, so its draws depend on the processor.

    It runs as usual, and then each sample gets the values in ``imputations.json.xz``, which are one run's draws.
    """
    from statsmodels.imputation.mice import MICEData

    draw, recorded = MICEData.next_sample, iter(read(HERE / "data", "imputations.json.xz"))

    def next_sample(imputer):
        sample = draw(imputer)
        sample.loc[sample.index[imputer.ix_miss["log_creatinine"]], "log_creatinine"] = np.log(next(recorded))
        return sample

    with mock.patch.object(MICEData, "next_sample", next_sample):
        yield


def run_page(blocks):
    """Run a page's examples in an empty folder. Yields each statement, with its value and what it printed."""
    import matplotlib.pyplot as plt

    scope = {"__name__": "__main__", "display": print}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), quietly(), recorded_imputations():
        for block in blocks:
            for statement in ast.parse(block).body:
                code = ast.get_source_segment(block, statement)
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    value = (eval if isinstance(statement, ast.Expr) else exec)(code, scope)
                if value is not None or printed.getvalue():
                    yield code, {"value": described(value), "printed": text(printed.getvalue())}
    plt.close("all")
