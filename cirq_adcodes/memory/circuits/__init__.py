"""The memory experiment's options, and the circuits that they lead to."""
