"""The saved file: versioned JSON with a checksum, written so that a failure leaves an older file whole."""

from __future__ import annotations

import hashlib
import json
import math
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from survmodels.base.fit import Fit
from survmodels.base.saving import pooled, surfaces
from survmodels.base.saving.codecs import Content, Context
from survmodels.base.saving.content import write_whole
from survmodels.base.saving.restoring import public_object
from survmodels.base.saving.schema import VERSION
from survmodels.data import limits
from survmodels.data.problems import DataError, format_value, silenced

if TYPE_CHECKING:
    from survmodels.base.model import SurvivalModel
    from survmodels.base.pooling.imputations import Imputations
    from survmodels.base.pooling.results import PooledResults
    from survmodels.base.results import SurvivalResults

__all__ = ["load"]

FORMAT = "survmodels-fit"
# What reading raises on content that has the right checksum and still makes no sense.
_DAMAGE = (
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    StopIteration,
    MemoryError,
)


def _plain(value: object) -> object:
    """Strict JSON, in which a number that is not finite is ``{"number": "inf"}``."""
    if isinstance(value, np.ndarray) and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return {"number": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _revived(item: Content) -> Content | float:
    return float(item["number"]) if list(item) == ["number"] and isinstance(item["number"], str) else item


def checksum(fit: object) -> str:
    return hashlib.sha256(json.dumps(fit, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    _write(write_whole(fit.without_rows(), Context(pickled=False)), path)


def save_pooled(pool: Imputations, path: str | os.PathLike[str]) -> None:
    _write(pooled.write_pooled(pool.without_rows(), Context(pickled=False)), path)


def save_surfaces(fit: object, path: str | os.PathLike[str]) -> None:
    _write(surfaces.write_surfaces(Context(pickled=False), fit), path)


def _write(content: Content, path: str | os.PathLike[str]) -> None:
    plain = _plain(content)
    text = json.dumps({"format": FORMAT, "version": VERSION, "sha256": checksum(plain), "fit": plain}, allow_nan=False)
    limits.check_size(
        len(text), limits.SAVED_BYTES, "bytes in the saved file", "Round the times to fewer values, or use pickle"
    )
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="ascii") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            os.chmod(draft, target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _read(path: str | os.PathLike[str]) -> tuple[Content, int]:
    """The content of a saved fit and its version, once format, version and checksum are in order."""
    name = format_value(os.fspath(path))
    limits.check_size(os.path.getsize(path), limits.SAVED_BYTES + 1, f"bytes to read {name}", "It is not a saved fit")
    text = Path(path).read_bytes()
    try:
        whole = json.loads(text)
    except (ValueError, RecursionError):
        remedy = "If it is a pickle that you trust, open it with load_pickle()." if text.startswith(b"\x80") else ""
        raise DataError(f"{name} is damaged or is not a saved fit: it is not valid JSON.", remedy) from None
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise DataError(f"{name} is not a fit saved by survmodels, or is damaged.")
    if isinstance(version := whole.get("version"), int) and version > VERSION:
        raise DataError(f"{name} was saved by a newer survmodels (format version {version}).", "Upgrade to open it.")
    if not isinstance(version, int) or version < 1 or whole.get("sha256") != checksum(whole.get("fit")):
        raise DataError(f"{name} is damaged: it has changed since it was saved.", "Restore it, or fit and save again.")
    try:
        return json.loads(text, object_hook=_revived)["fit"], version
    except (ValueError, KeyError):
        raise DataError(f"{name} is damaged: it holds a number that cannot be read.") from None


def load(
    path: str | os.PathLike[str], *, models: Sequence[type[SurvivalModel]] = ()
) -> SurvivalResults | PooledResults:
    """Open a fit that ``results.save(path)`` wrote, in this release or an earlier one. No code in the file is run.

    The fit has its estimates, summary and tests, and answers questions about ``data``. What needs the fitted rows,
    such as residuals, is refused. A file that is damaged, or was written by a newer version, raises `DataError`.

    Parameters
    ----------
    path : str or path
        The file.
    models : list of classes, optional
        Model classes of your own, if the fit is of one.

    Returns
    -------
    SurvivalResults, PooledResults or SurfaceResults
        Of the same kind as the fit that was saved.

    Examples
    --------
    >>> import survmodels as sv
    >>> lung = sv.datasets.load("lung")
    >>> res = sv.WeibullPH.from_formula("Surv(time, status == 2) ~ age + C(sex)", lung).fit()
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/fit.json")
    ...     saved = sv.load(f"{folder}/fit.json")
    >>> saved.survival(365, {"age": 60, "sex": 1})["estimate"].round(2).item()
    0.38
    """
    classes = list(models) if isinstance(models, Iterable) else [models]
    if strange := [model for model in classes if not (isinstance(model, type) and hasattr(model, "family"))]:
        raise DataError(
            f"models= has {format_value(strange[0])}, which is not a model class.", "Pass the class itself."
        )
    content, version = _read(path)
    try:
        found = public_object(content, version, Context(pickled=False, models=classes))
        results = cast("SurvivalResults | PooledResults", found)  # SurfaceResults stands above base/, so is not named
        with silenced():  # these read every part, so a fault shows now and not at a question
            results.summary(), results.methods()
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(
            f"{format_value(os.fspath(path))} is damaged: its parts do not fit together ({error!r})."
        ) from None
    return results
