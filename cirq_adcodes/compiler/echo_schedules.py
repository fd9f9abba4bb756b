"""The moments that fill a wait, plain or with echoes, and echoes for qubits that idle during a round."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, cycle

import cirq
import networkx as nx
import numpy as np
from scipy import linalg

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.circuits.classical_control import classify_operation
from cirq_adcodes.noise.batch_axes import Numbers, is_zero
from cirq_adcodes.noise.noise_values import QubitNoise
from cirq_adcodes.noise.swept_gates import SweptWait
from cirq_adcodes.noise.timeline import sum_elapsed_ns, time_in_lockstep

PROTECTIONS = ("none", "frame", "parity-echo", "xy4")

_X = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)
_Y = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0.5)


def wait_plainly(qubits: Sequence[cirq.Qid], ns: Numbers) -> list[cirq.Moment]:
    """A wait with no pulses."""
    return [] if is_zero(ns) else [cirq.Moment(SweptWait(ns).on_each(qubits))]


def wait_with_plain_echo(qubits: Sequence[cirq.Qid], ns: Numbers) -> list[cirq.Moment]:
    """X on every qubit in the middle and at the end."""
    return [*wait_plainly(qubits, ns / 2), cirq.Moment(_X.on_each(qubits))] * 2


def wait_with_flips(
    qubits: Sequence[cirq.Qid], ns: Numbers, flip: Sequence[cirq.Moment], echoes: int
) -> list[cirq.Moment]:
    """Each flip in the middle of its share of the wait, so that the phases before and after cancel."""
    half = wait_plainly(qubits, ns / echoes / 2)
    return [*half, *flip, *half] * echoes


def wait_with_staggered_echoes(
    qubits: Sequence[cirq.Qid], ns: Numbers, device: Device, echoes: int, *, xy4: bool = False
) -> list[cirq.Moment]:
    """X pulses that cancel each qubit's detuning, and the ZZ between any two neighbours as well.

    Neighbours follow different Walsh functions, which are orthogonal to each other and to a constant.
    Every qubit ends as it began. With `xy4` each echo has twice the pulses, X and Y in turn, so that on a
    real device their own coherent errors cancel too.
    """
    graph = nx.empty_graph(qubits)
    graph.add_edges_from(
        p for p, coupler in device.couplers.items() if coupler.zz_khz != 0 and set(p) <= set(qubits)
    )
    colors = nx.greedy_color(graph, "DSATUR")
    slots = 2 ** (max(colors.values()) + 1).bit_length()
    signs = linalg.hadamard(slots)
    flips_after = signs != np.roll(signs, -1, axis=1)
    flips_after = flips_after[np.argsort(flips_after.sum(axis=1), kind="stable")][1:]
    cycles = 2 * echoes if xy4 else echoes
    pulses = {qubit: cycle((_X, _Y) if xy4 else (_X,)) for qubit in qubits}
    moments, pause = [], wait_plainly(qubits, ns / cycles / slots)
    for slot in list(range(slots)) * cycles:
        flips = [next(pulses[qubit]).on(qubit) for qubit in qubits if flips_after[colors[qubit], slot]]
        moments += [*pause, cirq.Moment(flips)] if flips else pause
    return moments


def echo_pays(
    device: Device, qubit: cirq.Qid, kept_ns: float, flipped_ns: float, pulses: int, *, encoded: bool
) -> bool:
    """Whether an echo spares a qubit more errors than it adds, by a first-order estimate.

    Args:
        device: Its calibration. Slow noise that is unknown counts as none.
        qubit: The qubit that idles.
        kept_ns: How long it idles as it is.
        flipped_ns: How long it idles flipped.
        pulses: How many pulses that takes.
        encoded: Whether it is part of a code, which cannot correct a decay of the flipped qubit.
    """
    values = QubitNoise.of(device.qubits[qubit])
    spared = (
        values.average_phase_factor(kept_ns - flipped_ns) - values.average_phase_factor(kept_ns + flipped_ns)
    ) / 2
    added = pulses * (device.qubits[qubit].one_qubit_error or 0) + encoded * values.decay * flipped_ns / 2
    return bool(spared > added + 1e-12)


def _find_pauses(moments: Sequence[cirq.Moment]) -> Iterator[tuple[int, int]]:
    """The start and the end of each run of moments that only measure or reset."""
    is_pause = [all(classify_operation(op) in ("measure", "reset") for op in moment) for moment in moments]
    edges = np.flatnonzero(np.diff([0, *is_pause, 0])).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def echo_idle_qubits(
    moments: Sequence[cirq.Moment], qubits: Sequence[cirq.Qid], device: Device, *, encoded: bool
) -> list[cirq.Moment]:
    """A round with an echo on each of `qubits` that idles through a measurement, wherever `echo_pays`.

    A pulse cannot fall inside a moment. So the first goes where it best halves the time of the measurement,
    the reset and the latency, and the second ends that time.
    """
    found, pulse_ns = list(moments), device.one_qubit_ns or 0.0

    def time(part: Sequence[cirq.Moment]) -> float:
        # The last moment makes the timeline take each measurement for one in mid-circuit.
        return float(
            sum_elapsed_ns(time_in_lockstep([*part, cirq.Moment(cirq.wait(qubits[0], nanos=0))], device))
        )

    for start, end in reversed(list(_find_pauses(moments))):
        pause, following = list(moments[start:end]), list(moments[end : end + 1])
        ends = list(accumulate(time([moment]) for moment in pause))
        latency = round(time(pause + following) - ends[-1] - time(following), 6)
        total = ends[-1] + latency
        cut = min(range(len(pause)), key=lambda i: abs(2 * ends[i] - total))
        # A latency that is longer than all the rest is itself cut in two.
        lead = max(total / 2 - ends[-1], 0)
        kept, busy = ends[cut] + lead, {qubit for moment in pause for qubit in moment.qubits}
        idle = [
            q
            for q in qubits
            if q not in busy and echo_pays(device, q, kept, total - kept, 2, encoded=encoded)
        ]
        if idle:
            flips = cirq.Moment(_X.on_each(idle))
            before, after = (
                wait_plainly(qubits, lead),
                wait_plainly(qubits, max(latency - lead - pulse_ns, 0)),
            )
            found[start:end] = [*pause[: cut + 1], *before, flips, *pause[cut + 1 :], *after, flips]
    return found
