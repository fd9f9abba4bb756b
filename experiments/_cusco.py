"""The idle qubits of ibm_cusco, predicted from their published characterisation with nothing fitted."""

from dataclasses import replace

import cirq
import numpy as np
import pandas as pd

import cirq_adcodes as ad

RING = cirq.LineQubit.range(4, 9) + [cirq.LineQubit(i) for i in (16, 26, 25, 24, 23, 22, 15)]
#: With echoes, the even and the odd positions of the ring are flipped in turn, this far apart.
ECHO_STEP_US = 5.746 / 4
FIELDS = ["t1_us", "t2_us", "readout_0to1", "readout_1to0", "detuning_khz", "parity_khz"]


def device_for(folder, run):
    """The authors give no gate errors, so gates and preparation are taken as perfect and instant."""
    qubits, couplers = (pd.read_csv(folder / f"{name}.csv") for name in ("qubits", "couplers"))
    return ad.Device(
        "ibm_cusco",
        {
            cirq.LineQubit(number): ad.Qubit(one_qubit_error=0, **row)
            for number, row in qubits[qubits.run == run].set_index("qubit")[FIELDS].iterrows()
        },
        {
            tuple(map(cirq.LineQubit, sorted((row.qubit_a, row.qubit_b)))): ad.Coupler(
                0, 0, zz_khz=row.zz_khz
            )
            for row in couplers[couplers.run == run].itertuples()
        },
        one_qubit_ns=0,
        measure_ns=0,
    ).checked()


def without_phases(device):
    return replace(
        device,
        qubits={q: replace(v, detuning_khz=None, parity_khz=None) for q, v in device.qubits.items()},
        couplers={pair: replace(v, zz_khz=None) for pair, v in device.couplers.items()},
    )


def _chance_of_even_parity(moments, read, device):
    circuit = cirq.Circuit.from_moments(*moments, cirq.measure(*read, key="m"))
    table = ad.predict_circuit(circuit, device)
    return table.probability[[value.bit_count() % 2 == 0 for value in table.m]].sum()


def _plus(row, device):
    qubits = sorted(device.qubits)
    to_z = cirq.H if row.basis == "X" else cirq.X**0.5
    moments = [cirq.H.on_each(qubits), cirq.wait(*qubits, micros=row.delay_us), to_z.on_each(qubits)]
    return _chance_of_even_parity(moments, [cirq.LineQubit(row.qubit)], device)


def _ring(row, device):
    """The stabilizer ZXZ depends only on its own three qubits."""
    place = RING.index(cirq.LineQubit(row.qubit))
    left, centre, right = trio = [RING[(place + step) % len(RING)] for step in (-1, 0, 1)]
    moments = [cirq.H.on_each(trio), cirq.CZ(left, centre), cirq.CZ(centre, right)]
    if row.echoes:
        for step in range(round(row.delay_us / ECHO_STEP_US)):
            flipped = [centre] if step % 2 == place % 2 else [left, right]
            moments += [cirq.wait(*trio, micros=ECHO_STEP_US), cirq.X.on_each(flipped)]
    else:
        moments.append(cirq.wait(*trio, micros=row.delay_us))
    return _chance_of_even_parity([*moments, cirq.H(centre)], trio, device)


def compared(folder, run, device):
    """The file of `run`, `plus` or `ring`, with the measured and predicted chance of +1."""
    table = pd.read_csv(folder / f"{run}.csv")
    predict = _plus if run == "plus" else _ring
    predicted = [predict(row, device) for row in table.itertuples()]
    return table.assign(measured=table.n_0 / (table.n_0 + table.n_1), predicted=predicted)


def rms(table):
    return np.sqrt(((table.measured - table.predicted) ** 2).mean())
