"""The kinds of value that the schema is made of. Each knows how to write itself, and checks what it reads."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from survmodels.data.problems import DataError, format_value
from survmodels.numerics.arrays import Array

if TYPE_CHECKING:
    from survmodels.base.model import SurvivalModel

Content = dict[str, Any]  # a part of a saved fit. What a file holds is not known until a codec has checked it.


@dataclass
class Context:
    """What writing or reading one fit needs to know.

    Attributes
    ----------
    pickled
        Whether this is a pickle, which may hold rows and the user's own objects. A JSON file holds neither, and what
        it holds is never trusted.
    models
        The user's own model classes, for a JSON file.
    sizes
        The lengths of the named axes of arrays, as far as they are known.
    """

    pickled: bool
    models: Sequence[type[SurvivalModel]] = ()
    sizes: dict[str, int] = field(default_factory=dict)


class Codec(NamedTuple):
    """``attribute`` is the field of the class, where it is not named as the key in the file is."""

    write: Callable[[Any, Context], object]
    read: Callable[[Any, Context], Any]
    attribute: str | None = None

    def at(self, attribute: str) -> Codec:
        return self._replace(attribute=attribute)


Fields = Mapping[str, Codec]


def write_fields(fields: Fields, source: object, context: Context) -> Content:
    return {key: codec.write(getattr(source, codec.attribute or key), context) for key, codec in fields.items()}


def read_fields(fields: Fields, saved: Content, context: Context) -> Content:
    """The keywords for the class."""
    return {codec.attribute or key: codec.read(saved[key], context) for key, codec in fields.items()}


def record(make: Callable[..., object], **fields: Codec) -> Codec:
    """An object of which just these fields are saved."""
    return Codec(
        lambda value, context: write_fields(fields, value, context),
        lambda saved, context: make(**read_fields(fields, saved, context)),
    )


def _simple(kind: type, *also: type) -> Codec:
    def read(saved: object, context: Context) -> object:
        if not isinstance(saved, (kind, *also)):
            raise TypeError(f"{format_value(saved)} is not of type {kind.__name__}")
        return kind(saved)

    return Codec(lambda value, context: kind(value), read)


TEXT, FLAG, WHOLE, NUMBER = _simple(str), _simple(bool), _simple(int), _simple(float, int)


def optional(codec: Codec) -> Codec:
    return Codec(
        lambda value, context: None if value is None else codec.write(value, context),
        lambda saved, context: None if saved is None else codec.read(saved, context),
    )


def listed(codec: Codec, make: Callable[[list[Any]], object] = list) -> Codec:
    return Codec(
        lambda values, context: [codec.write(value, context) for value in values],
        lambda saved, context: make([codec.read(item, context) for item in saved]),
    )


def mapping(keys: Codec, values: Codec) -> Codec:
    """A dict as a list of pairs, since JSON's own keys can only be text."""
    return Codec(
        lambda found, context: [[keys.write(k, context), values.write(v, context)] for k, v in found.items()],
        lambda saved, context: {keys.read(k, context): values.read(v, context) for k, v in saved},
    )


def array(*axes: str | int | None, dtype: type = float) -> Codec:
    """An axis is a length, None for any length, or a name for a length that several arrays must share."""

    def read(saved: object, context: Context) -> object:
        values: Array = np.array(saved, dtype=dtype)
        shape = [context.sizes.get(axis, -1) if isinstance(axis, str) else axis or -1 for axis in axes]
        values = values.reshape([max(length, 0) for length in shape] if not values.size else shape)
        context.sizes |= {axis: n for axis, n in zip(axes, values.shape, strict=True) if isinstance(axis, str)}
        return values

    return Codec(lambda values, context: np.asarray(values, dtype=dtype), read)


def _write_label(label: Hashable, context: Context) -> object:
    label = label.item() if isinstance(label, np.generic) and not context.pickled else label
    if label is None or isinstance(label, str | int | float):
        return label
    if context.pickled:
        return {"object": label}
    if isinstance(label, pd.Interval):
        return {"interval": [_write_label(label.left, context), _write_label(label.right, context), label.closed]}
    if isinstance(label, pd.Timestamp):
        return {"date": label.isoformat()}
    raise DataError(f"A saved fit cannot hold the level {format_value(label)}.", "Turn that column into text first.")


def _read_label(saved: Content | str | float | None, context: Context) -> Hashable:
    if saved is None or isinstance(saved, str | int | float):
        return saved
    if context.pickled and "object" in saved:
        return saved["object"]
    if "date" in saved:
        return pd.Timestamp(saved["date"])
    left, right, closed = saved["interval"]
    return pd.Interval(_read_label(left, context), _read_label(right, context), closed)


LABEL = Codec(_write_label, _read_label)  # the name of a column, a level or a cause
