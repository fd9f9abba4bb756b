"""The Bell test, which measures a code's entanglement fidelity."""
