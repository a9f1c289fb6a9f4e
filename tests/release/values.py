"""Answers as plain JSON, and the ways in which today's may differ from a release's: by having more, or by rounding."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

RELATIVE = 1e-6
ROWS_KEPT = 12  # of a longer column; its length and sums stand for the rest
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
VERSIONS = re.compile(r"survmodels \S+ \(Python [^)]*\)")
# What a summary or a methods paragraph says about the analysis, apart from numbers.
FACTS = re.compile(
    r"\b(efron|breslow|nonrobust|robust|sandwich|quasi|cluster|frailty|shared|excess|strat|offset|weight|delayed entry"
    r"|converged|additive|gompertz|weibull|makeham|kannisto|gamma|spline|piecewise|cox|aalen|logit|poisson|published)",
    re.IGNORECASE,
)


def described(value):
    """A value in the form in which it is recorded."""
    if isinstance(value, pd.DataFrame):
        columns = {str(name): column(values) for name, values in value.items()}
        return {"index": column(value.index.map(str)), "columns": columns}
    if isinstance(value, pd.Series):
        return {"index": column(value.index.map(str)), "series": column(value)}
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "array": column(value.ravel())}
    if isinstance(value, Mapping):
        return {"keys": {str(key): described(item) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    if value is None or isinstance(value, bool | int | float | np.number | np.bool_):
        return cell(value)
    if isinstance(value, str) and len(value) < 60:
        return value
    if type(value).__module__.startswith("matplotlib"):
        return {"picture": type(value).__name__}
    if hasattr(value, "cov_params"):
        return {"params": described(value.params), "bse": described(value.bse)}
    return text(str(value))


def text(words):
    words = VERSIONS.sub("", words)
    return {"numbers": " ".join(NUMBER.findall(words)), "facts": sorted({w.lower() for w in FACTS.findall(words)})}


def cell(value):
    if pd.isna(value):
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | float | np.number):
        return float(f"{value:.10g}") if math.isfinite(value) else str(float(value))
    return str(value)


def column(values):
    cells = [cell(value) for value in values]
    if len(cells) <= ROWS_KEPT:
        return cells
    sizes = np.array([abs(x) if isinstance(x, float) else 0.0 for x in cells])
    return {
        "length": str(len(cells)),
        "some": [cells[i * (len(cells) - 1) // (ROWS_KEPT - 1)] for i in range(ROWS_KEPT)],
        "missing": str(cells.count(None)),
        "sums": [cell(sizes.sum()), cell(sizes @ np.linspace(0, 1, len(sizes)))],
    }


def differences(now, then, where="", scale=0.0):
    """Each way in which a described value falls short of the recorded one."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, item in then.items():
            if key not in now:
                yield f"{where}: {key} is gone"
            elif key == "numbers":
                if lost := lost_numbers(now[key].split(), item.split()):
                    yield f"{where}: the text no longer has {lost}"
            elif key == "facts":
                if lost := set(item) - set(now[key]):
                    yield f"{where}: the text no longer says {sorted(lost)}"
            else:
                if key == "columns" and list(now[key])[: len(item)] != list(item):
                    yield f"{where}: the columns {list(now[key])} do not begin with {list(item)}"
                yield from differences(now[key], item, f"{where} {key}")
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        # A number that is nearly zero beside its neighbours is known only as well as they are.
        scale = max((abs(x) for x in then if isinstance(x, float)), default=0.0)
        for i, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, f"{where}[{i}]", scale)
    elif isinstance(then, float) and isinstance(now, float):
        if abs(now - then) > RELATIVE * abs(then) + 1e-8 * scale + 1e-10:
            yield f"{where}: {now} was {then}"
    elif now != then:
        yield f"{where}: {now!r:.200} was {then!r:.200}"


def lost_numbers(now, then):
    """The printed numbers that are no longer there. The last decimal may have been rounded the other way."""
    left, lost = list(now), []
    for number in then:
        (left.remove if number in left else lost.append)(number)
    for number in list(lost):
        digits, _, power = number.partition("e")
        last_place = 10.0 ** (int(power or 0) - len(digits.partition(".")[2])) if "." in digits else 0.0
        room = max(1.01 * last_place, RELATIVE * abs(float(number))) if last_place else 0.0
        if near := [other for other in left if abs(float(other) - float(number)) <= room]:
            left.remove(near[0])
            lost.remove(number)
    return lost
