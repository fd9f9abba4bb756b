"""The rows of a comparison's tables. docs/analysis.md explains the columns."""

from typing import NotRequired, TypedDict

from cirq_adcodes.memory.model.experiment import SettingColumns


class Label(TypedDict):
    """The columns that tell a dataset's experiments apart."""

    wait_ns: float
    rounds: int
    recovery: str
    control: str
    decoder: str
    echo: bool
    protection: str
    round_style: str
    echoes: int
    qubits: str


class SummaryRow(SettingColumns):
    """One experiment, measured beside predicted."""

    source: str | None
    shots: int
    counted_shots: int
    fidelity: float
    stderr: float
    predicted_fidelity: float
    ci_low: float
    ci_high: float
    bare_fidelity: float
    bare_stderr: float
    predicted_bare_fidelity: float
    bare_ci_low: float
    bare_ci_high: float
    postselected_fidelity: float
    postselected_stderr: float
    predicted_postselected_fidelity: float
    postselected_ci_low: float
    postselected_ci_high: float
    acceptance: float
    acceptance_stderr: float
    predicted_acceptance: float
    acceptance_ci_low: float
    acceptance_ci_high: float
    gain: float
    gain_stderr: float
    residual: float
    z: float
    verdict: str
    prediction: str
    predicted_stderr: float
    predicted_best_qubit_fidelity: float
    scatter_ratio: float
    optimistic: str
    shot_noise_verdict: str
    predicted_bare_stderr: float
    predicted_gain: float
    predicted_gain_stderr: float
    gain_ci_low: float
    gain_ci_high: float
    gain_joint_low: float
    gain_joint_high: float
    rival: str
    chip_qubit: str
    chip_fidelity: float
    chip_stderr: float


class ResidualRow(Label):
    """One state of the code or of the bare qubit."""

    kind: str
    state: str
    fidelity: float
    stderr: float
    predicted_fidelity: float
    residual: float
    z: float
    bare_qubit: str


class SyndromeRow(Label):
    """One stabilizer. It has no prediction if the model summed over the bits that it is read from."""

    stabilizer: str
    frequency: float
    stderr: float
    predicted_frequency: NotRequired[float]
    z: NotRequired[float]
