"""The memory experiment: store a state in a code, wait, and read it back."""
