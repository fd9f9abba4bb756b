"""OpenQASM 2, through Qiskit's parser. Importing this imports Qiskit."""

import re

from qiskit import QuantumCircuit, qasm2
from qiskit.circuit import Delay

from cirq_adcodes.interop.qiskit_gates import KNOWN_GATES


def _make_delay(steps: float) -> Delay:
    """Qiskit writes a delay in version 2 as an opaque gate, whose argument counts steps of `dt`."""
    if steps < 0 or not float(steps).is_integer():
        raise ValueError(
            f"delay({steps:g}) is not a whole number of `dt`. Version 2 keeps no unit, so export version 3"
        )
    return Delay(int(steps), "dt")


def parse_qasm2(text: str) -> QuantumCircuit:
    """The file's own definitions come first, and then the gates of Qiskit's library."""
    taken = set(re.findall(r"\b(?:gate|qreg|creg)\s+(\w+)", text))
    known = KNOWN_GATES | {"delay": (1, 1, _make_delay)}
    instructions = [
        qasm2.CustomInstruction(name, *known[name], builtin=True) for name in known if name not in taken
    ]
    # Qiskit mistakes each later gate for the one before if a gate that it was given is declared again.
    given = {instruction.name for instruction in instructions} | {"U", "CX"}
    text = re.sub(r"\bopaque\s+(\w+)[^;]*;", lambda found: "" if found[1] in given else found[0], text)
    if re.search(r"(\[|OPENQASM)\s*[\d.]{10}", text):
        raise ValueError("it is not OpenQASM 2: an index or the version has too many digits")
    try:
        return qasm2.loads(text, include_path=(), custom_instructions=instructions)
    except qasm2.QASM2Error as error:
        cause = re.sub(r"^<input>:(\d+),\d+", r"line \1", error.message)
        raise ValueError(f"it is cut short or is not OpenQASM 2: {cause[:200]}") from error
