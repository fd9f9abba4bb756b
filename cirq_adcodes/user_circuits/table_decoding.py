"""The bit strings of a plain table as a code's outcomes, seen or predicted."""

from __future__ import annotations

from collections.abc import Sequence

import cirq

from cirq_adcodes.analysis.count_table import parse_state
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.circuits.final_readout import Readout, build_readouts
from cirq_adcodes.circuits.wired_recovery import wire_recovery
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.interop.circuit_files import read_circuit_as_run
from cirq_adcodes.prediction.circuit_prediction import predict_keys
from cirq_adcodes.records.bits import list_measured_keys, name_bits, name_key_bits
from cirq_adcodes.records.decoder import DATA_KEY, Decoder
from cirq_adcodes.records.estimates import Sample
from cirq_adcodes.records.scores import compare_outcomes, score_records
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.recovery.named_recoveries import get_recovery
from cirq_adcodes.support.errors import check_choice
from cirq_adcodes.support.files import PathLike


def _is_transversal(readout: Readout, basis: str) -> bool:
    """Whether the circuit measures each qubit in `basis`, with +1 as bit 0."""
    if any(len(op.qubits) > 1 for op in readout.ops):
        return False
    measured = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}[basis]
    return all(
        cirq.PauliString(measured(q)).after(readout.ops) == cirq.PauliString(cirq.Z(q))
        for q in map(cirq.LineQubit, readout.wires)
    )


class TableDecoding:
    """How a table's bit strings are read as a code's qubits."""

    def __init__(self, code: Code, recovery: str | None, readout: str, qubits: Sequence[int]) -> None:
        if not isinstance(code, StabilizerCode):
            raise ValueError(
                f"A table of counts is decoded for stabilizer codes, and {code.name} is not one."
            )
        check_choice("recovery for a table of counts", recovery or "stabilizer", ("stabilizer", "standard"))
        check_choice("readout", readout, ("transversal", "adcodes"))
        if len(qubits) != code.n or len(set(qubits)) != code.n or min(qubits) < 0:
            raise ValueError(f"--qubits must name {code.n} different bits for {code.name}.")
        self.code, self.qubits, self.names = code, list(qubits), name_key_bits(DATA_KEY, code.n)
        self._recovery, self._readout = recovery or "stabilizer", readout
        self._decoders: dict[str, Decoder] = {}

    def _find_readout(self, recovery: str, basis: str) -> Readout | None:
        found = build_readouts(wire_recovery(get_recovery(self.code, recovery))[0], basis)
        fits = len(found) == 1 and (self._readout == "adcodes" or _is_transversal(found[0], basis))
        return found[0] if fits else None

    def _build_decoder(self, state: str, basis: str) -> Decoder:
        readout = self._find_readout(self._recovery, basis)
        if readout:
            return readout.decoder
        ways = "`adcodes run --export-only` and `adcodes import`"
        cause = "takes several circuits, which a plain table cannot tell apart"
        if self._readout == "transversal":
            cause = f"cannot be done from each qubit measured in {basis}"
            ways = f"--readout adcodes if this package's readout circuit ran, or {ways}"
            if self._find_readout("standard", basis):
                ways = f"--recovery standard, or {ways}"
        raise ValueError(
            f"The `{self._recovery}` recovery of {self.code.name} in state {state} {cause}. Use {ways}."
        )

    def score(self, state: str, shots: Shots, count: float) -> dict[str, Sample]:
        """Each figure's value in every record. `count` is the number of shots, or infinity for chances."""
        basis, wanted = parse_state(state, self.code) or ("", [])
        if basis not in self._decoders:
            self._decoders[basis] = self._build_decoder(state, basis)
        decoder = self._decoders[basis]
        kept, accepted, score = score_records(decoder, wanted, shots)
        values = {
            "fidelity": (score, kept),
            "postselected_fidelity": (score, accepted),
            "acceptance": (accepted, kept),
        }
        if decoder.uncorrected:
            values["uncorrected_fidelity"] = (
                compare_outcomes(decoder.uncorrected, wanted, shots).mean(axis=0),
                kept,
            )
        return {name: Sample(*pair, shots.weights, count) for name, pair in values.items()}

    def predict(self, circuit: cirq.AbstractCircuit | PathLike, device: DeviceLike) -> Shots:
        """The chances of the code's bits in this circuit."""
        compiled, bits, _ = read_circuit_as_run(circuit, get_device(device))
        measured = name_bits(list_measured_keys(compiled))
        if len(set(measured)) < len(measured):
            raise ValueError("The circuit repeats a measurement key, so its bits have no one order.")
        wanted = [bits[q] for q in self.qubits if q < len(bits)]
        keys = [
            key for key in list_measured_keys(compiled) if not set(wanted).isdisjoint(name_key_bits(*key))
        ]
        if len(wanted) < len(self.qubits) or not set(wanted) <= set(name_bits(keys)):
            raise ValueError("A circuit does not measure every bit that --qubits names.")
        found = predict_keys(compiled, get_device(device), [key for key, _ in keys])
        ordered = Shots(name_bits(keys), found.bits, found.chances).only(wanted)
        return Shots(self.names, ordered.bits, ordered.weights)
