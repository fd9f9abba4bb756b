"""Counts on disk: store, import and merge."""
