"""A study's folder. Each decision is written down before it is acted on, so that it is never made twice.

| In the folder | What it holds |
| --- | --- |
| study.json | The code, the calibration and the qubits to measure. Later also the choice of what to run. |
| characterization/ | The dataset in which those qubits were measured. |
| measured.toml | The device as it was measured. |
| prediction.csv | The prediction, from before the code's first shot. |
| memory/ | The dataset of the code and its bare rivals. |
| results.csv | The table of `analyze` for that dataset. |
| report.html | The report. |
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import pandas as pd

from cirq_adcodes.calibration import device_toml
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubits
from cirq_adcodes.codes.code import Code
from cirq_adcodes.codes.code_files import code_from_dict, code_to_dict
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.datasets.format_versions import is_same_calibration
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.table_text import to_csv

FILE, FORMAT, VERSION = "study.json", "cirq-adcodes study", 1


class Choice(NamedTuple):
    """What is to be run, and what is expected of it.

    Attributes:
        device: The device as it was measured.
        options: The arguments of `run_experiment` that give the scheme, with its `wait`.
        prediction: The table of `predict`, with its ranges.
        fixed_at: When that was written down.
        measuring_seconds: What the characterisation cost.
    """

    device: Device
    options: dict[str, Any]
    prediction: pd.DataFrame
    fixed_at: str
    measuring_seconds: float


@dataclass(frozen=True)
class Logbook:
    """What a study has decided so far. `device` is the calibration that it began with."""

    folder: Path
    code: Code
    device: Device
    candidates: tuple[cirq.Qid, ...]
    choice: Choice | None = None

    @property
    def characterization(self) -> Path:
        """The folder of the first dataset."""
        return self.folder / "characterization"

    @property
    def memory(self) -> Path:
        """The folder of the second dataset."""
        return self.folder / "memory"

    def check_resumes(self, device: Device, code: CodeLike | None, exclude: QubitsLike) -> None:
        """Refuses a request that is for another study."""
        folder, began = self.folder, self.device
        if device.name != began.name:
            raise ValueError(
                f"{folder} is a study of {began.name}, not of {device.name}. Choose a new folder."
            )
        if code is not None and code_to_dict(get_code(code)) != code_to_dict(self.code):
            raise ValueError(f"{folder} is a study of another code, {self.code.name}. Choose a new folder.")
        if both := sorted(set(began.find(exclude)) & set(self.candidates)):
            raise ValueError(
                f"{folder} already uses {label_qubits(both)}. To exclude those, choose a new folder."
            )
        if not is_same_calibration(began, device):
            notices.info(f"{folder} carries on with the calibration that it began with.")

    def write(self) -> None:
        """Stores it. The device and the prediction also get files of their own, for people to use."""
        record = {
            "format": FORMAT,
            "version": VERSION,
            "code": code_to_dict(self.code),
            "candidates": label_qubits(self.candidates),
            "device": device_toml.to_text(self.device),
        }
        if self.choice:
            measured, prediction = device_toml.to_text(self.choice.device), self.choice.prediction
            rows = prediction.astype(object).where(prediction.notna(), None).to_dict("records")
            record["choice"] = self.choice._asdict() | {"device": measured, "prediction": rows}
            files.write_text(self.folder / "measured.toml", measured)
            files.write_text(self.folder / "prediction.csv", to_csv(prediction))
        files.write_json(self.folder / FILE, record)


def find_logbook(folder: Path) -> Logbook | None:
    """The study that was begun in `folder`, or nothing if the folder is free for a new one."""
    path = folder / FILE
    if not path.is_file():
        if folder.is_file() or any(folder.glob("[!.]*")):
            raise ValueError(f"{folder} is not empty and is not a study. Choose a new folder.")
        return None
    record = files.read_json(path)
    with files.explain_damage(path, "study"):
        if record["format"] != FORMAT:
            raise ValueError(f"{path} is not a {FORMAT}.")
        files.check_version(record, "study", VERSION, path)
        device = device_toml.from_text(record["device"], "device", None)
        logbook = Logbook(
            folder, code_from_dict(record["code"], path), device, device.find(record["candidates"])
        )
        if "choice" not in record:
            return logbook
        choice = Choice(**record["choice"])
        measured = device_toml.from_text(record["choice"]["device"], "device", None)
        return replace(
            logbook, choice=choice._replace(device=measured, prediction=pd.DataFrame(choice.prediction))
        )
