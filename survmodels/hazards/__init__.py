"""Baseline laws, one a file, and the wrappers that combine them."""
