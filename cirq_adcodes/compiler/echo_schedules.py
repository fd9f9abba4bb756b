"""The moments that fill one wait: plain, or with echoes."""

from collections.abc import Sequence

import cirq
import networkx as nx
import numpy as np
from scipy import linalg

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.noise.batch_axes import Numbers, is_zero
from cirq_adcodes.noise.swept_gates import SweptWait

_X = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)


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
    qubits: Sequence[cirq.Qid], ns: Numbers, device: Device, echoes: int
) -> list[cirq.Moment]:
    """X pulses that cancel each qubit's detuning, and the ZZ between any two neighbours as well.

    Neighbours follow different Walsh functions, which are orthogonal to each other and to a constant.
    Every qubit ends as it began.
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
    moments = []
    for slot in range(slots):
        flipped = [qubit for qubit in qubits if flips_after[colors[qubit], slot]]
        moments += wait_plainly(qubits, ns / echoes / slots)
        moments += [cirq.Moment(_X.on_each(flipped))] if flipped else []
    return moments * echoes
