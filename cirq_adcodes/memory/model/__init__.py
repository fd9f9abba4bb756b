"""What the noise model predicts for the memory experiment."""
