"""The report of a memory experiment."""
