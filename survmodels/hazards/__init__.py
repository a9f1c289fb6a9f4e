"""Laws of mortality, one to a file, the wrappers that combine them, and what is needed to write another."""

from survmodels.hazards.checks import check_law
from survmodels.hazards.law import Law
from survmodels.hazards.parameter import Parameter

__all__ = ["Law", "Parameter", "check_law"]
