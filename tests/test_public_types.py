import inspect
import re
import sys
import typing
from pathlib import Path

import cirq_adcodes as ad

API = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
#: These are public by name, and their methods are not.
CARRIED = re.findall(r"`(\w+)`", API.partition("| Other types |")[2].partition("\n")[0])


def list_classes(annotation):
    if inspect.isclass(annotation) and not typing.get_args(annotation):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from list_classes(argument)


def list_public_functions():
    for name in set(ad.__all__) - set(CARRIED):
        value = getattr(ad, name)
        if inspect.isfunction(value):
            yield name, value
        for member, found in inspect.getmembers(value) if inspect.isclass(value) else ():
            found = getattr(found, "fget", None) or getattr(found, "func", found)
            is_ours = inspect.isroutine(found) and (getattr(found, "__module__", "") or "").startswith(
                "cirq_adcodes"
            )
            if is_ours and (member == "__init__" or not member.startswith("_")):
                yield f"{name}.{member}", found


def read_annotations(function):
    names = {name: getattr(ad, name) for name in ad.__all__} | vars(sys.modules[function.__module__])
    for name, annotation in function.__annotations__.items():
        alone = type("Alone", (), {"__annotations__": {name: annotation}})
        try:
            yield typing.get_type_hints(alone, names)[name]
        except NameError:
            # It names a type of another library, which is imported only for the type checker.
            continue


def test_every_class_in_a_public_signature_is_public():
    public, private = {getattr(ad, name) for name in ad.__all__}, {}
    for name, function in list_public_functions():
        for found in (each for annotation in read_annotations(function) for each in list_classes(annotation)):
            # A protocol or a typed dictionary only describes what is passed, and needs no import.
            describes = getattr(found, "_is_protocol", False) or typing.is_typeddict(found)
            if found.__module__.startswith("cirq_adcodes") and found not in public and not describes:
                private.setdefault(found.__name__, []).append(name)
    assert private == {}
