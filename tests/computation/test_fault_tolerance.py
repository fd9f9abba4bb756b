import cirq
import numpy as np
import pytest
import sympy

import cirq_adcodes as ad
from cirq_adcodes.computation.named_gadgets import GADGETS

DATA, REFERENCE = cirq.LineQubit.range(4), cirq.NamedQubit("reference")
[LOGICAL] = ad.logical_qubits("leung-4-1")
ROUND = ad.fault_tolerant_round("leung-4-1")


def infidelity_by_simulation(moments):
    """Of noisy moments and a perfect decoder, from the exact simulator, which shares nothing with the checker."""
    entangle = cirq.Circuit(cirq.H(REFERENCE), cirq.CNOT(REFERENCE, LOGICAL)) + ad.encoder("leung-4-1")
    circuit = (
        entangle
        + cirq.Circuit.from_moments(*moments)
        + ad.recovery_round("leung-4-1")
        + ad.decoder("leung-4-1")
    )
    state = ad.ExactSimulator().final_density_matrix(circuit, [REFERENCE, LOGICAL])
    return 1 - state[np.ix_([0, 3], [0, 3])].sum().real / 2


def first_order_by_simulation(circuit, moment, qubit):
    """One place alone damps, so the infidelity is a line in p, up to the distortion's p²."""
    moments = list(circuit)
    moments.insert(moment + 1, cirq.Moment(cirq.amplitude_damp(1e-6)(qubit)))
    return infidelity_by_simulation(moments) / 1e-6


@pytest.mark.parametrize("name", GADGETS)
def test_no_single_damping_is_fatal_in_any_gadget(name):
    check = ad.check_gadget(ad.fault_tolerant_gadget("leung-4-1", name), order=1)
    assert check.is_tolerant and check.first_order == 0 and len(check.places) >= 8


@pytest.mark.parametrize("name", [name for name in GADGETS if name != "H"])
def test_a_gadgets_infidelity_falls_as_p_squared(name):
    check = ad.check_gadget(ad.fault_tolerant_gadget("leung-4-1", name))
    assert check.places.second_order.sum() + check.distortion == pytest.approx(check.second_order)
    assert check.infidelity(1e-5) == pytest.approx(check.second_order * 1e-10, rel=0.005, abs=0)


@pytest.mark.parametrize(
    ("name", "gate"),
    [
        ("round", cirq.I),
        ("X", cirq.X),
        ("Y", cirq.Y),
        ("Z", cirq.Z),
        ("S", cirq.S),
        ("T", cirq.T),
        ("H", cirq.H),
        ("CZ", cirq.CZ),
    ],
)
def test_each_gadget_is_the_gate_that_it_is_named_for(name, gate):
    gadget = ad.fault_tolerant_gadget("leung-4-1", name)

    def on_blocks(circuit, blocks):
        return [circuit.transform_qubits(dict(zip(DATA, block, strict=True))) for block in blocks]

    inputs, outputs = ([block[LOGICAL.x] for block in side] for side in (gadget.inputs, gadget.outputs))
    start = cirq.testing.random_unitary(2 ** len(inputs), random_state=1)
    parts = [
        *on_blocks(ad.encoder("leung-4-1"), gadget.inputs),
        gadget.circuit,
        *on_blocks(ad.decoder("leung-4-1"), gadget.outputs),
    ]
    circuit = sum(parts, cirq.Circuit(cirq.MatrixGate(start).on(*inputs)))
    expected = cirq.unitary(gate) @ start[:, 0]
    np.testing.assert_allclose(
        ad.ExactSimulator().final_density_matrix(circuit, outputs),
        np.outer(expected, expected.conj()),
        atol=1e-10,
    )


@pytest.mark.parametrize("circuit", [ad.recovery_round("leung-4-1"), ROUND], ids=["in place", "flipping"])
def test_the_fatal_places_are_those_that_a_simulation_finds(circuit):
    places = ad.check_gadget(circuit, "leung-4-1", order=1).places.set_index(["moment", "qubit"]).first_order
    # A repair is not reached without a damping, so its moments take no time and have no places.
    moments = range(-1, len(circuit))
    for moment in moments:
        for qubit in sorted(circuit.all_qubits()):
            times = 2 if moment >= 0 and cirq.is_measurement(circuit[moment]) else 1
            takes_time = (moment, qubit) in places
            found = first_order_by_simulation(circuit, moment, qubit)
            assert not takes_time or places[moment, qubit] == pytest.approx(times * found, abs=1e-4)
    assert (places > 0).sum() == (0 if circuit is ROUND else 12)


def test_the_infidelity_equals_a_simulation_of_the_clock():
    p, qubits = 0.01, sorted(ROUND.all_qubits())
    moments = [cirq.Moment(cirq.amplitude_damp(p).on_each(DATA))]
    for moment in ROUND:
        moments.append(moment)
        conditions = (
            [cirq.SympyCondition(sympy_or(moment))] if all(op.classical_controls for op in moment) else []
        )
        if not all(isinstance(op.gate, cirq.ResetChannel) for op in moment):
            damping = cirq.Moment(
                cirq.amplitude_damp(p)(q).with_classical_controls(*conditions) for q in qubits
            )
            moments += [damping] * (2 if cirq.is_measurement(moment) else 1)
    assert ad.check_gadget(ROUND, "leung-4-1").infidelity(p) == pytest.approx(
        infidelity_by_simulation(moments), rel=1e-3
    )


def sympy_or(moment):
    conditions = [condition for op in moment for condition in op.classical_controls]
    return sympy.Or(
        *(
            each.expr if isinstance(each, cirq.SympyCondition) else sympy.Symbol(str(each))
            for each in conditions
        )
    )


@pytest.mark.parametrize("code", ["leung-4-1", "pair-6-2", "five-5-1"])
def test_an_empty_gadget_has_the_codes_own_coefficient(code):
    check = ad.check_gadget(cirq.Circuit(), code)
    assert check.is_tolerant
    assert check.second_order == pytest.approx(ad.gamma_squared_coefficient(code, "stabilizer"), rel=1e-5)


@pytest.mark.parametrize(
    ("code", "design"),
    [
        ("leung-4-1", "flipping"),
        ("leung-4-1", "published"),
        ("pair-6-2", "flipping"),
        ("pair-8-3-standard", "flipping"),
    ],
)
def test_a_round_can_be_repeated_as_it_is(code, design):
    one = ad.fault_tolerant_round(code, design)
    assert ad.check_gadget(one * 2, code, order=1).is_tolerant
    n = ad.get_code(code).n
    ancillas = sorted(one.all_qubits())[n:]
    damped = ad.encoder(code) + cirq.Circuit(cirq.amplitude_damp(0.3).on_each(cirq.LineQubit.range(n))) + one
    table = ad.ExactSimulator().probabilities(
        damped + cirq.Circuit(cirq.measure(*ancillas, key="left")), ["left"]
    )
    assert list(table.left) == [0]


def test_the_rotation_is_tolerant_only_while_its_flip_and_phase_are_one_gate():
    circuit = ad.fault_tolerant_gadget("leung-4-1", "T").circuit
    [fused] = [op for op in circuit[1] if len(op.qubits) == 2]
    circuit[1] = cirq.Moment(cirq.X.on_each(circuit[1].qubits))
    circuit.insert(1, cirq.Moment(cirq.ZZ(*fused.qubits) ** 0.25))
    assert not ad.check_gadget(circuit, "leung-4-1", order=1).is_tolerant


def test_a_users_own_blocks_and_outcomes():
    block = cirq.GridQubit.rect(2, 2)
    read = cirq.Circuit(cirq.measure(*block, key="m"))
    first_qubits = ad.check_gadget(
        read, "leung-4-1", inputs=[block], outputs=[], outcomes=[("xor", "m[0]", "m[2]")]
    )
    assert list(first_qubits.fatal.qubit) == block[::2] and first_qubits.first_order == 1
    either = ("xor", ["or", "m[0]", "m[1]"], ("or", "m[2]", "m[3]"))
    assert ad.check_gadget(read, "leung-4-1", inputs=[block], outputs=[], outcomes=[either]).is_tolerant


@pytest.mark.parametrize(
    ("circuit", "code", "options", "message"),
    [
        (ROUND, ad.mao_code(0.1), {}, "no stabilizers"),
        (ROUND, None, {}, "Name the code"),
        (ROUND, "leung-4-1", {"order": 3}, "order"),
        (ROUND, "leung-4-1", {"inputs": DATA}, "list of blocks"),
        (ROUND, "leung-4-1", {"outcomes": ["nothing"]}, "does not measure"),
        (ROUND, "leung-4-1", {"inputs": [], "outputs": []}, "any result"),
        (cirq.Circuit(cirq.depolarize(0.1).on_each(DATA)), "leung-4-1", {}, "pure state"),
        (cirq.Circuit(cirq.X(REFERENCE)), "leung-4-1", {}, "does not touch"),
        (ROUND.transform_qubits(lambda q: q + 10), "leung-4-1", {}, "does not touch"),
        (ROUND, "leung-4-1", {"order": "2"}, "order"),
        (ROUND, "leung-4-1", {"outcomes": [("nand", "f0", "f1")]}, "not an outcome"),
        (ROUND, "leung-4-1", {"outcomes": [sympy.Symbol("f0")]}, "not an outcome"),
        (ad.fault_tolerant_gadget("leung-4-1", "Z"), "pair-6-2", {}, "is for leung-4-1"),
        (cirq.Circuit(), "pair-12-5", {}, "takes up to 9"),
        (
            cirq.Circuit(cirq.Z.on_each(cirq.LineQubit.range(10))) * 9,
            "five-5-1",
            {"inputs": [cirq.LineQubit.range(5), cirq.LineQubit.range(5, 10)]},
            "entries",
        ),
    ],
)
def test_the_checker_refuses_with_the_reason(circuit, code, options, message):
    with pytest.raises(ValueError, match=message):
        ad.check_gadget(circuit, code, **options)
