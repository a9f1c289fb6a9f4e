"""Regression on the full likelihood of a law: proportional hazards and accelerated failure time."""
