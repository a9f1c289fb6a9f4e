"""From estimates to intervals: the delta method, variances, contrasts and the tidy table."""
