"""What was released keeps working. The fixture only ever grows, when a release adds to it."""

import inspect
import json
import re
from pathlib import Path

import pytest
import released_interface

import cirq_adcodes as ad

RELEASED = json.loads((Path(__file__).parent / "fixtures/released-interface.json").read_text("utf-8"))
MEMORY_OPTIONS = ["control", "recovery", "decoder", "echo", "qubits", "exclude"]
#: The keywords that these functions were released to take through `**options`.
PASSED_ON = {
    "memory_experiment": MEMORY_OPTIONS,
    "run_experiment": [*MEMORY_OPTIONS, "executor"],
    "static_bell_test": ["recovery", "control", "device", "stage", "qubits", "exclude"],
}


@pytest.fixture(scope="module")
def signatures():
    return released_interface.signatures()


def positional(parameters):
    return [name for name, kind, _ in parameters if kind == "POSITIONAL_OR_KEYWORD"]


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_call_that_worked_still_does(name, signatures):
    released, now = RELEASED["signatures"][name], signatures[name]
    assert positional(now)[: len(positional(released))] == positional(released)
    before = {argument: default for argument, kind, default in released if not kind.startswith("VAR")}
    after = {argument: default for argument, kind, default in now if not kind.startswith("VAR")}
    assert before.keys() <= after.keys()
    assert set(PASSED_ON.get(name, ())) <= after.keys()
    for argument, default in after.items():
        if argument not in before:
            assert default != "required"
        elif before[argument] != "required":
            assert default == before[argument]


@pytest.mark.parametrize("name", sorted(set(ad.__all__) - {"LimitError", "SamplerError"}))
def test_public_names_spell_out_and_document_their_arguments(name):
    public = getattr(ad, name)
    text = f"{public.__doc__} {public.__init__.__doc__}"
    for each in inspect.signature(public).parameters.values():
        assert each.kind != each.VAR_KEYWORD
        assert not re.search(r"\bAny\b", str(each.annotation)), each.name
        assert re.search(rf"(?m)^\s*\*?{each.name}:|`{each.name}`", text), each.name


def test_classes_keep_their_members():
    now = released_interface.members()
    for name, members in RELEASED["members"].items():
        assert set(members) <= set(now[name]), name


def test_commands_keep_their_flags():
    now = released_interface.flags()
    for flag, (count, default, choices) in RELEASED["flags"].items():
        assert now[flag][:2] == [count, default], flag
        assert set(choices) <= set(now[flag][2]), flag


def test_tables_keep_their_columns_in_order(tmp_path):
    now = released_interface.columns(tmp_path)
    for name, columns in RELEASED["columns"].items():
        assert [column for column in now[name] if column in columns] == columns, name
