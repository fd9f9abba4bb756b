"""Short circuits, found by a numerical search on the couplers and the two-qubit gate of a device."""
