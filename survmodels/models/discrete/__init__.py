"""Regression for durations counted in whole periods."""
