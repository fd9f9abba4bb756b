"""Counts from circuits that the user made and ran."""
