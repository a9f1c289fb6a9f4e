"""Pooled fits as plain values, and back. Each imputation is held as a saved fit of its own would be."""

from __future__ import annotations

from typing import TYPE_CHECKING

from survmodels.base.saving.codecs import (
    NUMBER,
    TEXT,
    Content,
    Context,
    Fields,
    mapping,
    optional,
    read_fields,
    write_fields,
)
from survmodels.base.saving.content import read_whole, write_whole
from survmodels.base.saving.migration import migrate

if TYPE_CHECKING:
    from survmodels.base.pooling.imputations import Imputations
    from survmodels.base.pooling.results import PooledResults

KEY = "imputations"  # what tells this content from that of one fit
_FIELDS: Fields = {"df_complete": optional(NUMBER).at("given_df"), "unlike": mapping(TEXT, TEXT)}


def write_pooled(pool: Imputations, context: Context) -> Content:
    return {KEY: [write_whole(fit, context) for fit in pool.fits]} | write_fields(_FIELDS, pool, context)


def read_pooled(content: Content, version: int, context: Context) -> PooledResults:
    # Imported here because results, on which these build, import the modules that save them.
    from survmodels.base.pooling.imputations import Imputations
    from survmodels.base.pooling.results import PooledResults

    each = [migrate(own, version) for own in content[KEY]]
    if len(each) < 2:
        raise ValueError("there are fewer than two imputations")
    fits = tuple(read_whole(own, context) for own in each)
    return PooledResults(Imputations(fits, **read_fields(_FIELDS, content, context)).checked())
