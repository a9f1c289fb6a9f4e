"""From a fitted hazard to life expectancy, survival and the other quantities, for given people or on average."""
