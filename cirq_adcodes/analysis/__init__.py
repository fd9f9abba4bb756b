"""Statistics and fits."""
