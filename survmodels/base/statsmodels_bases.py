"""statsmodels' two base classes, with stand-ins for type checkers.

statsmodels ships no types, so to a checker a subclass of its classes has every attribute, misspelt ones too.
"""

from typing import TYPE_CHECKING

__all__ = ["LikelihoodModel", "LikelihoodModelResults"]

if TYPE_CHECKING:
    import pandas as pd

    class LikelihoodModel: ...

    class LikelihoodModelResults:
        params: pd.Series
        scale: float


else:
    from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
