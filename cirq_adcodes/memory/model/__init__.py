"""What the noise model predicts for the memory experiment.

Start at `predict` in `predicted_table`. It chooses the qubits (`placement`), compiles the circuits once for
all the waits (`sweep`), and sets their fidelity beside that of a bare qubit (`bare_qubit`). `ranges` adds the
uncertainty. `experiment` writes out the same circuits for one wait, so that they can be run.
"""
