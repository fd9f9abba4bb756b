"""What is run, and what the noise model predicts for it."""
