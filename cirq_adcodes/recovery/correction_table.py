"""A Clifford recovery as data. Its Kraus operators, circuits and decoders all come from here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.sparse_maps import Maps, check_entries, compute_parity
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula


@dataclass(frozen=True)
class Probe:
    """Z on the first qubit of a block, read only if one of the block's checks was −1."""

    name: str
    block: tuple[int, ...]
    checks: tuple[str, ...]

    @property
    def when(self) -> Formula:
        """When the probe is read: whenever a check of its block has fired."""
        return logic.require_any(self.checks)


@dataclass(frozen=True, eq=False)
class CorrectionTable:
    """Measure the Z-type checks, then the probes, then the other checks; apply Paulis.

    A bit is true when its operator read −1, and a probe that is not read is false. Once any probe
    is read, the corrections must be linear in the other checks, with coefficients that depend only
    on which probes were read. That lets the last readout fold those checks into its observables.

    Attributes:
        code: The code that it restores.
        checks: Named generators of the stabilizer group.
        corrections: Each Pauli is applied when its formula holds.
        probes: The measurements that tell which qubit of a block was damped.
        failure: When the recovery gives up. Such a shot scores zero.
    """

    code: StabilizerCode
    checks: Mapping[str, Pauli]
    corrections: tuple[tuple[Formula, Pauli], ...]
    probes: tuple[Probe, ...] = ()
    failure: Formula = False

    def __repr__(self) -> str:
        return f"<CorrectionTable of {self.code.name}: {len(self.checks)} checks, {len(self.probes)} probes>"

    def flips(self, observable: Pauli) -> Formula:
        """When the correction changes the sign of `observable`."""
        return logic.require_odd(when for when, pauli in self.corrections if not pauli.commutes(observable))

    def _list_records(self) -> tuple[dict[str, np.ndarray], int]:
        """Every record that can occur."""
        bits, size = logic.list_assignments(list(self.checks)), 2 ** len(self.checks)
        for probe in self.probes:
            read = np.flatnonzero(logic.evaluate(probe.when, bits, size))
            bits = {name: np.append(values, values[read]) for name, values in bits.items()}
            bits[probe.name] = np.arange(size + len(read)) >= size
            size += len(read)
        return bits, size

    def adjoints(self) -> tuple[Maps, Maps]:
        """R† for each record that succeeds, and for each that fails.

        A record's R† is its probes' projector, times its correction, times the encoder.
        """
        code, encoder = self.code, self.code.encoder
        records = 2 ** len(self.checks) * 1.5 ** len(self.probes)
        check_entries(records * len(encoder.value), f"The recovery of {code.name}")
        bits, size = self._list_records()
        x, z = np.zeros((2, size, 1), np.int64)
        for when, pauli in self.corrections:
            applied = logic.evaluate(when, bits, size)
            x[applied] ^= pauli.x
            z[applied] ^= pauli.z
        physical = encoder.physical ^ x
        seen = np.ones(physical.shape, bool)
        for probe in self.probes:
            excited = physical >> (code.n - 1 - probe.block[0]) & 1
            read = logic.evaluate(probe.when, bits, size)
            seen &= ~read[:, None] | (excited == bits[probe.name][:, None])
        which = np.repeat(np.arange(size), len(encoder.value))
        value = encoder.value * (1 - 2 * compute_parity(encoder.physical & z))
        logical = np.tile(encoder.logical, size)
        every = Maps(code.n, code.k, size, which, physical.ravel(), logical, value.ravel())
        failed = logic.evaluate(self.failure, bits, size)[which]
        return every.where(seen.ravel() & ~failed), every.where(seen.ravel() & failed)
