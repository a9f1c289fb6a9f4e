"""The right side of a formula in a saved fit: its factors, with what they learned, and the columns of its designs."""

import importlib
from collections.abc import Mapping
from types import ModuleType

import numpy as np

from survmodels.base.saving.codecs import LABEL, Codec, Content, Context, listed, mapping, optional
from survmodels.data.formula.covariates import Covariates
from survmodels.data.formula.design import Column, Design
from survmodels.data.formula.expression import Expression
from survmodels.data.formula.factor import Factor
from survmodels.data.formula.safety import check_safe, plain_value
from survmodels.numerics.arrays import Array

_LABELS = listed(LABEL)
_LEVELS = optional(_LABELS)
_VALUES = mapping(LABEL, _LABELS)


def _write_factor(factor: Factor, context: Context) -> Content:
    expression = factor.expression
    if context.pickled:  # modules cannot be pickled, so they go by name
        modules = {name: value.__name__ for name, value in expression.borrowed.items() if isinstance(value, ModuleType)}
        borrowed = {"values": {k: v for k, v in expression.borrowed.items() if k not in modules}, "modules": modules}
    else:
        check_safe(expression)
        borrowed = {"values": {name: plain_value(value) for name, value in expression.borrowed.items()}}
    return borrowed | {
        "code": expression.code,
        "columns": _LABELS.write(expression.columns, context),
        "option_columns": _LABELS.write(expression.option_columns, context),
        "dialect": expression.dialect,
        "states": expression.states,
        "name": factor.name,
        "levels": _LEVELS.write(factor.levels, context),
        "width": factor.width,
        "rowwise": factor.rowwise,
        "open": factor.open,
    }


def _read_factor(saved: Content, context: Context) -> Factor:
    scope = dict(saved["values"])
    if context.pickled:
        scope |= {name: importlib.import_module(module) for name, module in saved.get("modules", {}).items()}
    columns = _LABELS.read([*saved["columns"], *saved.get("option_columns", ())], context)
    expression = Expression(saved["code"], columns, scope, int(saved.get("dialect", 1)))
    if not context.pickled:
        check_safe(expression)
    if len(saved["states"]) != len(expression.transforms):
        raise ValueError("a transform lacks its state")
    for state in saved["states"]:
        expression.remember(dict(state))
    factor = Factor(expression)
    factor.name, factor.width, factor.rowwise = str(saved["name"]), int(saved["width"]), bool(saved["rowwise"])
    factor.open, factor.levels = bool(saved["open"]), _LEVELS.read(saved["levels"], context)
    return factor


_FACTOR = Codec(_write_factor, _read_factor)


def _write_design(design: Design) -> list[Content]:
    """A part of a column is the number of a factor's column, or the nonzero entries of a contrast."""

    def part(which: int | Array) -> int | list[list[float]]:
        return which if isinstance(which, int) else [[int(i), float(which[i])] for i in np.flatnonzero(which)]

    return [
        {"name": c.name, "term": c.term, "parts": [[k, part(which)] for k, which in c.parts]} for c in design.columns
    ]


def _read_design(saved: list[Content], factors: Mapping[str, Factor]) -> Design:
    def part(factor: Factor, which: int | list[tuple[int, float]]) -> int | Array:
        if factor.levels is None and isinstance(which, int):
            return range(factor.width).index(which)
        if factor.levels is None or isinstance(which, int):
            raise ValueError("a column does not fit its factor")
        contrast = np.zeros(len(factor.levels))
        for place, value in which:
            contrast[place] = value
        return contrast

    columns = [Column(str(c["name"]), str(c["term"]), [(k, part(factors[k], w)) for k, w in c["parts"]]) for c in saved]
    return Design.of(columns, dict(factors))


def _write_covariates(covariates: Covariates, context: Context) -> Content:
    distinct = {id(design): design for design in covariates.designs}
    return {
        "columns": _LABELS.write(covariates.columns, context),
        "kept": _LABELS.write(covariates.kept if context.pickled else [], context),
        "factors": {code: _write_factor(factor, context) for code, factor in covariates.factors.items()},
        "designs": [_write_design(design) for design in distinct.values()],
        "design_of": [list(distinct).index(id(design)) for design in covariates.designs],
        "offsets": listed(_FACTOR).write(covariates.offsets, context),
        "stratum": optional(_FACTOR).write(covariates.stratum, context),
        "categories": [
            [LABEL.write(name, context), _LABELS.write(levels, context), ordered]
            for name, (levels, ordered) in covariates.categories.items()
        ],
        "values": _VALUES.write(covariates.values, context),
    }


def _read_covariates(saved: Content, context: Context) -> Covariates:
    factors = {code: _read_factor(item, context) for code, item in saved["factors"].items()}
    distinct = [_read_design(item, factors) for item in saved["designs"]]
    return Covariates(
        _LABELS.read(saved["columns"], context),
        [distinct[k] for k in saved["design_of"]],
        listed(_FACTOR).read(saved["offsets"], context),
        optional(_FACTOR).read(saved["stratum"], context),
        {
            LABEL.read(name, context): (_LABELS.read(levels, context), bool(ordered))
            for name, levels, ordered in saved["categories"]
        },
        _VALUES.read(saved["values"], context),
        _LABELS.read(saved["kept"], context),
    )


COVARIATES = Codec(_write_covariates, _read_covariates)
