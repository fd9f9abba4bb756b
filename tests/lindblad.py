"""The noise model as a dense master equation. It shares no code with the package."""

from collections import defaultdict
from functools import reduce
from itertools import product

import cirq
import numpy as np
from scipy import linalg

import cirq_adcodes as ad

LOWER, NUMBER = np.array([[0, 1], [0, 0]]), np.diag([0, 1])


def random_chip(seed, size=3, *, spread=False, parity=True, instant=False):
    """A line of qubits with every term, all large enough to matter within microseconds."""
    rng, line = np.random.default_rng(seed), cirq.LineQubit.range(size)
    qubits = {
        qubit: ad.Qubit(
            t1_us=(t1 := rng.uniform(20, 60)),
            t2_us=t1 * rng.uniform(0.8, 2),
            one_qubit_error=0 if instant else 0.01,
            readout_0to1=rng.uniform(0, 0.03),
            readout_1to0=rng.uniform(0, 0.06),
            detuning_khz=rng.uniform(-60, 60),
            detuning_spread_khz=rng.uniform(5, 20) if spread else 0,
            parity_khz=rng.uniform(3, 20) if parity else 0,
            excited_population=rng.uniform(0, 0.1),
            preparation_error=rng.uniform(0, 0.03),
        )
        for qubit in line
    }
    couplers = {
        pair: ad.Coupler(0, 0, zz_khz=zz) if instant else ad.Coupler(0.04, rng.uniform(100, 500), zz_khz=zz)
        for pair, zz in zip(zip(line, line[1:]), rng.uniform(-120, 120, size - 1))  # noqa: B905, RUF007
    }
    return ad.Device("random", qubits, couplers, "cz", 0 if instant else 60, 700, 300, 450, True)


def random_timed_circuit(seed, size=3, layers=5, dynamic=False):
    """Gates between waits, and if `dynamic` also measurements, resets and controlled gates."""
    rng, line = np.random.default_rng(seed), cirq.LineQubit.range(size)

    def pulse(qubit):
        if rng.random() < 0.3:
            return cirq.X(qubit)
        return cirq.PhasedXZGate.from_matrix(
            cirq.testing.random_unitary(2, random_state=int(rng.integers(2**31)))
        )(qubit)

    moments = []
    for layer in range(layers):
        moments.append([pulse(qubit) for qubit in line if rng.random() < 0.7])
        a, b, *others = np.roll(line, -rng.integers(size - 1)).tolist()
        gate = (cirq.CZ, cirq.CZ, cirq.SQRT_ISWAP, cirq.CNOT)[rng.integers(4)]
        moments.append([gate(a, b), *(pulse(qubit) for qubit in others if rng.random() < 0.5)])
        moments.append([cirq.wait(line[rng.integers(size)], nanos=rng.uniform(500, 6000))])
        if dynamic and layer % 2:
            key = f"k{layer}"
            moments.append([cirq.measure(a, key=key, invert_mask=(bool(rng.integers(2)),))])
            if rng.random() < 0.5:
                moments.append([cirq.reset(a)])
            moments.append([pulse(b).with_classical_controls(key), *map(pulse, others)])
            moments.append([cirq.CZ(a, b).with_classical_controls(key)])
    return cirq.Circuit.from_moments(*moments, map(pulse, line), cirq.measure(*line, key="m"))


class _Solver:
    def __init__(self, device, qubits, detunings_khz):
        self.device, self.qubits, self.detunings, self.size = device, qubits, detunings_khz, 2 ** len(qubits)
        self.maps = {}

    def on(self, matrix, *targets):
        identity = np.eye(self.size, dtype=complex).reshape((2,) * len(self.qubits) + (-1,))
        shaped = np.reshape(matrix, (2,) * 2 * len(targets)).astype(complex)
        axes = [self.qubits.index(qubit) for qubit in targets]
        return cirq.targeted_left_multiply(shaped, identity, axes).reshape(self.size, -1)

    def idle(self, rho, ns, driven=frozenset()):
        if ns <= 0:
            return rho
        if (ns, driven) not in self.maps:
            self.maps[ns, driven] = linalg.expm(self.generator(driven) * ns / 1e3)
        return (self.maps[ns, driven] @ rho.ravel()).reshape(rho.shape)

    def generator(self, driven):
        one, h, jumps = np.eye(self.size), np.zeros((self.size,) * 2, complex), []
        for qubit, khz in zip(self.qubits, self.detunings, strict=True):
            v = self.device.qubits[qubit]
            h += (qubit not in driven) * khz * self.on(NUMBER, qubit)
            p = v.excited_population or 0
            jumps += [
                np.sqrt((1 - p) / v.t1_us) * self.on(LOWER, qubit),
                np.sqrt(p / v.t1_us) * self.on(LOWER.T, qubit),
            ]
            jumps.append(np.sqrt(max(2 / v.t2_us - 1 / v.t1_us, 0)) * self.on(NUMBER, qubit))
        for (a, b), coupler in self.device.couplers.items():
            if {a, b} <= set(self.qubits) and not {a, b} <= driven:
                h += (coupler.zz_khz or 0) * self.on(NUMBER, a) @ self.on(NUMBER, b)
        total = -2e-3j * np.pi * (np.kron(h, one) - np.kron(one, h.T))
        for jump in jumps:
            loss = jump.conj().T @ jump
            total += np.kron(jump, jump.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2
        return total

    def figures(self, op):
        gate, device = op.without_classical_controls().gate, self.device
        if isinstance(gate, cirq.WaitGate):
            return gate.duration.total_nanos(), None
        if isinstance(gate, cirq.MeasurementGate | cirq.ResetChannel):
            return device.measure_ns if cirq.is_measurement(gate) else device.reset_ns, None
        if isinstance(gate, cirq.ZPowGate):
            return 0, 0
        if len(op.qubits) == 1:
            return device.one_qubit_ns, device.qubits[op.qubits[0]].one_qubit_error
        coupler = device.couplers[tuple(sorted(op.qubits))]
        return coupler.two_qubit_ns, coupler.two_qubit_error

    def gate(self, rho, op):
        """Depolarises so far that, with the decay that follows, the process fidelity is as calibrated."""
        (ns, error), d2 = self.figures(op), 4 ** len(op.qubits)
        values = [self.device.qubits[qubit] for qubit in op.qubits]
        idle = np.prod(
            [(1 + 2 * np.exp(-ns / 1e3 / v.t2_us) + np.exp(-ns / 1e3 / v.t1_us)) / 4 for v in values]
        )
        scrambled = max(idle - 1 + error, 0) / (idle - 1 / d2)
        unitary = self.on(cirq.unitary(op.without_classical_controls()), *op.qubits)
        letters = product(map(cirq.unitary, (cirq.I, cirq.X, cirq.Y, cirq.Z)), repeat=len(op.qubits))
        paulis = [self.on(reduce(np.kron, each), *op.qubits) for each in letters]
        rho = unitary @ rho @ unitary.conj().T
        return (1 - scrambled) * rho + scrambled * sum(p @ rho @ p for p in paulis) / d2

    def reset(self, rho, qubit):
        error = self.device.qubits[qubit].preparation_error or 0
        kraus = [
            np.sqrt(w) * self.on(np.outer(new, old), qubit)
            for w, new in zip((1 - error, error), np.eye(2), strict=True)
            for old in np.eye(2)
        ]
        return sum(k @ rho @ k.conj().T for k in kraus)

    def measured(self, branches, op):
        for qubit, inverted in zip(op.qubits, op.gate.full_invert_mask(), strict=True):
            v, after = self.device.qubits[qubit], defaultdict(lambda: 0)
            for (record, rho), true, wrong in product(branches.items(), (0, 1), (0, 1)):
                projector, misread = (
                    self.on(np.diag(np.eye(2)[true]), qubit),
                    (v.readout_0to1, v.readout_1to0)[true],
                )
                chance = misread if wrong else 1 - misread
                after[(*record, (op.gate.key, true ^ wrong ^ inverted))] += (
                    chance * projector @ rho @ projector
                )
            branches = after
        return branches

    def start(self):
        ground = np.zeros((self.size,) * 2, complex)
        ground[0, 0] = 1
        return reduce(self.reset, self.qubits, ground)

    def solve(self, circuit):
        branches, now, known = {(): self.start()}, 0, {}

        def fires(op, record):
            return all(dict(record)[str(condition)] for condition in op.classical_controls)

        for moment in circuit:
            late = max([0, *(known[str(key)] - now for key in cirq.control_keys(moment))])
            branches, now = {record: self.idle(rho, late) for record, rho in branches.items()}, now + late
            for op in moment:
                if cirq.is_measurement(op):
                    branches = self.measured(branches, op)
                    known[op.gate.key] = now + self.device.measure_ns + self.device.latency_ns
                elif isinstance(op.gate, cirq.ResetChannel):
                    branches = {record: self.reset(rho, *op.qubits) for record, rho in branches.items()}
                elif not isinstance(op.gate, cirq.WaitGate):
                    branches = {r: self.gate(rho, op) if fires(op, r) else rho for r, rho in branches.items()}
            elapsed = 0
            for end in sorted({self.figures(op)[0] for op in moment}):
                gates = [
                    op for op in moment if self.figures(op)[1] is not None and self.figures(op)[0] >= end
                ]
                for record, rho in branches.items():
                    driven = frozenset(q for op in gates if fires(op, record) for q in op.qubits)
                    branches[record] = self.idle(rho, end - elapsed, driven)
                elapsed = end
            now += elapsed
        return {tuple(bit for _, bit in record): rho.trace().real for record, rho in branches.items()}


def lindblad_chances(circuit, device, nodes=7):
    """{bits in the order of measurement: chance}, with Gauss–Hermite quadrature over each spread."""
    qubits, options = sorted(circuit.all_qubits()), []
    for v in (device.qubits[qubit] for qubit in qubits):
        points, weights = np.polynomial.hermite_e.hermegauss(nodes if v.detuning_spread_khz else 1)
        signs = (-1, 1) if v.parity_khz else (0,)
        options.append(
            [
                (
                    (v.detuning_khz or 0) + (v.detuning_spread_khz or 0) * x + (v.parity_khz or 0) * sign,
                    w / weights.sum() / len(signs),
                )
                for x, w in zip(points, weights, strict=True)
                for sign in signs
            ]
        )
    total = defaultdict(float)
    for choice in product(*options):
        detunings, weights = zip(*choice, strict=True)
        for record, chance in _Solver(device, qubits, detunings).solve(circuit).items():
            total[record] += np.prod(weights) * chance
    return np.array([total[record] for record in sorted(total)])
