"""Writing the report of any experiment."""
