"""The command line: ``survmodels`` and ``python -m survmodels``."""

from survmodels.cli.program import main

__all__ = ["main"]
