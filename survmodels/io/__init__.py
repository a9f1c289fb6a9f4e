"""Readers of tables as people save them, and of the files that statistical offices publish."""

from survmodels.io.cbs import read_cbs
from survmodels.io.eurostat import read_eurostat
from survmodels.io.hmd import read_hmd
from survmodels.io.table import read_table
from survmodels.io.wonder import read_wonder

__all__ = ["read_cbs", "read_eurostat", "read_hmd", "read_table", "read_wonder"]
