"""A device's qubits and couplers as tables, and which of them are not used."""

from collections.abc import Collection

import cirq
import pandas as pd

from cirq_adcodes.calibration.calibrated_parts import (
    ALL_COUPLER_FIELDS,
    ALL_QUBIT_FIELDS,
    COUPLER_FIELDS,
    QUBIT_FIELDS,
    list_missing_fields,
)
from cirq_adcodes.calibration.coordinates import Chip
from cirq_adcodes.calibration.qubit_labels import Pair, label_pair, label_qubit


def tabulate_qubits(chip: Chip, usable: Collection[cirq.Qid]) -> pd.DataFrame:
    """The table of `Device.table`."""
    usable, rows = set(usable), []
    for qubit, values in sorted(chip.qubits.items()):
        both = {"detuning_spread_khz": values.spread_khz, "t2_ramsey_us": values.ramsey_us}
        rows.append({"qubit": label_qubit(qubit), **vars(values), **both, "usable": qubit in usable})
    columns = dict.fromkeys(["qubit", *QUBIT_FIELDS, "dead", "usable", *ALL_QUBIT_FIELDS])
    return pd.DataFrame(rows, columns=list(columns)).astype(dict.fromkeys(ALL_QUBIT_FIELDS, float))


def tabulate_couplers(chip: Chip, usable: Collection[Pair]) -> pd.DataFrame:
    """The table of `Device.coupler_table`."""
    rows = [
        {"qubit_a": label_qubit(a), "qubit_b": label_qubit(b), "usable": (a, b) in usable} | vars(coupler)
        for (a, b), coupler in sorted(chip.couplers.items())
    ]
    columns = dict.fromkeys(["qubit_a", "qubit_b", *COUPLER_FIELDS, "dead", "usable", *ALL_COUPLER_FIELDS])
    return pd.DataFrame(rows, columns=list(columns)).astype(dict.fromkeys(ALL_COUPLER_FIELDS, float))


def list_unused_parts(chip: Chip) -> list[str]:
    """A sentence for each cause that keeps some qubits or couplers out of use."""
    notes = []
    for kind, parts in (("Qubits", chip.qubits), ("Couplers", chip.couplers)):
        causes: dict[str, list[str]] = {}
        for key, part in parts.items():
            if part.dead or list_missing_fields(part):
                cause = "are dead" if part.dead else f"have no {', '.join(list_missing_fields(part))}"
                name = label_pair(key) if isinstance(key, tuple) else label_qubit(key)
                causes.setdefault(cause, []).append(name)
        for cause, names in causes.items():
            which = "all" if len(names) == len(parts) else " ".join(names)
            notes.append(f"{kind} that {cause} are not used: {which}.")
    return notes
