"""The counts of a memory experiment beside their prediction."""
