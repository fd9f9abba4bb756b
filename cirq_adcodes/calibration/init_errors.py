"""IBM's `init_error`, which is taken as the chance that a qubit starts in |1⟩.

IBM measures a readout error by preparing a state and reading it, so that figure already counts the wrong
starts. A code spreads a wrong start and not a misread, so the model needs the two apart.
"""

from collections.abc import Mapping
from dataclasses import replace

import cirq

from cirq_adcodes.calibration.calibrated_parts import Qubit
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits
from cirq_adcodes.calibration.vendor_values import keep_if_known

_NOTE = "IBM's init_error is taken as the preparation error, and is taken out of its readout errors."


def _separate(qubit: Qubit, error: float) -> Qubit:
    """With misreads a and b, the vendor measures a + error·(1 − a − b), and likewise for b."""
    if qubit.dead or qubit.readout_0to1 is None or qubit.readout_1to0 is None:
        return replace(qubit, preparation_error=error)
    share = error * (1 - sum(qubit.misreads())) / (1 - 2 * error)
    up, down = (max(misread - share, 0.0) for misread in qubit.misreads())
    return replace(qubit, preparation_error=error, readout_0to1=up, readout_1to0=down)


def add_init_errors(device: Device, errors: Mapping[cirq.Qid, float | None]) -> Device:
    """The `device` with these preparation `errors`, and with readout errors that no longer count them."""
    known = {qubit: error for qubit, e in errors.items() if (error := keep_if_known(e)) is not None}
    for qubit, error in known.items():
        if not 0 <= error <= 1:
            raise ValueError(
                f"init_error of qubit {label_qubit(qubit)} must be a probability, not {error!r}."
            )
    # IBM marks a benchmark that failed with an error of 1.
    new = {qubit: _separate(device.qubits[qubit], error) for qubit, error in known.items() if error < 0.5}
    notes = [_NOTE] if new else []
    if failed := sorted(known.keys() - new.keys()):
        notes.append(
            f"init_error is no better than chance on qubits {label_qubits(failed)}, and is taken as unknown."
        )
    if emptied := [
        q for q, part in new.items() if part.misreads().count(0) > device.qubits[q].misreads().count(0)
    ]:
        notes.append(
            f"init_error is above a readout error on qubits {label_qubits(emptied)}, so that "
            f"misread is taken as zero."
        )
    return device.changed(*notes, qubits={**device.qubits, **new})


def undo_init_errors(new: Device, old: Device) -> Device:
    """`new` as it was read before `init_error` was, on every qubit where that makes it agree with `old`.

    A dataset that stores the `old` reading of a file can thus be matched with the `new` reading.
    """
    if _NOTE not in new.assumptions:
        return new
    qubits = dict(new.qubits)
    for qubit in new.qubits.keys() & old.qubits.keys():
        now, then = new.qubits[qubit], old.qubits[qubit]
        error = now.preparation_error
        if (
            error is not None
            and error < 0.5
            and then.preparation_error is None
            and _separate(then, error) == now
        ):
            qubits[qubit] = then
    return replace(new, qubits=qubits)
