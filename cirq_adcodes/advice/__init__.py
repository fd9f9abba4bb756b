"""The search for what beats a bare qubit on a device."""
