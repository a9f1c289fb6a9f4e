"""Regression on a partial likelihood, with a free baseline: Cox's model, and Fine and Gray's."""
