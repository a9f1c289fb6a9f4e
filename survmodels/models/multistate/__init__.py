"""Models that are composed of one hazard model for each transition. Competing risks has one living state."""
