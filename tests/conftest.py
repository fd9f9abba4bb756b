import gc
import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from threadpoolctl import threadpool_limits

from cirq_adcodes.cli.main import main


def pytest_collection_finish():
    """Spares the garbage collector from scanning Cirq, Qiskit and every test over and over."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """Each test process has a core of its own."""
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def _no_waiting_for_the_disk():
    """The tests write many thousands of small files, none of which has to survive a power cut."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent / "fixtures"


@pytest.fixture(scope="session")
def hardware_data():
    if not (folder := os.environ.get("ADCODES_HARDWARE_DATA")):
        pytest.skip("ADCODES_HARDWARE_DATA is not set")
    return Path(folder)


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def adcodes(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        return Ran(status, *capsys.readouterr())

    return run
