"""What life tables say about causes of death, and how causes and ages contribute to a gap between two tables."""
