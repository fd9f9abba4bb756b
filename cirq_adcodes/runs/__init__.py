"""Experiments: plan, sample, store and import."""
