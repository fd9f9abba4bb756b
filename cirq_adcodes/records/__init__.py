"""Measured bits, formulas on them, decoders and estimates."""
