"""Life expectancy, survival, hazards and quantiles, each with its interval."""
