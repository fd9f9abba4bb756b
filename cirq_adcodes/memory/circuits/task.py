"""One circuit of a memory experiment."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cirq

from cirq_adcodes.records.bits import Keys, list_measured_keys, name_bits
from cirq_adcodes.records.decoder import Decoder


@dataclass(frozen=True, eq=False)
class Task:
    """A `circuit`, the `state` that it stores, and its `decoder`. `kind` is `code` or `bare`."""

    kind: str
    state: str
    circuit: cirq.Circuit
    decoder: Decoder

    @cached_property
    def keys(self) -> Keys:
        return list_measured_keys(self.circuit)

    @property
    def names(self) -> list[str]:
        return name_bits(self.keys)
