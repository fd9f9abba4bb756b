"""Slow, plain references that share no code with the package."""

from collections import defaultdict
from functools import reduce
from itertools import product

import cirq
import numpy as np
import sympy


def plain_branches(circuit, qubits):
    """Each full record's unnormalised density matrix, one operation and one outcome at a time."""
    size = 2 ** len(qubits)

    def lifted(matrix, targets):
        axes = [qubits.index(q) for q in targets]
        identity = np.eye(size, dtype=complex).reshape((2,) * len(qubits) + (size,))
        shaped = np.asarray(matrix, complex).reshape((2,) * 2 * len(axes))
        return cirq.targeted_left_multiply(shaped, identity, axes).reshape(size, size)

    start = np.zeros((size, size), complex)
    start[0, 0] = 1
    branches = {(): start}
    for op in cirq.unroll_circuit_op(circuit, tags_to_check=None, deep=True).all_operations():
        after = defaultdict(lambda: 0)
        if isinstance(op.gate, cirq.MeasurementGate):
            for true in product((0, 1), repeat=len(op.qubits)):
                ket = reduce(np.kron, [np.eye(2)[bit] for bit in true])
                projector = lifted(np.diag(ket), op.qubits)
                for read, chance in _misreads(op.gate, true):
                    for record, rho in branches.items():
                        after[(*record, (op.gate.key, read))] += chance * projector @ rho @ projector
        else:
            kraus = [lifted(k, op.qubits) for k in cirq.kraus(op.without_classical_controls())]
            for record, rho in branches.items():
                store = cirq.ClassicalDataDictionaryStore()
                for key, bits in record:
                    store.record_measurement(
                        cirq.MeasurementKey.parse_serialized(key), bits, qubits[: len(bits)]
                    )
                applies = all(condition.resolve(store) for condition in op.classical_controls)
                after[record] = sum(k @ rho @ k.conj().T for k in kraus) if applies else rho
        branches = {record: rho for record, rho in after.items() if rho.trace().real > 1e-14}
    return branches


def _misreads(gate, true):
    for read in product((0, 1), repeat=len(true)):
        chance, plain = 1.0, set(range(len(true)))
        for group, matrix in gate.confusion_map.items():
            row, column = (cirq.big_endian_bits_to_int(b[i] for i in group) for b in (true, read))
            chance *= matrix[row, column]
            plain -= set(group)
        if chance and all(true[i] == read[i] for i in plain):
            yield (tuple(int(b ^ m) for b, m in zip(read, gate.full_invert_mask(), strict=True)), chance)


def plain_distribution(circuit):
    """{((key, bits), ...) sorted by key, in order of measurement within one: probability}."""
    branches = plain_branches(circuit, sorted(circuit.all_qubits()))
    return {tuple(sorted(r, key=lambda item: item[0])): rho.trace().real for r, rho in branches.items()}


def random_dynamic_circuit(seed, width=4, length=18, noisy=True):
    """Gates, resets, waits, repeated keys and every kind of condition."""
    rng = np.random.default_rng(seed)
    qubits = cirq.LineQubit.range(width)
    circuit, keys = cirq.Circuit(), []

    def pick(count):
        return [qubits[i] for i in rng.choice(width, count, replace=False)]

    def gate():
        unitary = cirq.MatrixGate(cirq.testing.random_unitary(2, random_state=int(rng.integers(2**31))))
        gates = [cirq.H, cirq.X, cirq.T, unitary, unitary, cirq.CNOT, cirq.CZ, cirq.ISWAP**0.3]
        if noisy:
            gates += [cirq.amplitude_damp(0.3), cirq.depolarize(0.2, n_qubits=2), cirq.ResetChannel()]
        chosen = gates[rng.integers(len(gates))]
        return chosen.on(*pick(cirq.num_qubits(chosen)))

    for _ in range(length):
        kind = rng.random()
        if kind < 0.2 and len(keys) < 4:
            key = ("a", "b", "pair")[rng.integers(3)]
            count = 2 if key == "pair" else 1
            confusion = {tuple(range(count)): rng.dirichlet(np.ones(2**count), 2**count)}
            options = {"invert_mask": tuple(bool(b) for b in rng.random(count) < 0.3)}
            if noisy and rng.random() < 0.4:
                options["confusion_map"] = confusion
            circuit.append(cirq.measure(*pick(count), key=key, **options))
            keys.append(key)
        elif kind < 0.45 and keys:
            key, other = (keys[i] for i in rng.integers(len(keys), size=2))
            bit = sympy.IndexedBase(key)[0] if key == "pair" else sympy.Symbol(key)
            conditions = [
                cirq.KeyCondition(cirq.MeasurementKey(key)),
                cirq.BitMaskKeyCondition(key, bitmask=1, target_value=0, equal_target=True),
                cirq.SympyCondition(sympy.Eq(sympy.Symbol(key), 1)),
                cirq.SympyCondition(sympy.Symbol(key) + sympy.Symbol(other) > 1),
                cirq.SympyCondition(sympy.Not(bit)),
                cirq.KeyCondition(cirq.MeasurementKey(key), index=0),
            ]
            circuit.append(gate().with_classical_controls(conditions[rng.integers(len(conditions))]))
        elif kind < 0.52:
            circuit.append(cirq.reset(*pick(1)) if rng.random() < 0.5 else cirq.wait(*pick(2), nanos=70))
        else:
            circuit.append(gate())
    return circuit + cirq.Circuit(cirq.measure(*qubits, key="end"))


def as_records(table):
    """A table from `probabilities` as {(value, ...) by sorted key: probability}."""
    keys = sorted(table.columns.drop("probability"))
    rows = zip(*(table[key] for key in keys), strict=True)
    flat = (tuple(v for cell in row for v in np.atleast_1d(cell).tolist()) for row in rows)
    return dict(zip(flat, table.probability, strict=True))


def plain_records(circuit):
    return {
        tuple(cirq.big_endian_bits_to_int(bits) for _, bits in record): chance
        for record, chance in plain_distribution(circuit).items()
    }


def distance(first, second):
    return sum(abs(first.get(r, 0) - second.get(r, 0)) for r in first.keys() | second.keys())


def dense_errors(n, gammas):
    single = [cirq.kraus(cirq.amplitude_damp(g)) for g in np.broadcast_to(gammas, n)]
    return [reduce(np.kron, factors) for factors in product(*single)]


def dense_fidelity(code, kraus, errors):
    encoder = code.codewords.T
    return sum(abs(np.trace(r @ e @ encoder)) ** 2 for r in kraus for e in errors) / 4**code.k


def six_state_fidelity(kraus, times=1):
    """The memory experiment's figure for a logical channel applied `times` over."""
    k, total = kraus.shape[1].bit_length() - 1, 0
    for ket in np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]]):
        ket = ket / np.linalg.norm(ket)
        state = reduce(np.kron, [np.outer(ket, ket.conj())] * k)
        for _ in range(times):
            state = sum(a @ state @ a.conj().T for a in kraus)
        marginals = (cirq.partial_trace(state.reshape([2] * 2 * k), [m]) for m in range(k))
        total += np.mean([(ket.conj() @ rho @ ket).real for rho in marginals])
    return total / 6


def pauli_matrix(pauli):
    text = str(pauli)
    return (-1) ** text.startswith("-") * cirq.unitary(cirq.DensePauliString(text.lstrip("-")))


def random_generators(seed, n, k):
    """The images of Z on the first n − k qubits under a seeded Clifford circuit, by Stim."""
    import stim

    rng, circuit = np.random.default_rng(seed), stim.Circuit()
    for _ in range(4 * n):
        a, b = rng.choice(n, 2, replace=False).tolist()
        circuit.append(str(rng.choice(["H", "S", "X", "I"])), [a])
        circuit.append("CX", [a, b])
    return [str(stim.PauliString("I" * q + "Z" + "I" * (n - 1 - q)).after(circuit)) for q in range(n - k)]
