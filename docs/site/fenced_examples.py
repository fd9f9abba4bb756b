"""Marks the docstrings' examples as code, as Markdown would take `>>>` for a quotation."""

import re

import griffe

_EXAMPLE = re.compile(r"(?m)^>>> .*(?:\n.+)*")


class FencedExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
