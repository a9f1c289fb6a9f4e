"""Opening a saved fit."""

import os
from collections.abc import Mapping
from typing import Any

from survmodels.base import saving
from survmodels.base.model import RegressionModel
from survmodels.data.problems import DataError, format_value


def _classes(base: Any = RegressionModel) -> dict[str, Any]:
    """The package's own model classes. A file picks one by name, and can name nothing else."""
    own = {base.__name__: base} if base.__module__.startswith("survmodels.models.") else {}
    return own | {name: cls for sub in base.__subclasses__() for name, cls in _classes(sub).items()}


def _results(saved: Mapping[str, Any]) -> Any:
    cls = _classes()[saved["model"]]
    results = cls._results._from_saved(cls, saved, _results)
    results.summary(), results.methods()  # these read every part, so a fault shows now and not at the first question
    return results


def load(path: str | os.PathLike[str]) -> Any:
    """Open a fit that ``results.save(path)`` wrote. No code in the file is run.

    The fit has its estimates, summary and tests, and answers questions about ``data``. What needs the fitted rows,
    such as residuals, is refused. A file that is damaged, or was written by a newer version, raises `DataError`.
    """
    saved = saving.read(path)
    try:
        return _results(saved)
    except DataError:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        StopIteration,
        MemoryError,
        NotImplementedError,
    ) as error:
        raise DataError(
            f"{format_value(os.fspath(path))} is damaged: its parts do not fit together ({error!r})."
        ) from None
