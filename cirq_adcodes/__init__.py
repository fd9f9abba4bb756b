"""Amplitude-damping codes as Cirq circuits: compile, predict, run and compare."""

import lazy_loader

# The public names are listed in __init__.pyi. They load on first use, as Cirq takes seconds.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
