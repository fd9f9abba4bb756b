"""Choosing a scheme's qubits by its predicted fidelity."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cirq_adcodes.compiler.placement import Layout
from cirq_adcodes.memory.circuits.layouts import can_use_spacers, choose_reference_wait_ns, rank_layouts
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.support.errors import LimitError

#: Layouts are compared on the same draws of the slow noise, so few are enough.
_FEW_DRAWS = Sampling(32)
#: The most moments that are evaluated over all the layouts that are compared.
_MOMENT_BUDGET = 600


def _shortlist_layouts(scheme: Scheme, wait_ns: float, *, spacers: bool) -> list[Layout]:
    found = rank_layouts(scheme, wait_ns, spacers=spacers)
    size = len(found.layouts[0])
    count = 12 if size <= 5 else 3
    if np.ptp(found.errors) < 1e-12 or size > 9:
        count = 1
    layouts = list(dict.fromkeys(layout[: scheme.code.n] for layout in found.layouts))[:count]
    if len(layouts) == 1:
        return layouts
    circuits = compile_sweeps(replace(scheme, qubits=layouts[0]), [wait_ns])[0].circuits
    moments = len(circuits.start) + len(circuits.middle()) + len(circuits.ends[-1].moments)
    return layouts[: max(1, _MOMENT_BUDGET // moments)]


def place_scheme(scheme: Scheme) -> Scheme:
    """The scheme on the best of the likeliest layouts, with and without spacers where there is ZZ."""
    if scheme.qubits:
        return scheme
    wait_ns = choose_reference_wait_ns(scheme.device)
    # With reset, every round is the same circuit, so one of them decides.
    rounds = scheme.rounds if scheme.device.reset_ns is None else min(scheme.rounds, 1)
    trial = replace(scheme, decoder="table", rounds=rounds)
    layouts = _shortlist_layouts(trial, wait_ns, spacers=False)
    if can_use_spacers(scheme):
        with suppress(ValueError):
            layouts += _shortlist_layouts(trial, wait_ns, spacers=True)

    def predict_fidelity(layout: Layout) -> float:
        try:
            (swept,) = compile_sweeps(replace(trial, qubits=layout), [wait_ns])
            return round(swept.predict_fidelity(_FEW_DRAWS).item(), 12)
        except LimitError:
            return 0.0

    return replace(scheme, qubits=max(layouts, key=predict_fidelity) if len(layouts) > 1 else layouts[0])
