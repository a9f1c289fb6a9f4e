"""The saved file: versioned JSON with a checksum, written so that a failure leaves an older file whole."""

import hashlib
import json
import math
import os
import uuid
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from survmodels.base.comparison import fingerprint
from survmodels.base.model import Facts
from survmodels.base.values import few_values
from survmodels.data import limits
from survmodels.data.formula.covariates import Covariates
from survmodels.data.problems import DataError, format_value
from survmodels.data.rows import SampleCounts

FORMAT = "survmodels-fit"
VERSION = 1


def _plain(value: Any) -> Any:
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


def _revived(item: dict[str, Any]) -> Any:
    return float(item["number"]) if list(item) == ["number"] and isinstance(item["number"], str) else item


def _checksum(fit: Any) -> str:
    return hashlib.sha256(json.dumps(fit, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def write(path: str | os.PathLike[str], fit: Mapping[str, Any]) -> None:
    plain = _plain(fit)
    text = json.dumps({"format": FORMAT, "version": VERSION, "sha256": _checksum(plain), "fit": plain}, allow_nan=False)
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


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a saved fit, once format, version and checksum are in order."""
    name = format_value(os.fspath(path))
    limits.check_size(os.path.getsize(path), limits.SAVED_BYTES + 1, f"bytes to read {name}", "It is not a saved fit")
    content = Path(path).read_bytes()
    try:
        whole = json.loads(content)
    except (ValueError, RecursionError):
        raise DataError(f"{name} is damaged or is not a saved fit: it is not valid JSON.") from None
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise DataError(f"{name} is not a fit saved by survmodels, or is damaged.")
    if isinstance(version := whole.get("version"), int) and version > VERSION:
        raise DataError(f"{name} was saved by a newer survmodels (format version {version}). Upgrade to open it.")
    if version != VERSION or whole.get("sha256") != _checksum(whole.get("fit")):
        raise DataError(f"{name} is damaged: it has changed since it was saved. Restore it, or fit and save again.")
    try:
        return json.loads(content, object_hook=_revived)["fit"]
    except (ValueError, KeyError):
        raise DataError(f"{name} is damaged: it holds a number that cannot be read.") from None


def remember(model: Any) -> None:
    """Note what will still be wanted when the rows are gone."""
    if fingerprint(model) and model._samples is not None:
        model._covariates.values = few_values(model, model._covariates.columns, model._values_to_keep)


def dump_model(model: Any) -> dict[str, Any]:
    if not type(model).__module__.startswith("survmodels."):
        raise DataError(f"Only the package's own models can be saved as JSON. Use pickle for {type(model).__name__}.")
    remember(model)
    return {
        "model": type(model).__name__,
        "facts": asdict(model._facts),
        "options": model._options,
        "covariates": model._covariates.dump(),
        "account": {name: value for name, value in vars(model._account).items() if name != "empty_labels"},
        "rows": model._fingerprint,
        "array_columns": model._array_columns,
    }


def load_model(cls: Any, saved: Mapping[str, Any]) -> Any:
    model = cls.__new__(cls)
    model._facts = Facts(str(saved["facts"]["formula"]), {k: str(v) for k, v in saved["facts"]["roles"].items()})
    model._options, model._covariates = dict(saved["options"]), Covariates.load(saved["covariates"])
    model._account = SampleCounts(**{k: type(getattr(SampleCounts, k))(v) for k, v in saved["account"].items()})
    model._fingerprint, model._array_columns = saved["rows"], saved["array_columns"]
    return model
