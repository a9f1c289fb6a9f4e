"""Log-likelihoods with their scores and information, on arrays."""
