"""Formulas: from their text to design matrices. The only part of the package that imports patsy."""
