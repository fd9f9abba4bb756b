"""Whether a gain survives when no qubit's dephasing stands out, as a search settles on outliers."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cirq_adcodes.advice.scheme_trials import Trial, pick_best, place_for_gain, scan
from cirq_adcodes.recovery.named_recoveries import is_clifford, resolve_recovery_name


def _choose_plain_recovery(trial: Trial) -> str:
    recovery = trial.scheme.recovery
    return recovery if is_clifford(recovery) else resolve_recovery_name(trial.scheme.code, None)


def try_median_dephasing(best: Trial, baseline: str) -> list[tuple[str, Trial]]:
    """The scheme as it is, and placed and timed anew, each with its name in the table."""
    device = best.scheme.device.with_median_dephasing()
    scheme, trials = replace(best.scheme, device=device), [best]
    rates = [best.scheme.device.qubits[qubit].dephasing_rate for qubit in device.usable_qubits]
    if np.ptp(rates) > 1e-9 * max(rates):
        trials = []
        # An adapted recovery may need other ancillas under other noise, and they may not be there.
        with suppress(ValueError):
            trials += scan(scheme)
        simplest = place_for_gain(replace(scheme, qubits=(), recovery=_choose_plain_recovery(best)), baseline)
        for recovery in dict.fromkeys((simplest.recovery, scheme.recovery)):
            with suppress(ValueError):
                trials += scan(replace(simplest, recovery=recovery))
    same = [t for t in trials if t.scheme.qubits == scheme.qubits and t.row["wait_ns"] == best.row["wait_ns"]]
    return [
        *(("as advised", trial) for trial in same[:1]),
        ("placed and timed anew", pick_best(trials, baseline)),
    ]
