import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import cirq_adcodes as ad

EXPERIMENTS = Path(__file__).parents[2] / "experiments"


@pytest.fixture(scope="session")
def repetition(tmp_path_factory):
    """The helpers of the coverage study, with its four circuits as `paths` and as `circuits`."""
    found = SimpleNamespace(**runpy.run_path(EXPERIMENTS / "_repetition.py"))
    found.paths = found.write_circuits(tmp_path_factory.mktemp("circuits"))
    found.circuits = {name: ad.read_circuit(path) for name, path in found.paths.items()}
    return found


@pytest.fixture(scope="session")
def hanoi(hardware_data):
    return runpy.run_path(EXPERIMENTS / "_hanoi.py")["Hanoi"](hardware_data / "hanoi-repetition")
