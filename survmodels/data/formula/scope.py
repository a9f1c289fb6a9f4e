"""Where a formula finds the names that are not columns."""

import inspect
import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import patsy

from survmodels.data.problems import DataError, format_value

EvalEnv: TypeAlias = int | Mapping[str, object] | patsy.EvalEnvironment | None

# These belong to the notation, so that a function I(t) or C(n, k) elsewhere in a script cannot change a model.
SYNTAX = {"C", "I", "Q", "strata", "offset", "cluster", "Treatment", "Sum", "Diff", "Helmert", "Poly"}
_FORMULA_LIBRARIES = {"survmodels", "patsy", "formulaic", "statsmodels"}
_LIBRARIES = {
    *("numpy", "scipy", "pandas", "polars", "dask", "sklearn", "sympy", "matplotlib", "plotnine", "pyspark"),
    *sys.stdlib_module_names,
} - {"__main__", "functools"}


def is_callers_own(name: str, value: object) -> bool:
    """Whether ``value``, found under a name of the vocabulary, is a function that the caller wrote or chose for it.

    One that was merely imported, such as scikit-learn's ``scale``, is not.
    """
    library = str(getattr(value, "__module__", "")).partition(".")[0]
    if not callable(value) or library in _FORMULA_LIBRARIES:
        return False
    if library not in _LIBRARIES and not isinstance(value, np.ufunc):
        return True
    return not isinstance(value, type) and getattr(value, "__name__", None) not in (name, "absolute", "around")


def caller_scope(depth: int = 0) -> Mapping[str, object]:
    """The variables of the nearest caller outside the package, or of the frame ``depth`` calls above that."""
    frame = inspect.currentframe()
    while frame is not None and str(frame.f_globals.get("__package__")).partition(".")[0] == "survmodels":
        frame = frame.f_back
    for _ in range(depth):
        if frame is None or (frame := frame.f_back) is None:
            raise DataError(f"eval_env={depth} goes up more calls than there are.", "Pass a dict of the variables.")
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


def scope_of(eval_env: EvalEnv) -> Mapping[str, object]:
    """The variables that ``eval_env`` stands for, with statsmodels' meaning."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env is None or (isinstance(eval_env, int) and eval_env >= -1):
        return {} if eval_env == -1 else caller_scope(eval_env or 0)
    raise DataError(
        f"eval_env={format_value(eval_env)} is not understood.", "Pass a depth, a dict or a patsy EvalEnvironment."
    )
