"""Numerical tools that know nothing about mortality or data frames."""
