"""The noise model against ibm_cusco's idle qubits, with nothing fitted."""

import runpy
from pathlib import Path
from types import SimpleNamespace

cusco = SimpleNamespace(**runpy.run_path(Path(__file__).parents[2] / "experiments" / "_cusco.py"))


def test_three_neighbours_in_plus(hardware_data):
    folder = hardware_data / "cusco-idle"
    device = cusco.device_for(folder, "plus")
    assert cusco.rms(cusco.compared(folder, "plus", device)) <= 0.022
    assert cusco.rms(cusco.compared(folder, "plus", cusco.without_phases(device))) > 0.2


def test_a_graph_state_on_a_ring(hardware_data):
    folder = hardware_data / "cusco-idle"
    table = cusco.compared(folder, "ring", cusco.device_for(folder, "ring"))
    assert cusco.rms(table[table.echoes]) <= 0.085
    assert cusco.rms(table[~table.echoes]) <= 0.085
