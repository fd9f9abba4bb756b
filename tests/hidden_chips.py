"""Chips whose true values are far from their calibration, and circuits that no characterisation runs."""

from dataclasses import replace

import cirq
import numpy as np

import cirq_adcodes as ad
from cirq_adcodes.characterization.measured_device import run_probes


def hidden_chip(seed, couplers, size=3, leaks=False):
    """The first qubits of `line`, with `fixed` or `tunable` couplers or `extreme` values."""
    rng, vendor = np.random.default_rng(seed), ad.get_device("line")
    qubits, links = dict(vendor.qubits), dict(vendor.couplers)

    def spanning(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    extreme = couplers == "extreme"
    for qubit in cirq.LineQubit.range(size):
        t1 = spanning(15, 600) if extreme else spanning(40, 300)
        qubits[qubit] = replace(
            qubits[qubit],
            t1_us=t1,
            t2_us=t1 * rng.uniform(0.3, 1.9),
            readout_0to1=rng.uniform(0.002, 0.03),
            readout_1to0=rng.uniform(0.005, 0.05),
            detuning_khz=float(rng.choice([-1, 1])) * spanning(0.3, 500 if extreme else 60),
            detuning_spread_khz=0.0 if rng.random() < 0.2 else spanning(0.5, 40 if extreme else 12),
            parity_khz=0.0 if rng.random() < 0.3 else spanning(0.5, 100 if extreme else 12),
            excited_population=0.0 if rng.random() < 0.2 else rng.uniform(0, 0.06),
            preparation_error=0.0 if rng.random() < 0.3 else rng.uniform(0, 0.02),
        )
    sizes = {"fixed": (30, 150), "tunable": (0.5, 10), "extreme": (0.3, 500)}[couplers]
    for pair in links:
        if pair[1].x < size:
            links[pair] = replace(links[pair], zz_khz=float(rng.choice([-1, 1])) * spanning(*sizes))
    # A gate's error is what decoherence gives in its time, and some more.
    rates = {qubit: (values.decay_rate + values.dephasing_rate) / 2 for qubit, values in qubits.items()}
    for qubit in cirq.LineQubit.range(size):
        error = vendor.one_qubit_ns * rates[qubit] + spanning(5e-5, 1e-3)
        leaked = rng.uniform(0, 0.01) if leaks else None
        qubits[qubit] = replace(qubits[qubit], one_qubit_error=error, leaked_population=leaked)
    for (a, b), link in links.items():
        if b.x < size:
            leakage = spanning(1e-3, 1e-2) if leaks else None
            error = link.two_qubit_ns * (rates[a] + rates[b]) + spanning(5e-4, 1e-2) + (leakage or 0) / 4
            links[a, b] = replace(link, two_qubit_error=error, leakage=leakage)
    return replace(vendor, qubits=qubits, couplers=links)


def planted(chip, values):
    """The true value for each row of `IdleFit.values`."""
    truth = []
    for where, field in zip(values.qubits, values.field, strict=True):
        qubits = chip.find(where.split("-"))
        truth.append(
            getattr(chip.couplers[qubits] if len(qubits) == 2 else chip.qubits[qubits[0]], field) or 0
        )
    return np.array(truth, float)


def unseen_circuit(seed, longest_us=15):
    """Random pulses and CZs on three qubits, around two waits."""
    rng, line = np.random.default_rng(seed), cirq.LineQubit.range(3)

    def pulses():
        turns = (cirq.testing.random_unitary(2, random_state=int(rng.integers(2**31))) for _ in line)
        return [cirq.PhasedXZGate.from_matrix(turn)(qubit) for turn, qubit in zip(turns, line, strict=True)]

    moments = []
    for pair in (line[:2], line[1:]):
        wait = cirq.wait(*line, micros=rng.uniform(1, longest_us))
        moments += [pulses(), cirq.CZ(*pair), pulses(), wait]
    return cirq.Circuit.from_moments(*moments, pulses(), cirq.measure(*line, key="m"))


def largest_miss(circuit, one, other):
    first, second = (
        ad.predict_circuit(circuit, device).set_index("m").probability for device in (one, other)
    )
    return first.sub(second, fill_value=0).abs().max()


def hide_unlisted_terms(chip):
    """The chip as a vendor's calibration would describe it."""
    unlisted = (
        "detuning_khz",
        "detuning_spread_khz",
        "parity_khz",
        "excited_population",
        "preparation_error",
    )
    return replace(
        chip,
        qubits={qubit: replace(values, **dict.fromkeys(unlisted)) for qubit, values in chip.qubits.items()},
        couplers={pair: replace(values, zz_khz=None) for pair, values in chip.couplers.items()},
    )


def measure(vendor, qubits, sampler, folder, **options):
    """A characterisation without its report."""
    usual = {"repetitions": 4000, "seed": None, "source": None, "export_only": False, "progress": False}
    return run_probes(vendor, qubits, out=folder, sampler=sampler, **usual | options)
