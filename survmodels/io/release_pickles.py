"""The pickles of release 0.1.0, which name that release's internal classes. Only this module knows those names.

Curves, tests and life tables are read into today's classes. A model or a result is first read as the bare attributes
that it had. These become the content of a saved fit of version 1, from which it is rebuilt in place, so that whatever
holds it needs no change.
"""

import ast
import importlib
import os
import pickle
import uuid
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from survmodels.base.model import SurvivalModel
from survmodels.base.results import SurvivalResults
from survmodels.base.saving import registry
from survmodels.base.saving.codecs import Content
from survmodels.base.saving.files import FORMAT
from survmodels.base.saving.pickling import restore
from survmodels.data.problems import DataError, format_value, warn
from survmodels.numerics.arrays import Array

__all__ = ["load_pickle"]

# Classes that have the same attributes under another name.
_MOVED = {
    "data.rows:Account": "data.rows:SampleCounts",
    "demography.answers:Populations": "demography.lifetable.populations:Populations",
    "demography.blocks:Block": "demography.lifetable.blocks:Block",
    "demography.conventions:Settings": "demography.lifetable.conventions:Settings",
    "demography.elimination:Elimination": "demography.lifetable.elimination:Elimination",
    "demography.kannisto:Kannisto": "demography.lifetable.kannisto:Kannisto",
}
# The attributes that the release itself gave to models and results. Any other is the user's.
_MODEL_ATTRIBUTES = (
    "_account _array_columns _basis _causes _centre _covariates _curves _discrete _facts _fingerprint _main_effects "
    "_null _options _partial _parts _periods _samples _share _stratum_codes _thin _turn"
)
_RESULTS_ATTRIBUTES = (
    "_baseline _cache _coverage _curves _data_attr _data_in_cache _estimate _use_t _versions causes converged cov_type "
    "model n_dropped n_events nobs normalized_cov_params on_boundary params scale"
)


def load_pickle(path: str | os.PathLike[str]) -> Any:
    """Open a pickle, including one that was made with survmodels 0.1.0, which ``pickle.load`` cannot open.

    **Unpickling runs code from the file, so open only files that you trust.** To pass a fit to others, use
    ``results.save(path)`` and `load`, which runs none.

    The file may hold a fit, a model, a curve or a table, a dict or list of them, or anything else. A fit comes with
    its rows and with the attributes that you gave it. One that 0.1.0 made on a Dask DataFrame comes without rows, and
    with a `DataWarning`. Classes and functions of your own must be importable from where they were then.

    Parameters
    ----------
    path : str or path
        The file that ``pickle.dump`` wrote.

    Returns
    -------
    object
        What was pickled.

    Raises
    ------
    DataError
        If the file is not a pickle, is damaged, or needs a class or function that cannot be found.

    Examples
    --------
    >>> import pickle, tempfile
    >>> import survmodels as sv
    >>> res = sv.CoxPH.from_formula("Surv(time, status == 2) ~ age", sv.datasets.load("lung")).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with open(f"{folder}/fits.pickle", "wb") as file:
    ...         pickle.dump({"by age": res}, file)
    ...     fits = sv.load_pickle(f"{folder}/fits.pickle")
    >>> len(fits["by age"].residuals())
    228
    """
    name = format_value(os.path.basename(path))
    with open(path, "rb") as file:
        if file.peek(64).lstrip().startswith(f'{{"format": "{FORMAT}"'.encode()):
            raise DataError(f"{name} is not a pickle but a fit that save() wrote.", "Open it with sv.load(path).")
        unpickler = _Unpickler(file, name)
        try:
            loaded = unpickler.load()
        except (DataError, Warning):
            raise
        except Exception as error:  # unpickling can raise anything
            raise DataError(
                f"{name} cannot be unpickled: it is not a pickle, or is cut short or damaged ({error!r}).",
                "Check the path, or restore the file from a copy.",
            ) from error
    # The memo lists every object in the file, however deep it lies.
    everything: list[object] = list(unpickler.memo.copy().values())
    old = [item for item in everything if _is_old_model(item) or _is_old_results(item)]
    if unpickler.missing and not old:
        raise DataError(
            f"{name} needs {unpickler.missing[0]}, which this version of survmodels does not have.",
            "Open it with the version that made it.",
        )
    on_dask = any(_on_dask(vars(item)) for item in old)
    _rebuild(old)
    if on_dask:
        warn(
            f"{name} holds a model that survmodels 0.1.0 set up on a Dask DataFrame. Its link to the data cannot be "
            "restored, so it opens without rows.",
            "Questions can still be asked by passing data. For residuals and likelihood-ratio tests, fit it again.",
        )
    return loaded


class _StandIn:
    """Takes the place of a class or function that is gone. It keeps attributes, and does nothing."""

    def __init__(self, *arguments: object) -> None:
        pass

    def __setstate__(self, state: object) -> None:
        if isinstance(state, dict):
            vars(self).update(state)


class _Unpickler(pickle.Unpickler):
    """``missing`` lists the names that got a stand-in."""

    def __init__(self, file: BinaryIO, shown_name: str) -> None:
        super().__init__(file)
        self.shown_name = shown_name
        self.missing: list[str] = []

    def find_class(self, module: str, name: str) -> object:
        package, _, inner = module.partition(".")
        if package == "survmodels" and (moved := _MOVED.get(f"{inner}:{name}")):
            module, name = f"survmodels.{moved}".split(":")
        node = vars(ast).get(name) if module in ("ast", "_ast") else None
        if isinstance(node, type) and issubclass(node, ast.AST) and node.__match_args__:
            # Parsed code is pickled as a bare node and then its fields. Python 3.15 will not call for a bare one.
            return partial(ast.AST.__new__, node)
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError) as error:
            if package == "survmodels":
                if name in registry.MODELS:
                    return registry.built_in(name)
                if name in (public := importlib.import_module(package)).__all__:
                    return getattr(public, name)
            # An old fit's Dask graph is not used, so Dask may have changed or be absent.
            if package == "survmodels" or (package.startswith("dask") and self.missing):
                self.missing.append(f"{module}.{name}")
                return _StandIn
            if not (package.isidentifier() and name.partition(".")[0].isidentifier()):  # text, read as a pickle
                raise
            raise DataError(
                f"{self.shown_name} needs {name} from the module {module}, which cannot be found ({error}).",
                "Install that module, or define the class or function where it was when the pickle was made.",
            ) from error


def _is_old_model(item: object) -> bool:
    return issubclass(type(item), SurvivalModel) and "_facts" in vars(item)


def _is_old_results(item: object) -> bool:
    return type(item) is _StandIn and "_estimate" in vars(item)


def _on_dask(model: Content) -> bool:
    samples = model.get("_samples")
    return samples is not None and "values" not in getattr(samples.items[0], "__dict__", ())


def _rebuild(old: list[object]) -> None:
    """Turn each old model and result into today's. All are read before any is changed, since they share parts."""
    waiting = {id(item): _model(item) if _is_old_model(item) else _results(item) for item in old}

    def become(item: object, rebuilt: object) -> None:
        if waiting.pop(id(item), None) is None:
            return
        before, after = dict(vars(item)), dict(vars(rebuilt))
        if isinstance(rebuilt, SurvivalResults):
            if before.get("_use_t"):
                rebuilt.use_t = True
            for cause, part in _parts(before).items():
                become(part, after["causes"][cause])
            become(before["model"], rebuilt.model)
            after = vars(rebuilt) | {name: before[name] for name in ("model", "causes") if name in before}
        released = (_RESULTS_ATTRIBUTES if isinstance(rebuilt, SurvivalResults) else _MODEL_ATTRIBUTES).split()
        item.__dict__ = {name: value for name, value in before.items() if name not in released} | after
        item.__class__ = type(rebuilt)

    for item in old:
        if id(item) in waiting:
            become(item, restore(1, waiting[id(item)]))


def _parts(results: Content) -> dict[Hashable, object]:
    """The results for each cause. On any other kind of fit, an attribute of that name is the user's."""
    return results["causes"] if isinstance(results["model"], registry.built_in("CauseSpecific")) else {}


def _results(results: object) -> Content:
    old = vars(results)
    estimate = {name: value for name, value in vars(old["_estimate"]).items() if name not in ("working", "parts")}
    content = _model(old["model"]) | {"estimate": _scalars(estimate), "versions": old["_versions"]}
    content["causes"] = [[_label(cause), _results(part)] for cause, part in _parts(old).items()]
    if "_curves" in old:
        content["curves"] = _scalars(old["_curves"])
    if "_baseline" in old and "_coverage" in old:  # otherwise there are rows to compute them from
        content |= {"baseline": _scalars(vars(old["_baseline"])), "coverage": vars(old["_coverage"])}
    return content


def _model(model: object) -> Content:
    assert isinstance(model, SurvivalModel)
    old, built_in = vars(model), registry.name_of(type(model))
    options = _scalars(old["_options"])
    return {
        "model": built_in or type(model).__name__,
        "class": None if built_in else type(model),
        "facts": vars(old["_facts"]),
        "options": options | {name: _label(options[name]) for name in ("cause", "censored") if name in options},
        "covariates": _covariates(vars(old["_covariates"])),
        "account": _scalars(vars(old["_account"])),
        # Rows on Dask that were never hashed are unknown, and must not pass for those of another fit.
        "rows": old.get("_fingerprint") or (uuid.uuid4().hex if _on_dask(old) else None),
        "array_columns": old.get("_array_columns"),
        "pickled_rows": _rows(old),
        "causes": [[_label(cause), _model(part)] for cause, part in old.get("_causes", {}).items()],
    }


def _scalars(fields: Content) -> Content:
    """With NumPy's single numbers as Python's."""
    return {
        name: value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value
        for name, value in fields.items()
    }


def _label(label: Hashable) -> object:
    return label if label is None or isinstance(label, str | int | float) else {"object": label}


def _labels(labels: Iterable[Hashable]) -> list[object]:
    return [_label(label) for label in labels]


def _covariates(old: Content) -> Content:
    designs = {id(design): design for design in old["designs"]}
    return {
        "columns": _labels(old["columns"]),
        "kept": _labels(old["kept"]),
        "factors": {code: _factor(f) for design in designs.values() for code, f in design.factors.items()},
        "designs": [[_column(vars(column)) for column in design.columns] for design in designs.values()],
        "design_of": [list(designs).index(id(design)) for design in old["designs"]],
        "offsets": [_factor(factor) for factor in old["offsets"]],
        "stratum": old["stratum"] and _factor(old["stratum"]),
        "categories": [[_label(name), _labels(levels), flag] for name, (levels, flag) in old["categories"].items()],
        "values": [[_label(name), _labels(values)] for name, values in old["values"].items()],
    }


def _factor(factor: object) -> Content:
    old = vars(factor)
    expression = old["expression"]
    return {name: old[name] for name in ("name", "width", "rowwise", "open")} | {
        "levels": None if old["levels"] is None else _labels(old["levels"]),
        "code": expression.code,
        "columns": _labels(expression.columns),
        "states": expression.states,
        "values": expression.borrowed,
        "modules": expression.modules,
    }


def _column(old: Content) -> Content:
    def part(which: int | Array) -> int | list[list[float]]:
        return which if isinstance(which, int) else [[int(i), float(which[i])] for i in np.flatnonzero(which)]

    return old | {"parts": [[code, part(which)] for code, which in old["parts"]]}


def _sample(model: Content) -> Content:
    return vars(model["_samples"].items[0])


def _rows(model: Content) -> Content | None:
    if model.get("_samples") is None or _on_dask(model):
        return None
    sample = _sample(model)
    values = sample["values"]
    kind = "counts" if "base" in values else "follow-up"
    roles = "event base time" if kind == "counts" else "event exit entry upper population cause competing"
    response = {role: values.get(role) for role in roles.split()}
    if "_causes" in model:
        response |= {"cause": _causes(model), "competing": None}
    units = {role: values.get(role) for role in ("cluster", "shared", "subject", "group")}
    return {
        "kind": kind,
        "frame": sample["frame"],
        "response": response,
        "weights": {"frequency": values.get("freq"), "sampling": values.get("prob")},
        "units": units | {"first_row": values.get("opens")},
        "origin": {"length": int(model["_account"].given), "positions": None},  # the release kept no positions
    }


def _causes(model: Content) -> pd.Categorical:
    """Each row's cause of death. The release kept a hash of it, which gives the same fingerprint as the label."""
    values, causes = _sample(model)["values"], model["_causes"]
    hashes = pd.util.hash_array(np.array([str(cause) for cause in causes], dtype=object)) % 2**32
    codes = np.zeros(len(values["event"]), dtype=int)
    for code, (part, hashed) in enumerate(zip(causes.values(), hashes, strict=True), start=1):
        has_rows = vars(part).get("_samples") is not None  # remove_data() may have been called on one cause alone
        codes[_sample(vars(part))["values"]["event"] > 0 if has_rows else values["competing"] == hashed] = code
    return pd.Categorical.from_codes(codes, pd.Index([str(model["_options"]["censored"]), *causes], dtype=object))
