"""Measuring what a calibration leaves out, from the circuits to the device file."""
