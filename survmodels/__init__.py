"""Years of life from mortality data, with honest intervals."""

import importlib
from typing import Any

from survmodels._version import __version__ as __version__
from survmodels.data.problems import DataError as DataError
from survmodels.data.problems import DataWarning as DataWarning

_ROOMS = (
    "data.problems",
    "data.dates",
    "data.splitting",
    "data.expected",
    "data.person_period",
    "io",
    "demography",
    "demography.standardisation",
    "nonparametric",
    "models",
)


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("survmodels.datasets")
    failures = []
    for room in _ROOMS if not name.startswith("_") else ():
        try:
            module = importlib.import_module(f"survmodels.{room}")
        except Exception as error:
            failures.append(f"{room}: {error!r}")
            continue
        if name in getattr(module, "__all__", ()):
            return getattr(module, name)
    raise AttributeError(f"{name} {failures}")
