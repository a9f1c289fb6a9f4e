"""The door: frames and formulas go in, checked arrays come out."""
