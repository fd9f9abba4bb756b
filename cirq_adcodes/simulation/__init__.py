"""Exact simulation of any Cirq circuit. Knows nothing of codes or devices."""
