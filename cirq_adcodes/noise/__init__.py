"""When each operation happens, and what the device does to it.

`timeline` times a circuit, `noise_values` holds the numbers of the model, and `superoperators` has the
physics of each term. `batch_axes` and `swept_gates` let one circuit stand for many. `cirq_channels` writes
the same model as Cirq's channels, as far as that can be done.
"""
