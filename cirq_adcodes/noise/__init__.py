"""When each operation happens, and what the device does to it."""
