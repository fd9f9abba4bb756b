"""The names of measured bits, and tables of their values."""

from collections.abc import Sequence

import cirq
import numpy as np

#: Each measurement's key and number of bits, in order.
Keys = Sequence[tuple[str, int]]
#: The name of a predicted bit that stands for many checks. It is 1 where any of them did not pass.
FLAGGED = "some check failed"

#: Up to this many rows, Python sorts them faster than NumPy starts.
_FEW = 32
#: The most possible rows for which a table of them all takes the place of sorting.
_MAX_LISTED = 2**16


def name_key_bits(key: str, width: int) -> list[str]:
    """What formulas call the bits of a measurement."""
    return [key] if width == 1 else [f"{key}[{i}]" for i in range(width)]


def name_bits(keys: Keys) -> list[str]:
    """The names of all the bits of these keys, in order."""
    return [name for key in keys for name in name_key_bits(*key)]


def list_measured_keys(circuit: cirq.AbstractCircuit) -> tuple[tuple[str, int], ...]:
    """Each measurement's key and number of bits, in order."""
    gates = (op.gate for op in circuit.all_operations())
    return tuple((gate.key, gate.num_qubits()) for gate in gates if isinstance(gate, cirq.MeasurementGate))


def list_all_records(width: int) -> np.ndarray:
    """Every row of `width` bits, in ascending order. Each column is contiguous, as formulas read columns."""
    return np.indices((2,) * width, np.uint8).reshape(width, 2**width).T


def find_distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of the first of each distinct row, and for every row the number of its distinct one.

    The distinct rows are numbered in ascending order. This is `np.unique(rows, axis=0)`, but quicker.
    """
    if len(rows) <= _FEW:
        keys = [row.tobytes() for row in rows]
        kinds = {key: kind for kind, key in enumerate(sorted(set(keys)))}
        return np.array([keys.index(key) for key in kinds], int), np.array([kinds[key] for key in keys], int)
    width, base = rows.shape[1], int(rows.max(initial=0)) + 1
    if base**width <= min(4 * len(rows), _MAX_LISTED):
        # With so few rows that could occur, a list of them all is quicker than sorting.
        key = rows @ base ** np.arange(width)[::-1]
        first = np.full(base**width, len(rows))
        np.minimum.at(first, key, np.arange(len(rows)))
        occurs = first < len(rows)
        return first[occurs], (np.cumsum(occurs) - 1)[key]
    if width <= 8:
        key = rows.astype(np.uint64) @ (np.uint64(256) ** np.arange(width, dtype=np.uint64)[::-1])
    else:
        key = np.ascontiguousarray(rows).view(f"V{width}").ravel()
    _, first, kind = np.unique(key, return_index=True, return_inverse=True)
    return first, kind
