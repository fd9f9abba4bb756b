"""Whether a scheme takes synthesised circuits or exact ones, and which, by an estimate of their errors."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, sort_pair
from cirq_adcodes.circuits.clifford_decoding import count_cnots
from cirq_adcodes.circuits.synthesis.arithmetic import snap
from cirq_adcodes.circuits.synthesis.ladders import CodeKey, find_encoders, find_recoveries
from cirq_adcodes.circuits.synthesis.search import NEGLIGIBLE
from cirq_adcodes.circuits.synthesis.short_circuits import Conditions, ShortCircuits, fit_short_circuits
from cirq_adcodes.circuits.synthesis.templates import Link, Template, load_templates
from cirq_adcodes.circuits.unitary_synthesis import count_shannon_cnots
from cirq_adcodes.circuits.wired_recovery import wire_recovery
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.tuned_code import MAX_QUBITS, TunedCode
from cirq_adcodes.compiler.placement import Layout, build_slot_graph
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.circuits.pieces import build_placed_recovery, find_part_ns
from cirq_adcodes.noise.noise_values import QubitNoise
from cirq_adcodes.recovery.named_recoveries import Recovery, is_clifford
from cirq_adcodes.support.errors import LimitError

#: Roughly the share of a gate's Pauli errors that end as logical errors.
_HARMFUL_SHARE = 0.65
#: Exact circuits of up to so many CNOTs are as short as any that the search would find.
_SHORT_ALREADY = 12


class ShortChoice(NamedTuple):
    """Synthesised circuits, and the qubits of their wires: the code's, and then any flag."""

    circuits: ShortCircuits
    qubits: Layout


def _price_pulse(device: Device, qubit: cirq.Qid) -> float:
    # A processor with pulses of 90° and 180° only needs two for a general rotation.
    return _HARMFUL_SHARE * (device.qubits[qubit].one_qubit_error or 0) * (2 if device.instructions else 1)


def _price_gate(device: Device, a: cirq.Qid, b: cirq.Qid) -> float:
    return _HARMFUL_SHARE * (device.couplers[sort_pair(a, b)].two_qubit_error or 0)


def _price_step(device: Device, a: cirq.Qid, b: cirq.Qid) -> float:
    """The entanglement fidelity that a gate on this coupler costs, with the two pulses that follow it."""
    return _price_gate(device, a, b) + _price_pulse(device, a) + _price_pulse(device, b)


def describe_conditions(scheme: Scheme, wait_ns: float, qubits: Layout) -> Conditions:
    """The noise, misreads and gate errors on these qubits. Any beyond the code's own are flags."""
    device, ns = scheme.device, find_part_ns(scheme, wait_ns)
    noise, echoed = [], scheme.echo or scheme.echoes > 0
    for qubit in scheme.qubits:
        values = QubitNoise.of(device.qubits[qubit])
        lost, coherence = -np.expm1(-ns * values.decay), np.exp(-ns * values.decoherence)
        # Echoes refocus the slow noise, but each state then spends half of the wait as the other.
        rising = 0.5 if echoed else values.excited
        slow = 1 if echoed else values.average_phase_factor(ns)
        noise.append((lost * (1 - rising), lost * rising, coherence * slow))
    misreads = np.array([device.qubits[qubit].misreads() for qubit in scheme.qubits])
    prices, pulses = {}, [_price_pulse(device, qubit) for qubit in qubits]
    for a, b in build_slot_graph(qubits, device).links:
        prices[a, b] = prices[b, a] = _price_gate(device, qubits[a], qubits[b])
    return Conditions(
        snap(np.array(noise, float)), misreads if _reads_syndrome(scheme) else None, prices, pulses
    )


def _reads_syndrome(scheme: Scheme) -> bool:
    """An imitation corrects by its own gates. So does a coherent round, and a code with too many Paulis."""
    is_coherent = scheme.rounds > 0 and scheme.control == "coherent"
    return scheme.recovery == "optimal" and scheme.code.k <= 2 and not is_coherent


def _count_exact_cnots(recovery: Recovery) -> float:
    """Those of one exact encoder and recovery, before any routing. It is infinite past their limits."""
    wired = wire_recovery(recovery)[0]
    with suppress(LimitError):
        if isinstance(recovery.code, StabilizerCode):
            encoder = count_cnots(wired.decoding.gates)
        else:
            encoder = count_shannon_cnots(recovery.code.n)
        unblocking = count_cnots(wired.decoding.inner)
        return encoder + unblocking + count_shannon_cnots(max(sector.width for sector in wired.sectors))
    return np.inf


def _get_tuned_circuits(scheme: Scheme) -> tuple[Template, Template] | None:
    """A tuned code's own encoder and recovery, if they are in the device's gate."""
    code = scheme.code
    return (
        load_templates(code.tuning)
        if isinstance(code, TunedCode) and code.tuning.gate == scheme.device.gate
        else None
    )


def find_tuned_qubits(scheme: Scheme) -> Layout:
    """The qubits that a code was tuned for, if this is their device and they can all still be used."""
    code, device, tuned = scheme.code, scheme.device, _get_tuned_circuits(scheme)
    if not (tuned and isinstance(code, TunedCode) and code.tuning.device == device.name):
        return ()
    usable = {label_qubit(qubit): qubit for qubit in device.usable_qubits if qubit not in scheme.exclude}
    qubits = tuple(usable[label] for label in code.tuning.qubits if label in usable)
    fits = len(qubits) == code.n and _fits(tuned[0], build_slot_graph(qubits, device).links)
    return qubits if fits else ()


def _fits(template: Template, links: Collection[Link]) -> bool:
    return all((min(link), max(link)) in links for link in template.couplers)


def price_exact_circuits(scheme: Scheme, recovery: Recovery) -> float:
    """What their gates would cost at the device's median price; zero where nothing shorter is sought."""
    device, cnots = scheme.device, _count_exact_cnots(recovery)
    if cnots == np.inf:
        return cnots
    price = cnots * float(np.median([_price_step(device, *pair) for pair in device.usable_couplers] or [0]))
    if price <= NEGLIGIBLE:
        return 0.0
    if _get_tuned_circuits(scheme):
        return np.inf
    return price if cnots > _SHORT_ALREADY else 0.0


def may_be_short(scheme: Scheme) -> bool:
    """Whether the code is small enough for the search, and its recovery is not a table of Paulis."""
    return 2 <= scheme.code.n <= MAX_QUBITS and not is_clifford(scheme.recovery)


def list_encoders(scheme: Scheme, links: Collection[Link] | None = None) -> list[Template]:
    """The code's encoders on the couplers that suit it best or, if `links` lack those, on `links`."""
    key, gate = CodeKey.of(scheme.code), scheme.device.gate
    tuned = _get_tuned_circuits(scheme)
    encoders = [tuned[0]] if tuned else find_encoders(key, gate, None)
    return encoders if links is None or _fits(encoders[0], links) else find_encoders(key, gate, tuple(links))


def list_recoveries(scheme: Scheme, encoder: Template, flag_host: int | None = None) -> list[Template]:
    """The recovery circuits that go with one of `list_encoders`."""
    tuned, reads_syndrome = _get_tuned_circuits(scheme), _reads_syndrome(scheme)
    if (
        tuned
        and encoder is tuned[0]
        and scheme.recovery == "optimal"
        and (reads_syndrome or scheme.code.k > 2)
    ):
        return [tuned[1]]
    return find_recoveries(CodeKey.of(scheme.code), scheme.recovery, encoder, flag_host, reads_syndrome)


def _place_flag(scheme: Scheme, couplers: Collection[Link]) -> tuple[int, cirq.Qid] | None:
    """A wire with a free neighbour, at an end of the line if possible, and the best such neighbour."""
    device, qubits, options = scheme.device, scheme.qubits, []
    for wire, host in enumerate(qubits):
        for flag in device.neighbors[host]:
            if sort_pair(host, flag) in device.usable_couplers and flag not in (*qubits, *scheme.exclude):
                error = 3 * _price_step(device, host, flag) + sum(device.qubits[flag].misreads())
                options.append((sum(wire in link for link in couplers), wire, error, flag))
    return min(options)[1::2] if options else None


def list_short_choices(scheme: Scheme, wait_ns: float) -> list[ShortChoice]:
    """The likeliest best synthesised circuits on `scheme.qubits`; none where exact ones would lose less."""
    if not may_be_short(scheme):
        return []
    qubits, links = scheme.qubits, build_slot_graph(scheme.qubits, scheme.device).links
    if not build_slot_graph(qubits, scheme.device).joins(combinations(range(len(qubits)), 2)):
        return []
    exact = build_placed_recovery(scheme, wait_ns, qubits)
    to_beat = price_exact_circuits(scheme, exact)
    if not to_beat:
        return []
    encoders, host = list_encoders(scheme, links), None
    if exact.can_fail:
        place = _place_flag(scheme, encoders[0].couplers)
        if place is None:
            return []
        host, qubits = place[0], (*qubits, place[1])
    recoveries = list_recoveries(scheme, encoders[-1], host)
    found = fit_short_circuits(exact, encoders, recoveries, describe_conditions(scheme, wait_ns, qubits))
    return [ShortChoice(circuits, qubits) for circuits in found if circuits.excess < to_beat]
