"""The bits and the parities that a user names."""

from __future__ import annotations

import operator
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

from cirq_adcodes.analysis.count_table import TableLike, as_table
from cirq_adcodes.support.errors import explain_wrong_type, notices
from cirq_adcodes.support.sweep import as_list
from cirq_adcodes.support.table_files import BLANKS, Table
from cirq_adcodes.user_circuits.circuit_sources import find_circuit
from cirq_adcodes.user_circuits.counted_circuits import CountedCircuit

#: Classical bits by their numbers or by labels such as `syndrome[2]`. A text may hold several.
BitsLike: TypeAlias = Iterable[int | str] | int | str
#: Each parity's bits by its name; or a table with the columns `parity` and `bits`, and perhaps `circuit`.
ParitiesLike: TypeAlias = Mapping[str, BitsLike] | TableLike


def _split_bits(bits: BitsLike) -> list[str]:
    found = []
    for item in as_list(bits):
        if isinstance(item, str):
            found += re.findall(r"[^\s,;^+⊕]+", re.sub(r"^\s*[\[(](.*)[\])]\s*$", r"\1", item))
        elif hasattr(item, "__index__"):
            found.append(str(operator.index(item)))
        else:
            raise explain_wrong_type("A bit", item, "a whole number, or a label such as 'c[2]'")
    return found


def _find_bit(text: str, circuit: CountedCircuit) -> int | None:
    """The number of the measured bit that `text` names, if the circuit has one."""
    for number in circuit.measured:
        label = circuit.ran.labels[number]
        if text in (str(number), label, circuit.ran.bits[number]):
            return number
    return None


def _find_bits(bits: BitsLike, circuit: CountedCircuit, purpose: str) -> list[int]:
    numbers = []
    for text in _split_bits(bits):
        number = _find_bit(text, circuit)
        if number is None:
            raise ValueError(f"{circuit.name} measures no bit {text[:40]!r}, which {purpose} names.")
        if number in numbers:
            raise ValueError(f"The bit {number} stands twice in {purpose}.")
        numbers.append(number)
    if not numbers:
        raise ValueError(f"There are no bits in {purpose}.")
    return sorted(numbers)


def choose_bits(bits: BitsLike | None, circuits: Sequence[CountedCircuit]) -> list[list[int]]:
    """For each circuit the numbers of the `bits`, or by default of all that it measures."""
    if bits is None:
        return [each.measured for each in circuits]
    named = _split_bits(bits)
    return [_find_bits(named, each, "`bits`") for each in circuits]


def _add_parity(
    name: str, bits: BitsLike, circuits: Sequence[CountedCircuit], found: dict[Hashable, dict[str, list[int]]]
) -> None:
    """Adds it to those of the `circuits` that have all its bits. There must be one."""
    if not name or re.fullmatch(r"bit\d+", name):
        raise ValueError(f"A parity needs a name, and one that is no bit's. Rename {name!r}.")
    named = _split_bits(bits)
    holders = [each for each in circuits if all(_find_bit(text, each) is not None for text in named)]
    if holders and len(holders) < len(circuits):
        notices.warning(f"{len(circuits) - len(holders)} of the circuits lack a bit of the parity {name}.")
    for circuit in holders or circuits:
        if name in found[circuit.name]:
            raise ValueError(f"The parity {name} is defined twice.")
        found[circuit.name][name] = _find_bits(named, circuit, f"the parity {name}")


def _read_parity_table(source: TableLike) -> Table:
    return as_table(
        source,
        lambda names: {"parity", "bits"} <= set(names),
        "the columns parity and bits",
        ("parity", "bits", "circuit").__contains__,
    )


def choose_parities(
    parities: ParitiesLike | None, circuits: Sequence[CountedCircuit]
) -> list[dict[str, list[int]]]:
    """For each circuit, the numbers of the bits of each parity that it has."""
    found: dict[Hashable, dict[str, list[int]]] = {each.name: {} for each in circuits}
    if isinstance(parities, Mapping):
        for name, bits in parities.items():
            _add_parity(str(name), bits, circuits, found)
    elif parities is not None:
        table, names = _read_parity_table(parities), {str(name): name for name in found}
        for line, row in table.cells.iterrows():
            label, meant = row.get("circuit", ""), circuits
            if label.lower() not in BLANKS:
                meant = [each for each in circuits if each.name == find_circuit(label, names)]
            try:
                if not meant:
                    raise ValueError(f"no circuit {label[:60]!r} has counts.")
                _add_parity(row.parity, row.bits, meant, found)
            except ValueError as error:
                raise table.error(line, str(error)) from error
    return list(found.values())
