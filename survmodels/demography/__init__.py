"""Life tables, causes of death and the decomposition of gaps in life expectancy."""

from survmodels.demography.building import life_table
from survmodels.demography.decomposition import Decomposition, decompose
from survmodels.demography.table import LifeTable

__all__ = ["Decomposition", "LifeTable", "decompose", "life_table"]
