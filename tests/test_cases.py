"""The acceptance cases: each block of their README is run, and each `# ->` becomes an assertion."""

import ast
import contextlib
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survmodels as sv
from tests.agreement import agrees

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "cases"
TEXT = (FOLDER / "README.md").read_text() if FOLDER.is_dir() else ""
CASES = dict(re.findall(r"^## (\w+)\n.*?```python\n(.*?)```", TEXT, re.S | re.M))


def names(message, wanted):
    return all(any(str(option) in message for option in (w if isinstance(w, tuple) else (w,))) for w in wanted)


@contextlib.contextmanager
def raises(*wanted):
    with pytest.raises(sv.DataError) as caught:
        yield
    assert names(str(caught.value), wanted), caught.value


@contextlib.contextmanager
def warns(category, *wanted):
    with pytest.warns(category) as caught:
        yield
    assert any(names(str(w.message), wanted) for w in caught), [str(w.message) for w in caught]


@contextlib.contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def check(value, expected):
    for ours, theirs in zip(np.ravel(np.asarray(value, dtype=float)), np.ravel(expected), strict=True):
        agrees(ours, theirs, rtol=1e-6, what="37 awkward inputs", source="R and 50-digit arithmetic")


def with_assertions(code):
    code = re.sub(r"\n\s*# -> ", "  # -> ", code)
    code = re.sub(r"^( *)(.*?)  # -> (.*)$", r"\1check(\2, \3)", code, flags=re.M)
    return compile(ast.parse(code), "<case>", "exec")


@pytest.mark.parametrize("name", CASES)
def test_case(name, tmp_path):
    df = pd.read_csv(FOLDER / f"{name}.csv", index_col="id")
    tools = {"raises": raises, "warns": warns, "quiet": quiet, "check": check, "nan": np.nan, "inf": np.inf}
    exec(
        with_assertions(CASES[name]),
        tools | {"df": df, "sv": sv, "np": np, "pd": pd, "pickle": pickle, "tmp_path": tmp_path},
    )
