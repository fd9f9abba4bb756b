"""The noise model with leakage, as a dense master equation on qutrits. It shares no code with the package."""

from collections import defaultdict
from dataclasses import replace
from functools import reduce
from itertools import product

import cirq
import numpy as np
from lindblad import _Solver
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

EXCITED, LEAKED = np.diag([0, 1, 1]), np.diag([0, 0, 1])


def add_leakage(device, seed, clears=False):
    """Far more than any real chip has, so that every rule shows."""
    rng = np.random.default_rng(seed)
    qubits = {
        qubit: replace(values, leaked_population=rng.uniform(0, 0.1), measure_leakage=rng.uniform(0, 0.2))
        for qubit, values in device.qubits.items()
    }
    couplers = {pair: replace(each, leakage=rng.uniform(0, 0.2)) for pair, each in device.couplers.items()}
    return replace(device, qubits=qubits, couplers=couplers, reset_clears_leakage=clears)


def jump(to, start, size=3):
    return np.outer(np.eye(size)[to], np.eye(size)[start])


def embed(matrix):
    """A matrix on qubits as one on qutrits, which is zero wherever one of them has leaked."""
    inside = reduce(np.kron, [np.eye(3)[:, :2]] * (len(matrix) // 2))
    return inside @ matrix @ inside.T


class _QutritSolver(_Solver):
    def __init__(self, device, qubits):
        super().__init__(device, qubits, [device.qubits[qubit].detuning_khz for qubit in qubits])
        self.size = 3 ** len(qubits)

    def on(self, matrix, *targets):
        identity = np.eye(self.size, dtype=complex).reshape((3,) * len(self.qubits) + (-1,))
        shaped = np.reshape(matrix, (3,) * 2 * len(targets)).astype(complex)
        axes = [self.qubits.index(qubit) for qubit in targets]
        return cirq.targeted_left_multiply(shaped, identity, axes).reshape(self.size, -1)

    def channel(self, rho, kraus, *targets):
        return sum(k @ rho @ k.conj().T for k in (self.on(each, *targets) for each in kraus))

    def generator(self, driven):
        one, h, jumps = sparse.identity(self.size), np.zeros((self.size,) * 2, complex), []
        for qubit, khz in zip(self.qubits, self.detunings, strict=True):
            v = self.device.qubits[qubit]
            h += (qubit not in driven) * khz * self.on(EXCITED, qubit)
            rates = {(0, 1): 1 - v.excited_population, (1, 0): v.excited_population, (1, 2): 2}
            jumps += [
                np.sqrt(rate / v.t1_us) * self.on(jump(*levels), qubit) for levels, rate in rates.items()
            ]
            jumps.append(np.sqrt(2 / v.t2_us - 1 / v.t1_us) * self.on(EXCITED, qubit))
        for (a, b), coupler in self.device.couplers.items():
            if not {a, b} <= driven:
                h += coupler.zz_khz * self.on(EXCITED, a) @ self.on(EXCITED, b)
        total = -2e-3j * np.pi * (sparse.kron(h, one) - sparse.kron(one, h.T))
        for each in jumps:
            loss = each.conj().T @ each
            total += sparse.kron(each, each.conj()) - (sparse.kron(loss, one) + sparse.kron(one, loss.T)) / 2
        return total.tocsr()

    def idle(self, rho, ns, driven=frozenset()):
        if driven not in self.maps:
            self.maps[driven] = self.generator(driven)
        return expm_multiply(self.maps[driven] * ns / 1e3, rho.ravel()).reshape(rho.shape) if ns > 0 else rho

    def gate(self, rho, op):
        (ns, error), width = self.figures(op), len(op.qubits)
        bypass = [LEAKED]
        if width == 2:
            leakage = self.device.couplers[tuple(sorted(op.qubits))].leakage
            stays = np.eye(9) - (1 - np.sqrt(1 - leakage)) * jump(4, 4, 9)
            rho = self.channel(
                rho, [stays, *(np.sqrt(leakage / 2) * jump(to, 4, 9) for to in (2, 6))], *op.qubits
            )
            error = max(1 - (1 - error) / ((3 + np.sqrt(1 - leakage)) / 4) ** 2, 0)
            bypass = [jump(level, level, 9) for level in (2, 5, 6, 7, 8)]
        values = [self.device.qubits[qubit] for qubit in op.qubits]
        idle = np.prod(
            [(1 + 2 * np.exp(-ns / 1e3 / v.t2_us) + np.exp(-ns / 1e3 / v.t1_us)) / 4 for v in values]
        )
        scrambled = max(idle - 1 + error, 0) / (idle - 1 / 4**width)
        unitary = cirq.unitary(op.without_classical_controls())
        letters = product(map(cirq.unitary, (cirq.I, cirq.X, cirq.Y, cirq.Z)), repeat=width)
        kraus = [np.sqrt(scrambled / 4**width) * reduce(np.kron, each) @ unitary for each in letters]
        return self.channel(
            rho, [*map(embed, [np.sqrt(1 - scrambled) * unitary, *kraus]), *bypass], *op.qubits
        )

    def reset(self, rho, qubit):
        error, clears = self.device.qubits[qubit].preparation_error, self.device.reset_clears_leakage
        kraus = [
            np.sqrt(w) * jump(to, old) for to, w in enumerate((1 - error, error)) for old in range(2 + clears)
        ]
        return self.channel(rho, kraus if clears else [*kraus, LEAKED], qubit)

    def start(self):
        def populations(v):
            kept = 1 - v.leaked_population
            return np.diag(
                [kept * (1 - v.preparation_error), kept * v.preparation_error, v.leaked_population]
            )

        return reduce(np.kron, [populations(self.device.qubits[qubit]) for qubit in self.qubits]) + 0j

    def measured(self, branches, op):
        for qubit, inverted in zip(op.qubits, op.gate.full_invert_mask(), strict=True):
            v, after = self.device.qubits[qubit], defaultdict(lambda: 0)
            leaks = [np.sqrt(1 - v.measure_leakage) * jump(1, 1), np.sqrt(v.measure_leakage) * jump(2, 1)]
            for (record, rho), true, wrong in product(branches.items(), (0, 1), (0, 1)):
                misread = (v.readout_0to1, v.readout_1to0)[true]
                found = self.channel(rho, [*leaks, LEAKED] if true else [jump(0, 0)], qubit)
                after[(*record, (op.gate.key, true ^ wrong ^ inverted))] += (
                    misread if wrong else 1 - misread
                ) * found
            branches = after
        return branches


def three_level_chances(circuit, device):
    """The chance of each record, for a device with no slow noise."""
    found = _QutritSolver(device, sorted(circuit.all_qubits())).solve(circuit)
    return np.array([found[record] for record in sorted(found)])
