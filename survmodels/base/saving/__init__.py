"""Saved fits: an explicit schema, written as JSON by ``save`` and as plain Python values by pickle."""
