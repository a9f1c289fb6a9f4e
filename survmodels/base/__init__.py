"""What all regression models and their results share."""
