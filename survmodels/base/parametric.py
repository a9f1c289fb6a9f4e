"""The import path that a law written for the first release uses. New code takes these classes from `survmodels`."""

from survmodels.models.parametric.model import ParametricModel, ProportionalModel

__all__ = ["ParametricModel", "ProportionalModel"]
