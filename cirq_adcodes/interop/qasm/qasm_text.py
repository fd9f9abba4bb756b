"""An OpenQASM file's text, with its includes and without its comments, checked before it is parsed."""

import re
from pathlib import Path

from cirq_adcodes.calibration.device import MAX_QUBITS
from cirq_adcodes.interop.qasm.program_builder import MAX_OPERATIONS, MAX_STEPS
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError

MAX_QASM_BYTES = 2**22
MAX_STATEMENTS = 10_000
MAX_INCLUDES = 16
MAX_STATEMENT_LENGTH = 2**16
MAX_OPERATORS = 500

_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
#: These are one operation or none, however wide their registers.
_ONE_STEP = re.compile(r"[\s{}]*(barrier|delay|let|qubit|bit)\b")
_LOOP = re.compile(r"\bin\s*\[\s*(\d{1,30})\s*:\s*(\d{1,30})\s*\]")
_LIBRARIES = ("qelib1.inc", "stdgates.inc")
_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n]*)["']\s*;""")


def _strip_comments(text: str) -> str:
    """Lines keep their numbers, for the parsers' messages."""

    def replace_match(match: re.Match[str]) -> str:
        if match[0].startswith("/*") and not match[0].endswith("*/"):
            raise ValueError("a comment that starts with /* never ends")
        return match[1] or " " + "\n" * match[0].count("\n")

    return _STRING_OR_COMMENT.sub(replace_match, text)


def _expand_includes(path: Path, folder: Path, included: list[str]) -> str:
    def read_include(match: re.Match[str]) -> str:
        name = match[1]
        if name in _LIBRARIES:
            return ""
        included.append(name)
        if len(included) > MAX_INCLUDES:
            raise LimitError(f"it passes the limit of {MAX_INCLUDES} includes. Does a file include itself?")
        found = (path.parent / name).resolve()
        # A circuit from someone else must not be able to read any file on this computer.
        if not (found.is_relative_to(folder) and found.is_file()):
            raise ValueError(f"it includes {name}, which is not in the circuit's folder")
        return " ".join(_expand_includes(found, folder, included).splitlines()) + " "

    text = _strip_comments(files.read_text(files.check_file(path, MAX_QASM_BYTES)))
    for pragma in re.findall(r"(?m)^[ \t]*#?pragma\b.*", text):
        # These two leave the gates as they are written.
        if not re.match(r"\s*#?pragma\s+braket\s+(verbatim|result)\b", pragma):
            raise ValueError(
                f"`{pragma.strip()[:60]}` is not supported, and may change what the circuit does"
            )
    return _INCLUDE.sub(read_include, re.sub(r"(?m)^[ \t]*#?pragma\b.*", "", text))


def _check_size(text: str) -> None:
    if text.count(";") > MAX_STATEMENTS:
        raise LimitError(f"it has {text.count(';'):,} statements; the limit is {MAX_STATEMENTS:,}")
    statements = text.split(";")
    if len(text) > MAX_QASM_BYTES or max(map(len, statements)) > MAX_STATEMENT_LENGTH:
        raise LimitError(
            f"it passes the limit of {MAX_QASM_BYTES >> 20} MiB, "
            f"or that of {MAX_STATEMENT_LENGTH >> 10} KiB for a statement"
        )
    if any(len(re.findall(r"[-+*/^!~&|]", statement)) > MAX_OPERATORS for statement in statements):
        raise LimitError(f"a statement passes the limit of {MAX_OPERATORS} operators")
    depth = 0
    for bracket in re.findall(r"[(){}]", text):
        depth += 1 if bracket in "({" else -1
        if depth > files.MAX_NESTING:
            raise LimitError(f"it is nested deeper than the limit of {files.MAX_NESTING} levels")


def _check_written_out(text: str) -> None:
    """A statement stands for many operations if it names a whole register or a gate of the file's own."""
    lengths: dict[str, int] = {}

    def measure_length(statement: str) -> int:
        called = re.search(r"(?:^|[)@{}])\s*(?!if\b|ctrl\b|negctrl\b|inv\b|pow\b)(\w+)", statement)
        return lengths.get(called[1], 1) if called else 0

    for name, body in _DEFINITION.findall(text):
        lengths[name] = min(sum(map(measure_length, body.split(";"))), MAX_OPERATIONS + 1)
    sizes = {}
    registers = re.findall(r"\b[qc]reg\s+(\w+)\s*\[\s*(\d+)", text)
    registers += [found[::-1] for found in re.findall(r"\b(?:qu)?bit\s*\[\s*(\d+)\s*\]\s*(\w+)", text)]
    for name, digits in registers:
        if len(digits) > 9 or int(digits) > MAX_QUBITS:
            raise LimitError(f"the register {name} passes the limit of {MAX_QUBITS}")
        sizes[name] = int(digits)
    written_out = sum(sizes.values())
    for statement in _DEFINITION.sub("", text).split(";"):
        if not _ONE_STEP.match(statement):
            whole = re.findall(r"\b(\w+)\s*(?:,|->|$)", statement)
            written_out += measure_length(statement) * max((sizes.get(name, 1) for name in whole), default=1)
    if written_out > MAX_OPERATIONS:
        raise LimitError(f"written out, it passes the limit of {MAX_OPERATIONS:,} operations")
    if any(int(last) - int(first) > MAX_STEPS for first, last in _LOOP.findall(text)):
        raise LimitError(f"a loop passes the limit of {MAX_STEPS:,} steps")


def read_qasm_text(path: Path) -> str:
    """The standard libraries are left out, as their gates are always known."""
    text = _expand_includes(path, path.parent.resolve(), [])
    _check_size(text)
    _check_written_out(text)
    return text
