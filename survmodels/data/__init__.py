"""Input: frames and formulas are checked here, and turned into arrays."""
