"""The members of `Dataset` that name an experiment. They were released, so they stay.

Each only forwards to that experiment's package. These are the only imports that run upward from
here, so they are made when called. Our own code calls those packages directly.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cirq_adcodes.characterization.storage import StoredProbe
    from cirq_adcodes.datasets.stored_circuits import StoredCircuit, Subject
    from cirq_adcodes.memory.storage import Setting, Task


class ReleasedMethods:
    """The base of `Dataset`, and of nothing else."""

    subject: Subject

    @property
    def code_name(self) -> str:
        """The code of a memory experiment; empty for any other kind."""
        return self.subject.title if self.subject.kind == "memory" else ""

    def settings(self: Any) -> list[Setting]:
        """The memory experiments, in order of their rounds and then of their waits."""
        from cirq_adcodes.memory.storage import read_settings

        return read_settings(self)

    def task(self: Any, stored: StoredCircuit) -> Task:
        """The `stored` circuit of a memory experiment, with its state and its decoder."""
        from cirq_adcodes.memory.storage import read_task

        return read_task(self, stored)

    def probes(self: Any) -> list[StoredProbe]:
        """The circuits of a characterisation, each with what it does. Other datasets have none."""
        from cirq_adcodes.characterization.storage import read_probes

        return read_probes(self)
