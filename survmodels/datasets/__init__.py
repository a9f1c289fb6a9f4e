"""Real cohorts and published counts that come with the package."""

from survmodels.datasets.catalogue import describe, load, names

__all__ = ["describe", "load", "names"]
