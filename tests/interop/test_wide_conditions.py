"""A condition counts against a limit by the bits that it reads, and not by the width of its key."""

import cirq
import numpy as np
import pytest
import sympy

import cirq_adcodes as ad
from cirq_adcodes.interop.truth_tables import tabulate_condition

K = sympy.IndexedBase("k")


def list_conditions(width):
    top = 1 << width - 1
    for mask, target in ((1, 0), (top | 5, top | 4), (6, 1), (0, 0), (2 * top | 2, 2)):
        for equal in (True, False):
            yield cirq.BitMaskKeyCondition("k", bitmask=mask, target_value=target, equal_target=equal)
    yield cirq.SympyCondition(K[0] + K[3] + K[width - 1] > 1)


@pytest.mark.parametrize("width", [17, 40, 70])
def test_the_table_of_a_few_bits_agrees_with_cirq(width):
    rng = np.random.default_rng(width)
    for condition in list_conditions(width):
        slots, table = tabulate_condition([condition], {"k": [range(width)]})
        assert len(slots) <= 3
        for bits in rng.integers(0, 2, (12, width)):
            store = cirq.ClassicalDataDictionaryStore()
            store.record_measurement(cirq.MeasurementKey("k"), bits.tolist(), cirq.LineQubit.range(width))
            assert table[tuple(bits[slots])] == condition.resolve(store), condition


def test_a_mask_on_a_wide_key_is_exported_and_simulated():
    qubits = cirq.LineQubit.range(17)

    def build(mask):
        flip = cirq.X(qubits[0]).with_classical_controls(cirq.BitMaskKeyCondition("k", bitmask=mask))
        return cirq.Circuit(
            cirq.X(qubits[16]), cirq.measure(qubits, key="k"), flip, cirq.measure(qubits[0], key="m")
        )

    assert "if (m_k[16]) {\n  x q[0];" in ad.to_qasm(build(1))
    for mask, flipped in ((1, 1), (2, 0), (0, 0)):
        assert ad.ExactSimulator().probabilities(build(mask), ["m"]).m.tolist() == [flipped]
