import cirq
import pytest

from cirq_adcodes.interop.cirq_json import read_cirq_json, write_cirq_json_text

A, B = cirq.LineQubit.range(2)
SUBCIRCUIT = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(A), cirq.CZ(A, B)))
CIRCUITS = [
    cirq.Circuit(),
    cirq.Circuit(cirq.Moment(), cirq.Moment(cirq.X(A), tags=("late",)), tags=["own"]),
    cirq.Circuit(cirq.X(A), cirq.X(A) ** 3, cirq.X(A).with_tags(', {"cirq_type": "Moment", ')),
    cirq.Circuit(cirq.measure(A, key="µ"), cirq.X(B).with_classical_controls("µ")),
    cirq.Circuit(SUBCIRCUIT, cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(A))), SUBCIRCUIT),
    cirq.FrozenCircuit(cirq.X(A)),
    cirq.testing.random_circuit(4, 12, 0.8, random_state=1),
]


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_text_and_circuit_are_those_of_cirq(circuit, tmp_path):
    text = write_cirq_json_text(circuit)
    assert text == write_cirq_json_text(circuit) == cirq.to_json(circuit, indent=None)
    for layout in (text, cirq.to_json(circuit)):
        (tmp_path / "c.json").write_text(layout)
        assert repr(read_cirq_json(tmp_path / "c.json")) == repr(cirq.read_json(json_text=text).unfreeze())


def test_files_share_their_equal_moments(tmp_path):
    (tmp_path / "a.json").write_text(write_cirq_json_text(cirq.Circuit(cirq.H(A), cirq.CZ(A, B))))
    (tmp_path / "b.json").write_text(write_cirq_json_text(cirq.Circuit(cirq.CZ(A, B), cirq.H(A))))
    first, second = read_cirq_json(tmp_path / "a.json"), read_cirq_json(tmp_path / "b.json")
    assert first[0] is second[1] and first[1] is second[0]


def test_a_damaged_file_is_refused_whenever_cirq_refuses_it(tmp_path):
    text, path = write_cirq_json_text(CIRCUITS[1] + cirq.X(B)), tmp_path / "c.json"
    for place in range(1, len(text)):
        for damaged in (text[:place], text[:place] + text[place + 1 :]):
            path.write_text(damaged)
            try:
                expected = cirq.read_json(json_text=damaged).unfreeze()
            except Exception:
                with pytest.raises(ValueError, match=r"c\.json"):
                    read_cirq_json(path)
            else:
                assert read_cirq_json(path) == expected


@pytest.mark.parametrize("value", ["NaN", "-Infinity", "null"])
def test_an_angle_that_is_no_number_is_refused(value, tmp_path):
    text = write_cirq_json_text(cirq.Circuit(cirq.X(A) ** 0.25))
    (tmp_path / "c.json").write_text(text.replace("0.25", value))
    with pytest.raises(ValueError, match=f"{value}, where a finite number"):
        read_cirq_json(tmp_path / "c.json")
