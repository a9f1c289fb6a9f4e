"""A user's own names, for a formula to borrow. Recorded pickles refer to this module, so it stays where it is."""

import numpy as np

chosen = [1, 2, 3, 5, 8, 13]


def squashed(x):
    return np.tanh(x)
