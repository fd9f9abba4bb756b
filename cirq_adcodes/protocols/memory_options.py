"""The choices that shape a memory experiment."""

from dataclasses import dataclass

from cirq_adcodes.calibration.qubit_labels import QubitsLike


@dataclass(frozen=True, kw_only=True)
class MemoryOptions:
    """Everything about a memory experiment but its code, device, wait and number of rounds."""

    control: str | None = None
    recovery: str | None = None
    decoder: str = "table"
    echo: bool = False
    qubits: QubitsLike = ()
    exclude: QubitsLike = ()
