"""A device, and a circuit placed, routed, timed and made noisy on it."""
