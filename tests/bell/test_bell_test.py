import cirq
import cirq_google
import numpy as np
import pytest
from oracles import random_generators

import cirq_adcodes as ad

CODES = [
    "leung-4-1",
    "pair-6-2",
    "pair-8-3",
    "hamming-7-3",
    "gottesman-8-3",
    "five-5-1",
    "steane-7-1",
    "shor-9-1",
]


def bell(code, control, **options):
    if control == "static":
        return ad.bell_fidelity(ad.static_bell_test(code, 0.1, **options))
    return ad.bell_fidelity(ad.bell_test(code, 0.1, control=control, **options))


@pytest.mark.parametrize("device", [None, "willow_pink"])
def test_in_plain_cirq(device):
    circuit = cirq.read_json(json_text=cirq.to_json(ad.bell_test("leung-4-1", 0.1, device=device)))
    qubits = sorted(circuit.all_qubits())
    state = cirq.final_density_matrix(circuit[:-1], dtype=np.complex128).reshape([2] * 2 * len(qubits))
    read = [qubits.index(q) for q in circuit[-1].operations[0].qubits]
    assert cirq.partial_trace(state, read).ravel()[0] == pytest.approx(0.983275, abs=1e-9)


@pytest.mark.parametrize("device", [None, "willow_pink"])
def test_two_logical_qubits_by_cirqs_own_sampling(device):
    circuit = ad.bell_test("pair-6-2", 0.1, device=device)
    assert ad.bell_fidelity(circuit) == pytest.approx(0.9681925, abs=1e-9)
    # At γ = 0.3 a recovery that did nothing would give 0.4, so a few shots tell.
    shots = cirq.Simulator(seed=1).run(ad.bell_test("pair-6-2", 0.3, device=device), repetitions=300)
    assert (shots.data["bell"] == 0).mean() == pytest.approx(0.76789, abs=0.08)


#: These take long to sum once routed. Each code is still routed with another control.
DEAR_ON_A_DEVICE = [("shor-9-1", "coherent"), ("pair-8-3", "coherent"), ("gottesman-8-3", "static")]


@pytest.mark.parametrize(
    ("code", "control", "device"),
    [
        (code, control, device)
        for code in [*CODES, 0]
        for control in ("feed-forward", "static", "coherent")
        for device in (None, "willow_pink")
        if not (device and (code, control) in DEAR_ON_A_DEVICE)
    ],
)
def test_every_code_and_control_equals_the_theory(code, control, device):
    code = code or ad.stabilizer_code(random_generators(1, 5, 2))
    assert bell(code, control, device=device) == pytest.approx(
        ad.entanglement_fidelity(code, gamma=0.1), abs=1e-7
    )


@pytest.mark.parametrize("device", [None, "willow_pink"])
@pytest.mark.parametrize("control", ["feed-forward", "static", "coherent"])
@pytest.mark.parametrize("recovery", ["tuned", "leung", "petz", "optimal"])
def test_synthesised_recoveries(recovery, control, device):
    expected = ad.entanglement_fidelity("leung-4-1", recovery, 0.1)
    assert bell("leung-4-1", control, recovery=recovery, device=device) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("code", "recovery", "control"),
    [
        ("pair-10-4", "stabilizer", "feed-forward"),
        ("pair-6-2", "tuned", "feed-forward"),
        ("hamming-7-3", "tuned", "feed-forward"),
        ("five-5-1", "optimal", "coherent"),
        ("gottesman-8-3", "standard", "feed-forward"),
        ("steane-7-1", "standard", "static"),
        ("three-3-1", "probabilistic", "coherent"),
        ("mao-4-1", "optimal", "feed-forward"),
        ("leung-4-1^2", "stabilizer", "feed-forward"),
    ],
)
def test_other_recoveries(code, recovery, control):
    assert bell(code, control, recovery=recovery) == pytest.approx(
        ad.entanglement_fidelity(code, recovery, 0.1), abs=1e-6
    )


@pytest.mark.parametrize("control", ["feed-forward", "static", "coherent"])
@pytest.mark.parametrize(
    ("name", "gate"), [("weber", "sycamore"), ("rainbow", "sqrt_iswap"), ("line", None), ("heavy_hex", None)]
)
def test_other_gates_and_graphs(name, gate, control):
    assert bell("leung-4-1", control, device=ad.get_device(name, gate=gate)) == pytest.approx(
        0.983275, abs=1e-7
    )


def test_the_stages_make_up_the_whole():
    stages = ("entangle", "encode", "damp", "recover", "decode", "measure")
    whole = sum((ad.bell_test("five-5-1", 0.1, stage=stage) for stage in stages), cirq.Circuit())
    assert ad.bell_fidelity(whole) == pytest.approx(0.977139138, abs=1e-9)


@pytest.mark.parametrize("code", ["leung-4-1", "shor-9-1"])
def test_feed_forward_survives_googles_serializer(code):
    task = ad.memory_experiment(code, "willow_pink", "3us", 1, control="feed-forward").tasks[2]
    serializer = cirq_google.CIRCUIT_SERIALIZER
    again = serializer.deserialize(serializer.serialize(task.circuit))
    before, after = (
        ad.ExactSimulator().probabilities(ad.add_noise(c, "willow_pink"), ["data"])
        for c in (task.circuit, again)
    )
    assert np.allclose(before, after, atol=1e-6)
