"""What was released keeps working. Each release has a fixture, which never changes."""

import inspect
import json
import re
from pathlib import Path

import pytest
import released_interface

import cirq_adcodes as ad

RELEASES = [
    json.loads(path.read_text("utf-8"))
    for path in sorted((Path(__file__).parent / "fixtures").glob("released-interface*.json"))
]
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


def list_released(part):
    return [item for release in RELEASES for item in release[part].items()]


def test_every_call_that_worked_still_does(signatures):
    for name, released in list_released("signatures"):
        check_call(name, released, signatures[name])


def check_call(name, released, now):
    assert positional(now)[: len(positional(released))] == positional(released), name
    before = {argument: default for argument, kind, default in released if not kind.startswith("VAR")}
    after = {argument: default for argument, kind, default in now if not kind.startswith("VAR")}
    assert before.keys() <= after.keys(), name
    assert set(PASSED_ON.get(name, ())) <= after.keys()
    for argument, default in after.items():
        if argument not in before:
            assert default != "required"
        elif before[argument] != "required":
            assert default == before[argument]


@pytest.mark.parametrize(
    "name", sorted(set(ad.__all__) - {"LimitError", "SamplerError", "JobFailedError", "JobUnknownError"})
)
def test_public_names_spell_out_and_document_their_arguments(name):
    public = getattr(ad, name)
    text = f"{public.__doc__} {public.__init__.__doc__}"
    for each in inspect.signature(public).parameters.values():
        assert each.kind != each.VAR_KEYWORD
        assert not re.search(r"\bAny\b", str(each.annotation)), each.name
        assert re.search(rf"(?m)^\s*\*?{each.name}:|`{each.name}`", text), each.name


def test_classes_keep_their_members():
    now = released_interface.members()
    for name, members in list_released("members"):
        assert set(members) <= set(now[name]), name


def test_commands_keep_their_flags():
    now = released_interface.flags()
    for flag, (count, default, choices) in list_released("flags"):
        assert now[flag][:2] == [count, default], flag
        assert set(choices) <= set(now[flag][2]), flag


def test_tables_keep_their_columns_in_order(tmp_path):
    now = released_interface.columns(tmp_path)
    for name, columns in list_released("columns"):
        assert [column for column in now[name] if column in columns] == columns, name
