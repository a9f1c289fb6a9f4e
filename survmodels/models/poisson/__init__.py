"""Models of counts of deaths: Poisson regression, and laws of mortality fitted to rates by age."""
