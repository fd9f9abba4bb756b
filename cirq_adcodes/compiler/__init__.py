"""Placement, routing, native gates, and the protection of waits."""
