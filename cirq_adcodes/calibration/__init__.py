"""The `Device` value, and vendors' files and objects."""
